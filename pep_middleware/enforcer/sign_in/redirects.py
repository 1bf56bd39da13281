"""Sending a browser on: by an HTTP redirect, or by a page where that would not arrive.

- Under `Content-Security-Policy: form-action 'self'`, a browser follows no redirect from a form to Keycloak.
- A proxy answers 502 if a long `Location` and the cookies overflow its buffer for headers.
"""

from ...pages.redirect import RedirectPage
from ..decision import Decision, Headers, Reason, Refused
from ..request.recorded import RecordedRequest
from ..responses.redirects import is_navigation, sends_form
from ..responses.refusals import NO_STORE, Responses
from ..state import EvaluationState
from .addresses import Addresses
from .cookies import RESPONSE_HEADER_BYTES, header_bytes

_SHORT_URL = 200  # The page's own headers would take more room.


class BrowserRedirects:
    def __init__(self, addresses: Addresses, responses: Responses) -> None:
        self._addresses = addresses
        self._responses = responses
        self._page = RedirectPage()

    def answer(self, state: EvaluationState, reason: Reason, detail: str, url: str) -> Decision:
        """Answer one of the routes. The response's cookies must be set by now."""
        if self._needs_page(state, url):
            return state.answer(reason, detail, 200, self._show_page(state, url))
        status = 303 if sends_form(state.request) else 302
        return state.answer(reason, detail, status, (*NO_STORE, ("Location", url)))

    def deny(self, state: EvaluationState, refused: Refused, url: str) -> Decision:
        """Refuse a guarded page, in the same way."""
        if self._needs_page(state, url):
            challenge = "WWW-Authenticate", self._responses.challenge_for(state, refused)
            return state.deny(refused.reason, refused.detail, 401, (*self._show_page(state, url), challenge))
        return state.deny(refused.reason, refused.detail, 302, (*NO_STORE, ("Location", url)))

    def _needs_page(self, state: EvaluationState, url: str) -> bool:
        if len(url) > _SHORT_URL and len(url) + header_bytes(state.cookies) > RESPONSE_HEADER_BYTES:
            return True
        request = state.request
        return is_navigation(request) and self._addresses.is_own_origin(request) and _may_follow_form(request)

    def _show_page(self, state: EvaluationState, url: str) -> Headers:
        state.page = self._page.render(url)
        return NO_STORE + self._page.headers


def _may_follow_form(request: RecordedRequest) -> bool:
    """A form posts or fills the query. After a post, browsers follow a redirect with `max-age=0`."""
    return (
        sends_form(request) or bool(request.query_string()) or request.header("cache-control") == "max-age=0"
    )
