"""What `sign-in` adds to a pipeline, and what it does with a refused browser."""

from urllib.parse import urlencode

from ...config.loading import Settings
from ...pages.deny import DenyTemplate
from ...pages.notice import Action
from ...runtime.flows import Flow
from ..components import Components
from ..decision import Decision, Reason, Refused
from ..permissions.step_up import is_too_old
from ..responses.redirects import Redirects, is_navigation
from ..responses.refusals import NO_STORE, REDIRECTED, Responses
from ..state import EvaluationState
from .addresses import Addresses
from .attempts import Attempt, Attempts
from .authorization import KeycloakUrls
from .callback import Callback
from .cookies import Cookies
from .notices import Notices, redirect_to
from .renewal import Renewals
from .routes import Routes
from .session import SessionCookie
from .sessions import BrowserSessions

_NEEDS_SIGN_IN = (Reason.INVALID_TOKEN, Reason.INSUFFICIENT_USER_AUTHENTICATION)


class SignIn:
    def __init__(
        self, settings: Settings, parts: Components, responses: Responses, redirects: Redirects
    ) -> None:
        config, realm = settings.browsers.sign_in, parts.realm
        assert config is not None
        self._realm, self._responses, self._redirects = realm, responses, redirects
        self._deny_page, self._notices = settings.deny_page or DenyTemplate(None), Notices(responses)
        self.addresses = addresses = Addresses(config)
        cookies = Cookies(settings, addresses)
        attempts, session_cookie = Attempts(cookies), SessionCookie(cookies)
        self._urls = KeycloakUrls(realm, addresses, attempts, config.scopes)
        self.cookie_prefix = session_cookie.prefix
        self.sessions = BrowserSessions(realm, addresses, session_cookie, Renewals(realm, parts.shared_cache))
        callback = Callback(realm, parts.verifier, addresses.callback, settings.tokens.clock_skew_seconds)
        self.routes = Routes(parts, addresses, attempts, self.sessions, self._urls, callback, self._notices)

    def deny(self, state: EvaluationState, refused: Refused) -> Flow[Decision]:
        """Send a browser to Keycloak, or show it a page. Other callers get the usual refusal."""
        request, reason = state.request, refused.reason
        if state.has_session and reason is Reason.INVALID_TOKEN:
            self.sessions.end(state)
        if self.routes.has(state) and not request.is_websocket:
            query = f"?{urlencode({'next': state.next})}" if state.next else ""
            return self._notices.show(state, refused, Action("Sign in", self.addresses.sign_in + query))
        if state.dry_run or not is_navigation(request):
            return self._responses.deny(state, refused)
        if reason is Reason.NO_TOKEN or (state.has_session and reason in _NEEDS_SIGN_IN):
            return (yield from self._send_to_keycloak(state, refused))
        if reason not in REDIRECTED:
            return self._notices.show(state, refused)
        if self._redirects.apply_to(request):
            return self._responses.deny(state, refused)
        back = self.addresses.of(request) if request.method == "GET" else None
        headers = self._redirects.show(self._deny_page, state, state.id, needs_sign_in=False, next=back)
        return state.deny(reason, refused.detail, 403, NO_STORE + headers)

    def _send_to_keycloak(self, state: EvaluationState, refused: Refused) -> Flow[Decision]:
        request, demand, now = state.request, state.authentication, self._realm.now()
        is_repeatable = request.method in ("GET", "HEAD")
        next = (
            self.addresses.of(request)
            if is_repeatable
            else self.addresses.within_app(request.header("referer"))
        )
        try:
            self.routes.check_for_loop(state, next)
        except Refused as loop:
            return self._notices.show(state, loop, Action("Try again", next))
        attempt = Attempt(next, now)
        if demand is not None:
            # By Keycloak's clock the sign-in may still be recent enough, and it would send the same one back.
            forces_login = state.token is not None and is_too_old(state.token, demand, now)
            attempt = Attempt(next, now, demand.acr, demand.max_age, forces_login)
        location = yield from self._urls.begin(state, attempt)
        if is_repeatable:
            return state.deny(refused.reason, refused.detail, 302, redirect_to(location))
        # A redirect would drop the form without a word.
        text = "Nothing was changed. Sign in, and then send the form again."
        return self._notices.show(state, refused, Action("Sign in", location), text=text)
