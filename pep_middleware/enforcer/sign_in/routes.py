"""The routes for signing in, the callback and signing out."""

from contextlib import suppress

from ...keycloak.code_flow import end_session
from ...keycloak.errors import InvalidTokenError, KeycloakError
from ...keycloak.events import Logout
from ...pages.notice import Action
from ...runtime.flows import Flow
from ..components import Components
from ..decision import Decision, Reason, Refused
from ..observability.log import logger
from ..request.parsing import parse_pairs
from ..state import EvaluationState
from .addresses import Addresses
from .attempts import Attempt, Attempts, failed
from .authorization import SIGNED_OUT, KeycloakUrls
from .callback import Callback
from .notices import Notices, leading_to
from .session import Session
from .sessions import BrowserSessions


class Routes:
    def __init__(
        self,
        parts: Components,
        addresses: Addresses,
        attempts: Attempts,
        sessions: BrowserSessions,
        urls: KeycloakUrls,
        callback: Callback,
        notices: Notices,
    ) -> None:
        self._realm, self._verifier, self._logouts = parts.realm, parts.verifier, parts.sessions
        self._addresses, self._attempts, self._sessions = addresses, attempts, sessions
        self._urls, self._callback, self._notices = urls, callback, notices
        self._by_path = dict(
            zip(addresses.routes, (self._sign_in, self._finish, self._sign_out), strict=True)
        )

    def has(self, state: EvaluationState) -> bool:
        return state.request.is_among(self._addresses.routes)

    def answer(self, state: EvaluationState) -> Flow[Decision]:
        """Serve one of the routes, even in a dry run. Raises `Refused` with a cause to show."""
        state.dry_run = False
        if state.request.is_websocket:
            raise failed("This address takes no WebSocket.")
        pairs = parse_pairs(state.request.query_string())
        if len(parameters := dict(pairs)) < len(pairs):
            raise failed("The address has a parameter twice.")
        return (yield from self._by_path[state.request.path](state, parameters))

    def _sign_in(self, state: EvaluationState, parameters: dict[str, str]) -> Flow[Decision]:
        if state.request.method not in ("GET", "HEAD"):
            return self._notices.wrong_method(state, Action("Sign in", self._addresses.sign_in))
        state.next = self._addresses.within_app(parameters.get("next"))
        location = yield from self._urls.begin(state, Attempt(state.next, self._realm.now()))
        return state.answer(Reason.SIGN_IN, "a sign-in begins", 302, leading_to(location))

    def _finish(self, state: EvaluationState, parameters: dict[str, str]) -> Flow[Decision]:
        home, header = self._addresses.home, state.request.header("cookie")
        if state.request.method != "GET":
            return self._notices.wrong_method(state, Action("Sign in", self._addresses.sign_in))
        if parameters.get("state") == SIGNED_OUT:
            return state.answer(Reason.SIGN_OUT, "back from Keycloak's logout", 302, leading_to(home))
        attempt, deletion = self._attempts.take(parameters.get("state", ""), header, self._realm.now())
        state.set_cookies(deletion)
        state.next = attempt.next
        # Keycloak says so to a tab that has waited while another signed in. It then needs no password.
        if parameters.get("error_description") == "authentication_expired" and not attempt.is_retry:
            return (yield from self._retry(state, attempt, forces_login=False))
        session, token = yield from self._callback.redeem(attempt, parameters)
        self._sessions.start(state, session)
        state.set_token(token)
        acr = token.copy_claims().get("acr")
        if attempt.acr and acr not in attempt.acr:  # To Keycloak, `acr_values` is only a wish.
            if acr == "0" and not attempt.is_retry:  # Single sign-on gives that, and a password more.
                return (yield from self._retry(state, attempt, forces_login=True))
            logger.warning("a step-up asked Keycloak for the acr %r, and got %r", list(attempt.acr), acr)
            cause = "You are signed in, but this page needs a way of signing in that you were not offered."
            refused = Refused(Reason.INSUFFICIENT_USER_AUTHENTICATION, cause)
            return self._notices.show(state, refused, Action("Back to the start", home), status=403)
        state.set_cookies(self._attempts.count_round(attempt.next, header))
        return state.answer(Reason.SIGN_IN, "the user has signed in", 302, leading_to(attempt.next))

    def _retry(self, state: EvaluationState, attempt: Attempt, *, forces_login: bool) -> Flow[Decision]:
        again = Attempt(attempt.next, self._realm.now(), attempt.acr, attempt.max_age, is_retry=True)
        location = yield from self._urls.begin(state, again, forces_login=forces_login)
        return state.answer(Reason.SIGN_IN, "a sign-in begins again", 302, leading_to(location))

    def _sign_out(self, state: EvaluationState, parameters: dict[str, str]) -> Flow[Decision]:
        button = Action("Sign out", self._addresses.sign_out, "post")
        if state.request.method != "POST":
            return self._notices.wrong_method(state, button)
        try:
            self._sessions.check_origin(state)
        except Refused as refused:
            return self._notices.show(state, refused, button)
        session = self._sessions.read(state)
        self._sessions.end(state)
        state.set_cookies(self._attempts.forget_rounds())
        try:
            location = yield from self._end_at_keycloak(state, session, parameters.get("next"))
        except KeycloakError as error:
            text = "You are signed out of this application, but may still be signed in at the sign-in server."
            return self._notices.show(
                state, Refused(Reason.SERVER_UNAVAILABLE, str(error)), button, text=text
            )
        return state.answer(Reason.SIGN_OUT, "the user has signed out", 303, leading_to(location))

    def _end_at_keycloak(
        self, state: EvaluationState, session: Session | None, next: str | None
    ) -> Flow[str]:
        """Return where the browser goes on to."""
        if session is not None:
            yield from self._refuse_copies(state, session)
        if session is not None and session.refresh_token is not None:
            with suppress(InvalidTokenError):
                yield from end_session(self._realm, session.refresh_token)
                return self._addresses.within_app(next)
        return (yield from self._urls.logout())  # Other apps may have kept Keycloak's session alive.

    def _refuse_copies(self, state: EvaluationState, session: Session) -> Flow[None]:
        """A copy of the cookie would otherwise pass local checks until its token expires."""
        try:
            token = yield from self._verifier.verify(session.access_token, is_own=True)
        except Refused:
            return
        state.set_token(token)
        if token.session is not None:
            yield from self._logouts.publish(
                Logout("sid", token.session, max(token.issued_at, self._realm.now()))
            )
