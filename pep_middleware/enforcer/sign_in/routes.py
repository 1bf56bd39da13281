"""The routes for signing in, the callback and signing out."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from urllib.parse import unquote

import jwt

from ...keycloak.code_flow import end_session
from ...keycloak.errors import InvalidTokenError, KeycloakError
from ...keycloak.events import Logout
from ...keycloak.realm import Realm
from ...pages.notice import Action
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..observability.log import logger
from ..permissions.step_up import is_too_old
from ..request.parsing import parse_pairs
from ..responses.exchange import Exchange, OwnResponse
from ..tokens.caller import Verified
from ..tokens.token import Token
from .addresses import Addresses
from .attempts import Attempt, Attempts, failed
from .authorization import SIGNED_OUT, KeycloakUrls
from .callback import Callback, reported_error
from .last_user import LastUser
from .notices import Notices
from .redirects import BrowserRedirects
from .session import Session
from .sessions import BrowserSessions

_NEEDS_PUSH = "Pushed Authorization Request is only allowed."


class Routes:
    def __init__(
        self,
        realm: Realm,
        publish_logout: Callable[[Logout], Flow[None]],
        addresses: Addresses,
        attempts: Attempts,
        sessions: BrowserSessions,
        urls: KeycloakUrls,
        callback: Callback,
        notices: Notices,
        redirects: BrowserRedirects,
        last_user: LastUser,
    ) -> None:
        self._last_user = last_user
        self._realm, self._publish_logout = realm, publish_logout
        self._addresses, self._attempts, self._sessions = addresses, attempts, sessions
        self._urls, self._callback, self._notices = urls, callback, notices
        self._redirects = redirects
        sign_in, callback_path, sign_out = addresses.routes
        self._by_path = {sign_in: self._sign_in, callback_path: self._finish, sign_out: self._sign_out}
        self._by_path.setdefault(unquote(addresses.mount_point) + callback_path, self._wrong_mount_point)
        self.paths = tuple(self._by_path)

    def has(self, exchange: Exchange) -> bool:
        return exchange.request.path in self.paths

    def check_for_loop(self, exchange: Exchange, next: str) -> None:
        """Raises `Refused` in place of one more redirect that would not help."""
        if self._attempts.is_looping(next, exchange.request.header("cookie")):
            exchange.set_cookies(self._attempts.reset_count())
            exchange.next = next
            raise failed(
                "You have signed in several times, and the application keeps asking. Your account may not be "
                "allowed there, or your browser or a proxy may be dropping a cookie."
            )

    def answer(self, exchange: Exchange) -> Flow[OwnResponse]:
        """Serve one of the routes, even in a dry run. Raises `Refused` with a cause to show."""
        if exchange.request.is_websocket:
            raise failed("This address takes no WebSocket.")
        pairs = parse_pairs(exchange.request.query_string())
        if len(parameters := dict(pairs)) < len(pairs):
            raise failed("The address has a parameter twice.")
        return (yield from self._by_path[exchange.request.path](exchange, parameters))

    def _sign_in(self, exchange: Exchange, parameters: dict[str, str]) -> Flow[OwnResponse]:
        if exchange.request.method not in ("GET", "HEAD"):
            return self._notices.wrong_method(exchange, Action("Sign in", self._addresses.sign_in))
        exchange.next = self._addresses.within_app(parameters.get("next"))
        is_looping = self._attempts.is_looping(exchange.next, exchange.request.header("cookie"))
        if is_looping and self._sessions.read(exchange) is not None:
            exchange.set_cookies(self._attempts.reset_count())
            return self._notices.already_signed_in(exchange, exchange.next)
        self.check_for_loop(exchange, exchange.next)
        return (yield from self._begin(exchange, Attempt(exchange.next, self._realm.now())))

    def _begin(self, exchange: Exchange, attempt: Attempt) -> Flow[OwnResponse]:
        location = yield from self._urls.begin(exchange, attempt)
        return self._redirects.answer(exchange, Reason.SIGN_IN, "a sign-in begins", location)

    def _finish(self, exchange: Exchange, parameters: dict[str, str]) -> Flow[OwnResponse]:
        if exchange.request.method != "GET":
            return self._notices.wrong_method(exchange, Action("Sign in", self._addresses.sign_in))
        if parameters.get("state") == SIGNED_OUT:
            home = self._addresses.home
            return self._redirects.answer(exchange, Reason.SIGN_OUT, "back from Keycloak's logout", home)
        attempt = self._attempts.read(parameters.get("state", ""))
        exchange.next = attempt.next
        if not self._attempts.is_waiting(attempt, exchange.request.header("cookie"), self._realm.now()):
            return self._not_this_browsers(exchange, attempt)
        if "error" in parameters:
            return (yield from self._after_error(exchange, attempt, parameters))
        try:
            session, token = yield from self._callback.redeem(attempt, parameters)
            self._sessions.start(exchange, session)
        except (Refused, KeycloakError):
            exchange.set_cookies(self._attempts.mark_failed(attempt))
            raise
        exchange.set_cookies(self._attempts.remove(attempt))
        self._last_user.sign_in(exchange, token)
        exchange.caller = Verified(token)
        return (yield from self._after_sign_in(exchange, attempt, token))

    def _after_error(
        self, exchange: Exchange, attempt: Attempt, parameters: dict[str, str]
    ) -> Flow[OwnResponse]:
        """Begin again where that helps. Otherwise the attempt stays, so a reload shows the same cause."""
        description = parameters.get("error_description")
        again = attempt.again(self._realm.now())
        # Only this answer tells that a client requires it. The discovery document is the same for all.
        if description == _NEEDS_PUSH and not attempt.is_pushed:
            again = replace(again, is_pushed=True)
        # Keycloak says so to a tab that has waited while another signed in. It then needs no password.
        elif description == "authentication_expired" and not attempt.is_retry:
            again = replace(again, is_retry=True, forces_login=False)
        else:
            raise reported_error(parameters)
        decision = yield from self._begin(exchange, again)
        exchange.set_cookies(self._attempts.remove(attempt))
        return decision

    def _after_sign_in(self, exchange: Exchange, attempt: Attempt, token: Token) -> Flow[OwnResponse]:
        """Lead on to `next`, unless that would only send the user to Keycloak again."""
        now = self._realm.now()
        claims = token.copy_claims()
        acr = claims.get("acr")
        if attempt.acr and acr not in attempt.acr:  # To Keycloak, `acr_values` is only a wish.
            if acr == "0" and not attempt.is_retry:  # Single sign-on gives that, and a password more.
                again = replace(attempt.again(now), is_retry=True, forces_login=True)
                return (yield from self._begin(exchange, again))
            logger.warning("a step-up asked Keycloak for the acr %r, and got %r", list(attempt.acr), acr)
            return self._step_up_failed(exchange, "a way of signing in that you were not offered")
        if attempt.max_age and "auth_time" not in claims:
            logger.warning("'max-age' needs the claim auth_time; give the client the client scope 'basic'")
            return self._step_up_failed(
                exchange, "the time of your sign-in, which the sign-in server left out"
            )
        if attempt.forces_login and is_too_old(token, attempt.max_age, now):
            logger.warning("a new sign-in is already older than 'max-age'; check the clocks, or raise it")
            return self._step_up_failed(exchange, "a more recent sign-in than the sign-in server reports")
        if not attempt.forces_login:  # A password cannot be part of a loop.
            exchange.set_cookies(
                self._attempts.count_sign_in(attempt.next, exchange.request.header("cookie"))
            )
        return self._redirects.answer(exchange, Reason.SIGN_IN, "the user has signed in", attempt.next)

    def _step_up_failed(self, exchange: Exchange, need: str) -> OwnResponse:
        cause = f"You are signed in, but this page needs {need}."
        return self._notices.show(
            exchange, Refused(Reason.INSUFFICIENT_USER_AUTHENTICATION, cause), status=403
        )

    def _not_this_browsers(self, exchange: Exchange, attempt: Attempt) -> OwnResponse:
        if self._sessions.read(exchange) is not None:  # As after the Back button.
            refused = failed("This sign-in has been used already, or was begun in another browser.")
            return self._notices.show(
                exchange, refused, Action("Go on", attempt.next), title="You are already signed in"
            )
        raise failed(
            "Your browser did not send back the cookie for this sign-in. It may block cookies, or you began "
            f"in another browser or at another address than {self._addresses.origin}."
        )

    def _wrong_mount_point(self, exchange: Exchange, parameters: dict[str, str]) -> Flow[OwnResponse]:
        """Report a wrong `base-url`, which would otherwise cause a redirect loop."""
        fix = "mount the app there, or remove the path from 'base-url' and put it in front of 'path'"
        logger.error(
            "'base-url' ends with %r, which is not the app's mount point; %s",
            self._addresses.mount_point,
            fix,
        )
        raise failed("This application's address is set up wrongly. Its log says how.")

    def _sign_out(self, exchange: Exchange, parameters: dict[str, str]) -> Flow[OwnResponse]:
        button = Action("Sign out", self._addresses.sign_out, "post")
        if exchange.request.method != "POST":
            return self._notices.wrong_method(exchange, button)
        try:
            self._sessions.check_origin(exchange)
        except Refused as refused:
            return self._notices.show(exchange, refused, button)
        session = self._sessions.read(exchange)
        self._sessions.end(exchange)
        self._last_user.sign_out(exchange)
        exchange.set_cookies(self._attempts.reset_count())
        try:
            location = yield from self._end_at_keycloak(session, parameters.get("next"))
        except KeycloakError as error:
            text = "You are signed out of this application, but may still be signed in at the sign-in server."
            return self._notices.show(
                exchange, Refused(Reason.SERVER_UNAVAILABLE, error.log_message), button, text=text
            )
        return self._redirects.answer(exchange, Reason.SIGN_OUT, "the user has signed out", location)

    def _end_at_keycloak(self, session: Session | None, next: str | None) -> Flow[str]:
        """Return where the browser goes on to."""
        if session is not None:
            yield from self._refuse_copies(session)
        if session is not None and session.refresh_token is not None:
            with suppress(InvalidTokenError):
                yield from end_session(self._realm, session.refresh_token)
                return self._addresses.within_app(next)
        return (yield from self._urls.logout())  # Other apps may have kept Keycloak's session alive.

    def _refuse_copies(self, session: Session) -> Flow[None]:
        """A copy or a renewal of the cookie would otherwise pass local checks until its token expires."""
        # The token may have expired, and the cookie vouches for it.
        claims = jwt.decode(session.access_token, options={"verify_signature": False})
        if isinstance(session_id := claims.get("sid") or claims.get("session_state"), str):
            yield from self._publish_logout(Logout("sid", session_id, self._realm.now()))
