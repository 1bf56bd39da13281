"""Jinja with escaping on, and the security headers of a page."""

import base64
import functools
import hashlib
from importlib.resources import files

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup


def environment(*loaders: BaseLoader) -> Environment:
    """Make a Jinja environment whose templates can extend `layout.html`."""
    made = Environment(
        loader=ChoiceLoader([*loaders, PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.globals["stylesheet"] = Markup(_stylesheet())
    return made


def encoded(page: str) -> bytes:
    return page.encode(errors="replace")  # JSON can give a name half of a surrogate pair.


@functools.cache
def page_headers(*, has_own_assets: bool = False) -> tuple[tuple[str, str], ...]:
    """The headers of an HTML page. Our pages may run no script and load nothing; a user's template may."""
    policy = "frame-ancestors 'none'"
    if not has_own_assets:
        policy = f"{content_policy()}; {policy}"
    return (
        ("Content-Type", "text/html; charset=utf-8"),
        ("Content-Security-Policy", policy),
        ("Referrer-Policy", "same-origin"),
        ("X-Content-Type-Options", "nosniff"),
    )


def content_policy() -> str:
    """The `Content-Security-Policy` that allows our style sheet, and nothing else."""
    digest = base64.b64encode(hashlib.sha256(_stylesheet().encode()).digest()).decode()
    return f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; base-uri 'none'"


@functools.cache
def _stylesheet() -> str:
    sheets = sorted(files(__package__).joinpath("styles").iterdir(), key=lambda sheet: sheet.name)
    return "".join(sheet.read_text(encoding="utf-8") for sheet in sheets if sheet.name.endswith(".css"))
