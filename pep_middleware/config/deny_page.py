"""The deny page's template, checked at load."""

from typing import TYPE_CHECKING

from .model import Enforcement
from .reading import decode, read_bytes
from .report import Report
from .sources import Document

if TYPE_CHECKING:
    from ..pages.deny import DenyTemplate


def read_deny_page(enforcement: Enforcement, document: Document, report: Report) -> "DenyTemplate | None":
    file, place = enforcement.deny_page_template, document.place("deny-page-template")
    if not enforcement.deny_page:
        if file is not None:
            report.warn(place, "has no effect; set 'deny-page' to true")
        return None
    if enforcement.on_deny_redirect_to is None:
        fix = "set 'on-deny-redirect-to' to its path, such as '/access-denied'"
        report.error(document.place("deny-page"), f"the page has no address; {fix}")
    from ..pages.deny import DenyTemplate  # Other apps need not load Jinja.

    try:
        return DenyTemplate(None if file is None else decode(read_bytes(file)))
    except ValueError as error:
        report.error(place, str(error))
        return None
