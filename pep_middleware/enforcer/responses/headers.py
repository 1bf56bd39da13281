"""Adding the enforcer's headers to a response of the app's."""

from collections.abc import Iterable, Sequence

from ..decision import Headers

# A CDN obeys its own header before `Cache-Control`.
CACHING = frozenset(
    (
        "cache-control",
        "cdn-cache-control",
        "cloudflare-cdn-cache-control",
        "expires",
        "surrogate-control",
        "x-accel-expires",
    )
)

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
    kept = [header for header in own if header[0].lower() not in CACHING] if sets_cookie(added) else list(own)
    taken = {name.lower() for name, _ in kept} - _REPEATABLE
    return kept + [header for header in added if header[0].lower() not in taken]
