"""The ways in which a router may read a request's path."""

import re
import uuid

from .decision import Reason, Refused

MAX_PATH_LENGTH = 8192

_UNUSUAL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff;]|/[/.]")
_UNREADABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_DOT_SEGMENT = re.compile(r"/\.\.?(?:[/;]|\Z)")
_SLASHES = re.compile("//+")
_MATRIX = re.compile(";[^/]*")


# What `int` and `UUID` take, other than the spelling that they give back.
_OTHER_SPELLING = re.compile(
    r"/(?!(?:0|-?[1-9][0-9]*+|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})(?:/|\Z))"
    r"(?:\s*+([+-]?\d[\d_]{0,99}+)(?:\.0*+)?\s*+|(?:urn:uuid:)?\{?([0-9a-fA-F-]{32,36}+)\}?)(?=/|\Z)"
)


# Most paths: short words and numbers. It spares them the two searches above, and says nothing of the rest.
_ORDINARY = re.compile(r"(?:/(?:[A-Za-z][\w.-]{0,30}+|[1-9][0-9]{0,30}+)){1,64}+", re.ASCII)


def as_converted(path: str) -> tuple[str, frozenset[str]]:
    """The path as a route such as `<int:id>` understands it, where `/07` is `/7`, and the ids so respelt."""
    ids = set()

    def convert(found: re.Match[str]) -> str:
        try:
            converted = str(int(found[1]) if found[1] else uuid.UUID(found[2]))
        except ValueError:
            return found[0]
        ids.add(converted)
        return "/" + converted

    return _OTHER_SPELLING.sub(convert, path), frozenset(ids)


def is_plain(path: str) -> bool:
    """Whether the path is within the limit, and every router reads it alike."""
    return bool(_ORDINARY.fullmatch(path)) or (_has_one_reading(path) and not _OTHER_SPELLING.search(path))


def _has_one_reading(path: str) -> bool:
    return path.startswith("/") and len(path) <= MAX_PATH_LENGTH and not _UNUSUAL.search(path)


def readings(path: str) -> tuple[str, ...]:
    """The path as written, then each other way to read it. The request must be allowed under all of them."""
    if _has_one_reading(path):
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
