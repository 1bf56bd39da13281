"""Sending a browser on: by an HTTP redirect, or by a page where that would not arrive.

- Under `Content-Security-Policy: form-action 'self'`, a browser follows no redirect from a form to Keycloak.
- A proxy answers 502 if a long `Location` and the cookies overflow its buffer for headers.
"""

from ...pages.redirect import RedirectPage
from ..decision import Reason, Refused
from ..request.raw import RawRequest
from ..responses.exchange import Exchange, OwnResponse
from ..responses.redirects import is_navigation, sends_form
from ..responses.refusals import NO_STORE, Responses
from .addresses import Addresses
from .cookies import RESPONSE_HEADER_BYTES, header_bytes

_SHORT_URL = 200  # The page's own headers would take more room.


class BrowserRedirects:
    def __init__(self, addresses: Addresses, responses: Responses) -> None:
        self._addresses = addresses
        self._responses = responses
        self._page = RedirectPage()

    def answer(self, exchange: Exchange, reason: Reason, detail: str, url: str) -> OwnResponse:
        """Answer one of the routes. The response's cookies must be set by now."""
        if self._needs_page(exchange, url):
            return OwnResponse(reason, detail, 200, NO_STORE + self._page.headers, self._page.render(url))
        status = 303 if sends_form(exchange.request) else 302
        return OwnResponse(reason, detail, status, (*NO_STORE, ("Location", url)))

    def deny(self, exchange: Exchange, refused: Refused, url: str) -> OwnResponse:
        """Refuse a guarded page, in the same way."""
        if self._needs_page(exchange, url):
            challenge = "WWW-Authenticate", self._responses.challenge_for(exchange, refused)
            headers = (*NO_STORE, *self._page.headers, challenge)
            return OwnResponse(refused.reason, refused.detail, 401, headers, self._page.render(url))
        return OwnResponse(refused.reason, refused.detail, 302, (*NO_STORE, ("Location", url)))

    def _needs_page(self, exchange: Exchange, url: str) -> bool:
        if len(url) > _SHORT_URL and len(url) + header_bytes(exchange.cookies) > RESPONSE_HEADER_BYTES:
            return True
        request = exchange.request
        return is_navigation(request) and self._addresses.is_own_origin(request) and _may_follow_form(request)


def _may_follow_form(request: RawRequest) -> bool:
    """A form posts or fills the query. After a post, browsers follow a redirect with `max-age=0`."""
    return (
        sends_form(request) or bool(request.query_string()) or request.header("cache-control") == "max-age=0"
    )
