"""Adding the enforcer's headers to a response of the app's."""

from collections.abc import Iterable, Sequence

from ...attributes.caching import is_caching_header
from ..decision import Headers

_REPEATABLE = {"vary", "set-cookie"}


def cookie_headers(cookies: Sequence[str]) -> Headers:
    """What sets these cookies, and keeps the response out of every cache."""
    if not cookies:
        return ()
    return ("Cache-Control", "private, no-store"), *(("Set-Cookie", cookie) for cookie in cookies)


def sets_cookie(added: Headers) -> bool:
    return bool(added) and added[-1][0] == "Set-Cookie"  # They are always added last.


def merged(own: Iterable[tuple[str, str]], added: Headers) -> list[tuple[str, str]]:
    """The app's CORS headers stand, since a browser refuses doubled ones. Its caching yields to a cookie."""
    kept = list(own)
    if sets_cookie(added):
        kept = [header for header in kept if not is_caching_header(header[0])]
    taken = {name.lower() for name, _ in kept} - _REPEATABLE
    return kept + [header for header in added if header[0].lower() not in taken]
