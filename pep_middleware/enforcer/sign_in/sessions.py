"""The pipeline's step for a request that brings the session cookie."""

from ...keycloak.errors import KeycloakError
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..observability.log import logger
from ..request.parsing import SAFE_METHODS
from ..responses.cors import check_not_remade
from ..responses.exchange import Exchange
from .addresses import Addresses
from .renewal import Renewals
from .session import Session, SessionCookie

_RETRY_SECONDS = 2


class BrowserSessions:
    """Gives a request's access token, renewed if that is due."""

    def __init__(self, realm: Realm, addresses: Addresses, cookie: SessionCookie, renewals: Renewals) -> None:
        self._realm, self._addresses = realm, addresses
        self._cookie, self._renewals = cookie, renewals
        self._retry_at = 0.0

    def read(self, exchange: Exchange) -> Session | None:
        return self._cookie.read(self._header(exchange), self._realm.now())

    def access_token(self, exchange: Exchange) -> Flow[str | None]:
        """None if there is no session. Raises `Refused` if another origin may have forged the request."""
        request = exchange.request
        if (session := self.read(exchange)) is None:
            return None
        if request.method not in SAFE_METHODS or request.is_websocket:
            self.check_origin(exchange)
            check_not_remade(request)
        if (
            self._realm.now() >= session.renew_at
            and (session := (yield from self._renew(exchange, session))) is None
        ):
            return None
        return session.access_token

    def check_origin(self, exchange: Exchange) -> None:
        if not self._addresses.is_own_origin(exchange.request):
            detail = f"it rests on the session cookie, and its origin is not {self._addresses.origin}"
            raise Refused(Reason.ORIGIN_NOT_ALLOWED, detail)

    def start(self, exchange: Exchange, session: Session) -> None:
        exchange.set_cookies(*self._cookie.start(session, self._header(exchange)))

    def end(self, exchange: Exchange) -> None:
        # Also the parts that this response was about to set.
        pending = [each for each in exchange.cookies if each.startswith(self._cookie.prefix)]
        exchange.cookies = tuple(each for each in exchange.cookies if each not in pending)
        exchange.set_cookies(*self._cookie.clear(self._header(exchange)))

    def _header(self, exchange: Exchange) -> str:
        return exchange.request.header("cookie") or ""

    def _renew(self, exchange: Exchange, session: Session) -> Flow[Session | None]:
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
            self.end(exchange)
        else:
            exchange.set_cookies(*self._cookie.renew(renewed, self._header(exchange)))
        return renewed
