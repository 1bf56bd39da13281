"""Reading a request's host, cookies, query and length."""

import re
from urllib.parse import parse_qsl

from werkzeug.datastructures import ImmutableMultiDict
from werkzeug.http import parse_cookie

from ..decision import Reason, Refused

MAX_FIELDS = 10_000
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

# Tenant functions put the host into file names, so it must hold no slash and no `..`.
_HOST = re.compile(r"([a-z0-9_-]++(?:\.[a-z0-9_-]++)*+|\[[0-9a-f:]++(?:\.[0-9]++)*+\])\.?(?::[0-9]*)?")
_LONGEST_HOST = 253
_ABSOLUTE_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*+://")


def rooted(path: str) -> str:
    """Add the leading slash that cutting off a mount point can take: Werkzeug routes `admin` as `/admin`.

    An absolute URL stays as it is, and is refused later for having no leading slash.
    """
    return path if path.startswith("/") or _ABSOLUTE_URL.match(path) else "/" + path


def parse_host(header: str | None) -> str:
    """A `Host` header in lower case, without its port. Empty unless it is a host name or an address."""
    found = _HOST.fullmatch((header or "").lower())
    return found[1] if found and len(found[1]) <= _LONGEST_HOST else ""


def parse_cookies(header: str | None) -> ImmutableMultiDict[str, str]:
    # Werkzeug reads the header as UTF-8, and raises on bytes that are not. This leaves each as it is.
    return ImmutableMultiDict(parse_cookie((header or "").encode(errors="replace").decode("latin-1")))


def parse_pairs(encoded: bytes) -> list[tuple[str, str]]:
    """The names and values of a query or a form."""
    if encoded.count(b"&") >= MAX_FIELDS:
        raise Refused(Reason.BODY_TOO_LARGE, f"The form or query has more than {MAX_FIELDS} fields.")
    return parse_qsl(encoded.decode(errors="replace"), keep_blank_values=True)


def is_longer(content_length: str | None, limit: int) -> bool:
    """Whether a body says that it is over the limit, so that it need not be read."""
    digits = (content_length or "").strip().lstrip("0")
    return digits.isascii() and digits.isdigit() and (len(digits) > 18 or int(digits) > limit)
