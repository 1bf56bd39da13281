"""The pipeline's step for a request that brings the session cookie."""

from ...keycloak.errors import KeycloakError
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..observability.log import logger
from ..responses.cors import check_not_remade
from ..state import EvaluationState
from .addresses import Addresses
from .renewal import Renewals
from .session import Session, SessionCookie

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_RETRY_SECONDS = 2


class BrowserSessions:
    """Gives a request's access token, renewed if that is due."""

    def __init__(self, realm: Realm, addresses: Addresses, cookie: SessionCookie, renewals: Renewals) -> None:
        self._realm, self._addresses = realm, addresses
        self._cookie, self._renewals = cookie, renewals
        self._retry_at = 0.0

    def read(self, state: EvaluationState) -> Session | None:
        return self._cookie.read(self._header(state), self._realm.now())

    def access_token(self, state: EvaluationState) -> Flow[str | None]:
        """None if there is no session. Raises `Refused` if another origin may have forged the request."""
        request = state.request
        if (session := self.read(state)) is None:
            return None
        if request.method not in _SAFE_METHODS or request.is_websocket:
            self.check_origin(state)
            check_not_remade(request)
        if (
            self._realm.now() >= session.renew_at
            and (session := (yield from self._renew(state, session))) is None
        ):
            return None
        state.use_session()
        state.expire_at(session.renew_at)
        return session.access_token

    def check_origin(self, state: EvaluationState) -> None:
        if not self._addresses.is_own_origin(state.request):
            detail = f"it rests on the session cookie, and its origin is not {self._addresses.origin}"
            raise Refused(Reason.ORIGIN_NOT_ALLOWED, detail)

    def start(self, state: EvaluationState, session: Session) -> None:
        state.set_cookies(*self._cookie.start(session, self._header(state)))

    def end(self, state: EvaluationState) -> None:
        # Also the parts that this response was about to set.
        pending = [each for each in state.cookies if each.startswith(self._cookie.prefix)]
        state.cookies = tuple(each for each in state.cookies if each not in pending)
        state.set_cookies(*self._cookie.clear(self._header(state)))

    def _header(self, state: EvaluationState) -> str:
        return state.request.session_cookies(self._cookie.prefix)

    def _renew(self, state: EvaluationState, session: Session) -> Flow[Session | None]:
        now = self._realm.now()
        if now < min(self._retry_at, session.expires):
            return session
        try:
            renewed = yield from self._renewals.renewed(session)
        except KeycloakError as error:
            if self._realm.now() >= session.expires:
                raise  # The cookie stays, and works again once Keycloak does.
            self._retry_at = self._realm.now() + _RETRY_SECONDS
            logger.warning(
                "a session could not be renewed, and goes on with its token: %s", error.log_message
            )
            return session
        if renewed is None:
            self.end(state)
        else:
            state.set_cookies(*self._cookie.renew(renewed, self._header(state)))
        return renewed
