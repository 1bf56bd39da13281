"""Adding the enforcer's headers to a response of the app's."""

from collections.abc import Iterable, Sequence

from ...attributes.caching import is_caching_header
from ...config.model import TokenSource
from ..decision import Headers

PRIVATE = ("Cache-Control", "private, no-store")

_REPEATABLE = {"vary", "set-cookie"}


def private_headers(sources: Sequence[TokenSource]) -> Headers:
    """For a caller whose token a browser or a proxy adds. Caches know only `Authorization` to be private.

    Without `no-store`, the Back button would show the page after signing out.
    """
    varying = ["Cookie", *(source.header for source in sources if source.header)]
    return PRIVATE, *(("Vary", name) for name in varying)


def cookie_headers(cookies: Sequence[str]) -> Headers:
    """What sets these cookies, and keeps the response out of every cache."""
    if not cookies:
        return ()
    return PRIVATE, *(("Set-Cookie", cookie) for cookie in cookies)


def sets_cookie(added: Headers) -> bool:
    return bool(added) and added[-1][0] == "Set-Cookie"  # They are always added last.


def merged(own: Iterable[tuple[str, str]], added: Headers) -> list[tuple[str, str]]:
    """The app's own CORS and caching headers stand, but its caching yields to a cookie."""
    kept = list(own)
    if sets_cookie(added):
        kept = [header for header in kept if not is_caching_header(header[0])]
    taken = {name.lower() for name, _ in kept} - _REPEATABLE
    return kept + [header for header in dict.fromkeys(added) if header[0].lower() not in taken]
