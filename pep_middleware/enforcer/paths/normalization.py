"""Path normalization: the variants that routers and proxies may make of a request's path."""

import re

from ..decision import Reason, Refused

MAX_PATH_LENGTH = 8192

_UNUSUAL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff;]|/[/.]")
_UNREADABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_DOT_SEGMENT = re.compile(r"/\.\.?(?:[/;]|\Z)")
_SLASHES = re.compile("//+")
_MATRIX = re.compile(";[^/]*")


def has_one_variant(path: str) -> bool:
    """Whether the path is within the limit, and every router splits it into the same segments."""
    return path.startswith("/") and len(path) <= MAX_PATH_LENGTH and not _UNUSUAL.search(path)


def path_variants(path: str) -> tuple[str, ...]:
    """The path as written, then each other way to read it. The request must be allowed under all of them."""
    if has_one_variant(path):
        return (path,)
    if len(path) > MAX_PATH_LENGTH:
        raise Refused(Reason.PATH_TOO_LONG, f"The path is longer than {MAX_PATH_LENGTH} characters.")
    if not path.startswith("/"):
        raise Refused(Reason.BAD_PATH, "The request's target is not a path.")
    if _UNREADABLE.search(path):
        raise Refused(Reason.BAD_PATH, "The path holds a control character.")
    if _DOT_SEGMENT.search(path):
        # Python's routers do not resolve these, so resolving them would judge one path and serve another.
        raise Refused(Reason.BAD_PATH, "The path has a '.' or '..' segment.")
    as_werkzeug_routes = "/" + path.lstrip("/")
    merged = _SLASHES.sub("/", path)
    cleaned = _SLASHES.sub("/", _MATRIX.sub("", path))
    return tuple(dict.fromkeys((path, as_werkzeug_routes, merged, cleaned)))
