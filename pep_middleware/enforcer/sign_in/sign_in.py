"""What `sign-in` adds to a pipeline, and what it does with a refused browser."""

from ...config.loading import Settings
from ...pages.deny import DenyTemplate
from ...pages.notice import Action
from ...runtime.flows import Flow
from ..components import Components
from ..decision import Decision, Reason, Refused
from ..permissions.step_up import is_too_old
from ..responses.redirects import Redirects, is_navigation, sends_form, with_next
from ..responses.refusals import NO_STORE, REDIRECTED, RESPONSES, Responses
from ..state import EvaluationState
from .addresses import Addresses
from .attempts import Attempt, Attempts
from .authorization import KeycloakUrls
from .callback import Callback
from .cookies import Cookies
from .last_user import LastUser
from .notices import Notices
from .redirects import BrowserRedirects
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
        self._deny_page = settings.deny_page or DenyTemplate(None)
        self.addresses = addresses = Addresses(config)
        self._notices = Notices(responses, addresses.home)
        self._browser_redirects = BrowserRedirects(addresses, responses)
        cookies = Cookies(settings, addresses)
        attempts, session_cookie = Attempts(cookies), SessionCookie(cookies)
        self._urls = KeycloakUrls(realm, addresses, attempts, config.scopes)
        self.cookie_prefix = session_cookie.prefix
        self.sessions = BrowserSessions(realm, addresses, session_cookie, Renewals(realm, parts.shared_cache))
        callback = Callback(realm, parts.verifier, addresses.callback, settings.tokens.clock_skew_seconds)
        self.routes = Routes(
            parts,
            addresses,
            attempts,
            self.sessions,
            self._urls,
            callback,
            self._notices,
            self._browser_redirects,
            LastUser(cookies),
        )

    def deny(self, state: EvaluationState, refused: Refused) -> Flow[Decision]:
        """Send a browser to Keycloak, or show it a page. Other callers get the usual refusal."""
        request, reason = state.request, refused.reason
        if state.has_session and reason is Reason.INVALID_TOKEN:
            self.sessions.end(state)
        if self.routes.has(state) and not request.is_websocket:
            again = Action("Sign in", with_next(self.addresses.sign_in, state.next))
            return self._notices.show(state, refused, again)
        if state.dry_run or not is_navigation(request):
            return self._responses.deny(state, refused)
        if reason is Reason.NO_TOKEN or (state.has_session and reason in _NEEDS_SIGN_IN):
            return (yield from self._send_to_keycloak(state, refused))
        if reason not in REDIRECTED:
            return self._explain(state, refused)
        if self._redirects.apply_to(request):
            return self._responses.deny(state, refused)
        back = self.addresses.of(request) if request.method == "GET" else None
        headers = self._redirects.show(self._deny_page, state, state.id, needs_sign_in=False, next=back)
        return state.deny(reason, refused.detail, 403, NO_STORE + headers)

    def _explain(self, state: EvaluationState, refused: Refused) -> Decision:
        """The page for a refusal that signing in would not help with."""
        if sends_form(state.request):
            has_reached_app = refused.reason is Reason.UNFILTERABLE_RESPONSE
            return self._notices.show(state, refused, has_unsaved_form=not has_reached_app)
        if RESPONSES[refused.reason][0] == 503:
            return self._notices.show(state, refused, Action("Try again", self.addresses.of(state.request)))
        return self._notices.show(state, refused)

    def _send_to_keycloak(self, state: EvaluationState, refused: Refused) -> Flow[Decision]:
        request, demand, now = state.request, state.authentication, self._realm.now()
        is_repeatable = not sends_form(request)
        next = (
            self.addresses.of(request)
            if is_repeatable
            else self.addresses.within_app(request.header("referer"))
        )
        try:
            self.routes.check_for_loop(state, next)
        except Refused as loop:
            return self._notices.show(
                state, loop, Action("Try again", next), has_unsaved_form=not is_repeatable
            )
        attempt = Attempt(next, now)
        if demand is not None:
            # By Keycloak's clock the sign-in may still be recent enough, and it would send the same one back.
            forces_login = state.token is not None and is_too_old(state.token, demand.max_age, now)
            attempt = Attempt(next, now, demand.acr, demand.max_age, forces_login)
        location = yield from self._urls.begin(state, attempt)
        if is_repeatable:
            return self._browser_redirects.deny(state, refused, location)
        # A redirect would drop the form without a word.
        text = "Nothing was changed. Sign in, and then send the form again."
        return self._notices.show(state, refused, Action("Sign in", location), text=text)
