"""What `sign-in` adds to a pipeline, and what it does with a refused browser."""

from ...config.loading import Settings
from ...pages.deny import DenyTemplate
from ...pages.notice import Action
from ...runtime.flows import Flow
from ..components import Components
from ..decision import Reason, Refused
from ..permissions.step_up import is_too_old
from ..responses.exchange import Exchange, OwnResponse
from ..responses.redirects import Redirects, is_navigation, sends_form, with_next
from ..responses.refusals import NO_STORE, REDIRECTED, RESPONSES, Responses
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
        config = settings.browsers.sign_in
        realm = parts.realm
        assert config is not None
        self._realm, self._responses, self._redirects = realm, responses, redirects
        self._deny_page = settings.deny_page or DenyTemplate(None)
        self.addresses = addresses = Addresses(config)
        self._notices = Notices(responses, addresses.home)
        self._browser_redirects = BrowserRedirects(addresses, responses)
        cookies = Cookies(settings, addresses)
        attempts, session_cookie = Attempts(cookies), SessionCookie(cookies)
        self._urls = KeycloakUrls(realm, addresses, attempts, config.scopes)
        self.sessions = BrowserSessions(realm, addresses, session_cookie, Renewals(realm, parts.shared_cache))
        callback = Callback(realm, parts.verifier, addresses.callback, settings.tokens.clock_skew_seconds)
        self.routes = Routes(
            realm,
            parts.sessions.end,
            addresses,
            attempts,
            self.sessions,
            self._urls,
            callback,
            self._notices,
            self._browser_redirects,
            LastUser(cookies),
        )

    def deny(self, exchange: Exchange, refused: Refused) -> Flow[OwnResponse]:
        """Send a browser to Keycloak, or show it a page. Other callers get the usual refusal."""
        request, reason = exchange.request, refused.reason
        if exchange.caller.has_session and reason is Reason.INVALID_TOKEN:
            self.sessions.end(exchange)
        if self.routes.has(exchange) and not request.is_websocket:
            again = Action("Sign in", with_next(self.addresses.sign_in, exchange.next))
            return self._notices.show(exchange, refused, again)
        if not is_navigation(request):
            return self._responses.deny(exchange, refused)
        if reason is Reason.NO_TOKEN or (exchange.caller.has_session and reason in _NEEDS_SIGN_IN):
            return (yield from self._send_to_keycloak(exchange, refused))
        if reason not in REDIRECTED:
            return self._explain(exchange, refused)
        if self._redirects.apply_to(request):
            return self._responses.deny(exchange, refused)
        back = self.addresses.of(request) if request.method == "GET" else None
        page, headers = self._redirects.show(
            self._deny_page, exchange, exchange.id, needs_sign_in=False, next=back
        )
        return OwnResponse(reason, refused.detail, 403, NO_STORE + headers, page)

    def _explain(self, exchange: Exchange, refused: Refused) -> OwnResponse:
        """The page for a refusal that signing in would not help with."""
        if sends_form(exchange.request):
            has_reached_app = refused.reason is Reason.UNFILTERABLE_RESPONSE
            return self._notices.show(exchange, refused, has_unsaved_form=not has_reached_app)
        if RESPONSES[refused.reason][0] == 503:
            return self._notices.show(
                exchange, refused, Action("Try again", self.addresses.of(exchange.request))
            )
        return self._notices.show(exchange, refused)

    def _send_to_keycloak(self, exchange: Exchange, refused: Refused) -> Flow[OwnResponse]:
        request = exchange.request
        demand = refused.authentication
        now = self._realm.now()
        is_repeatable = not sends_form(request)
        next = (
            self.addresses.of(request)
            if is_repeatable
            else self.addresses.within_app(request.header("referer"))
        )
        try:
            self.routes.check_for_loop(exchange, next)
        except Refused as loop:
            return self._notices.show(
                exchange, loop, Action("Try again", next), has_unsaved_form=not is_repeatable
            )
        attempt = Attempt(next, now)
        if demand is not None:
            # By Keycloak's clock the sign-in may still be recent enough, and it would send the same one back.
            token = exchange.caller.token
            forces_login = token is not None and is_too_old(token, demand.max_age, now)
            attempt = Attempt(next, now, demand.acr, demand.max_age, forces_login)
        location = yield from self._urls.begin(exchange, attempt)
        if is_repeatable:
            return self._browser_redirects.deny(exchange, refused, location)
        # A redirect would drop the form without a word.
        text = "Nothing was changed. Sign in, and then send the form again."
        return self._notices.show(exchange, refused, Action("Sign in", location), text=text)
