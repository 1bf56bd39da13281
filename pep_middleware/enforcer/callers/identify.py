"""From a request to its caller."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...config.loading import Settings
from ...config.model import Mode
from ...runtime.flows import Flow
from ..decision import Refused
from ..observability import log
from ..request import Request
from ..responses import cors
from ..responses.exchange import Exchange
from ..responses.headers import private_headers
from ..tokens.caller import Anonymous, Caller, Verified
from ..tokens.sources import bearer_token, find_token, token_from_hook
from ..tokens.verifier import Verifier

if TYPE_CHECKING:
    from ..sign_in.sign_in import SignIn


class Callers:
    """Finds a request's token in `Authorization`, `token-sources`, the session or by the hook."""

    def __init__(
        self,
        settings: Settings,
        verifier: Verifier,
        sign_in: "SignIn | None",
        hook: Callable[[Request], Any] | None,
    ) -> None:
        self._settings = settings
        self._verifier = verifier
        self._sign_in = sign_in
        self._hook = hook
        self._private_headers = private_headers(settings.tokens.token_sources)

    def identify(self, exchange: Exchange) -> Flow[Caller]:
        """The caller. A bad token makes them anonymous, since the path may turn out to be public."""
        request = exchange.request
        has_session = False
        try:
            if (raw := bearer_token(request.header("authorization"))) is not None:
                return Verified((yield from self._verifier.verify(raw)))
            raw = find_token(request, self._settings.tokens.token_sources)
            if raw is None and self._sign_in is not None:
                raw = yield from self._sign_in.sessions.access_token(exchange)
                has_session = raw is not None
            if raw is None and self._hook is not None:
                raw = yield from token_from_hook(request, self._hook)
            if raw is None:
                return Anonymous()
            token = yield from self._verifier.verify(raw, checks_audience=not has_session)
            if not has_session:  # A session has its own check.
                cors.check_not_forged(request, token)
        except Exception as error:
            return _anonymous(error, has_session=has_session)
        exchange.headers = self._private_headers
        return Verified(token, has_session)

    def check_origin(self, exchange: Exchange, caller: Verified) -> None:
        """Apply `enable-cors`. Raises `Refused` if the token may not be used from the request's origin."""
        request = exchange.request
        if (
            caller.has_session
            and self._sign_in is not None
            and self._sign_in.addresses.is_own_origin(request)
        ):
            return
        try:
            exchange.headers += cors.check_origin(self._settings.cors, request, caller.token)
        except Refused:
            if self._settings.enforcement.enforcement_mode is not Mode.DISABLED:
                raise


def _anonymous(error: Exception, *, has_session: bool) -> Anonymous:
    """Apart from `identify`, where keeping the error would make a reference cycle through its traceback."""
    refused = log.refusal_for(error)
    return Anonymous(refused.reason, refused.detail, has_session)
