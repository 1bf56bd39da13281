"""`enable-cors`, as Keycloak's adapters have it: the token says which origins may use it."""

import re

from ...config.model import Cors
from ...keycloak.errors import without_tokens
from ..decision import Headers, Reason, Refused
from ..request.parsing import SAFE_METHODS
from ..request.raw import RawRequest
from ..tokens.token import Token
from .redirects import is_remade_navigation

_SAFE_TO_ECHO = re.compile(r"[ -~]{1,2048}")
_LIGHTWEIGHT = (
    "through the client scope web-origins, whose mapper leaves it out of a lightweight access token "
    "unless 'Add to lightweight access token' is on"
)


def is_preflight(request: RawRequest) -> bool:
    return (
        request.method == "OPTIONS"
        and request.header("origin") is not None
        and request.header("access-control-request-method") is not None
    )


def preflight_headers(cors: Cors, request: RawRequest) -> Headers:
    """Any origin may ask. It has no token yet, so the real request is where it is checked."""
    headers = {
        "Access-Control-Allow-Methods": cors.cors_allowed_methods
        or _echo(request, "access-control-request-method"),
        "Access-Control-Allow-Headers": cors.cors_allowed_headers
        or _echo(request, "access-control-request-headers"),
        "Access-Control-Max-Age": str(cors.cors_max_age) if cors.cors_max_age >= 0 else None,
    }
    return (*_readable_by_origin(request), *((name, value) for name, value in headers.items() if value))


def check_origin(cors: Cors, request: RawRequest, token: Token) -> Headers:
    """What the app's response must carry. Raises if the token may not be used from the request's origin."""
    origin = request.header("origin")
    if origin is None or _is_own(origin, request):
        return ()
    if origin not in token.allowed_origins and "*" not in token.allowed_origins:
        is_fresh_rpt = bool(token.permissions)
        client = "this application's client" if is_fresh_rpt else "the client that the user signed in to"
        fault = f"the token's allowed-origins lacks {without_tokens(origin)[:200]!r}"
        source = f"it comes from Web origins of {client}"
        if not any(token.allowed_origins):
            fault = f"the token has no allowed-origins, which must hold {without_tokens(origin)[:200]!r}"
            source += f", {_LIGHTWEIGHT}"
        raise Refused(Reason.ORIGIN_NOT_ALLOWED, f"{fault}; {source}")
    exposed = cors.cors_exposed_headers
    return (
        *_readable_by_origin(request),
        *((("Access-Control-Expose-Headers", exposed),) if exposed else ()),
    )


def check_not_remade(request: RawRequest) -> None:
    """Raises for a write whose origin a service worker has replaced with the app's."""
    if is_remade_navigation(request):
        fault = "a service worker has passed this form on with options, which hides the site that sent it"
        fix = "let the worker handle only GET, or call fetch(request) with no options"
        raise Refused(Reason.ORIGIN_NOT_ALLOWED, f"{fault}; {fix}")


def check_not_forged(request: RawRequest, token: Token) -> None:
    """Raises if another origin may have made a browser send this write, with a token that it adds itself."""
    if request.method in SAFE_METHODS and not request.is_websocket:
        return
    check_not_remade(request)
    origin, site = request.header("origin"), request.header("sec-fetch-site")
    if site in ("same-origin", "none") or (origin is None and site is None):
        return
    # The Web origin `*` does not count: it would let every site write as the user.
    if origin is not None and origin != "*" and (_is_own(origin, request) or origin in token.allowed_origins):
        return
    fault = (
        f"the token is not in Authorization, and the write comes from {without_tokens(str(origin))[:200]!r}"
    )
    fix = "to allow that origin, name it in Web origins of the token's client"
    raise Refused(Reason.ORIGIN_NOT_ALLOWED, f"{fault}; {fix}")


def refusal_headers(cors: Cors, request: RawRequest, reason: Reason) -> Headers:
    if request.header("origin") is None:
        return ()
    # Also without `enable-cors`, so that the user's own CORS middleware need not know of the challenge.
    exposed = (
        "Access-Control-Expose-Headers",
        ", ".join(filter(None, ("WWW-Authenticate", cors.cors_exposed_headers))),
    )
    if not cors.enable_cors or reason is Reason.ORIGIN_NOT_ALLOWED:
        return (exposed,)
    return (*_readable_by_origin(request), exposed)


def _is_own(origin: str, request: RawRequest) -> bool:
    # Behind a proxy that ends TLS, the app's own https origin arrives over http.
    host, origin = (request.header("host") or "").lower(), origin.lower()
    return origin == f"https://{host}" or (origin == f"http://{host}" and not request.is_secure())


def _readable_by_origin(request: RawRequest) -> Headers:
    origin = _echo(request, "origin")
    if origin is None:
        return ()
    return (
        ("Access-Control-Allow-Origin", origin),
        ("Access-Control-Allow-Credentials", "true"),
        ("Vary", "Origin"),
    )


def _echo(request: RawRequest, name: str) -> str | None:
    value = request.header(name)
    return value if value and _SAFE_TO_ECHO.fullmatch(value) else None
