"""Protection against cross-site request forgery (CSRF)."""

import hmac
import secrets

from werkzeug.wrappers import Request, Response

FIELD = "form-token"

_COOKIE = "pdp-browser"
_NEW_BROWSER = "pep_middleware.new_browser"
_KEY = secrets.token_bytes(32)


def csrf_token(request: Request) -> str:
    browser = request.cookies.get(_COOKIE) or request.environ.setdefault(_NEW_BROWSER, secrets.token_hex(16))
    return hmac.new(_KEY, browser.encode(errors="replace"), "sha256").hexdigest()


def set_csrf_cookie(request: Request, response: Response) -> None:
    if browser := request.environ.get(_NEW_BROWSER):
        response.set_cookie(_COOKIE, browser, httponly=True, samesite="Lax")


def passes_csrf_check(request: Request) -> bool:
    """Return whether a post comes from one of our pages.

    Every port of a host shares its cookies, so the origin is checked as well as the token.
    """
    origin = request.headers.get("Origin")
    return (
        request.headers.get("Sec-Fetch-Site", "same-origin") in ("same-origin", "none")
        and (origin is None or origin.partition("://")[2].lower() == request.host.lower())
        and hmac.compare_digest(
            request.form.get(FIELD, "").encode(errors="replace"), csrf_token(request).encode()
        )
    )
