"""Whether the session behind a verified token is still alive."""

from collections.abc import Callable, Sequence

from ...config.loading import Settings
from ...config.model import TokenValidation
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..permissions.cache import Grants
from ..request.base import Request, parse_pairs
from ..request.values import RequestValues
from ..shared_cache.cache import SharedCache
from ..state import EvaluationState
from .logouts import Logout, Logouts
from .verifier import MAX_TOKEN_LENGTH, Token, Verifier, invalid


class Sessions:
    def __init__(
        self,
        settings: Settings,
        realm: Realm,
        grants: Grants,
        fleet: SharedCache | None,
        on_logout: Callable[[], None],
    ) -> None:
        self._realm = realm
        self.token_endpoint = grants
        self._fleet = fleet
        self._on_logout = on_logout
        self._always_confirms = settings.tokens.token_validation is TokenValidation.INTROSPECT
        self._logout_path = settings.operations.backchannel_logout_path
        self._clock_skew = settings.tokens.clock_skew_seconds
        self._logouts = Logouts()

    def check(self, token: Token) -> None:
        if self._logout_path is not None and self._logouts.has_ended(token):
            raise invalid("The token's session has been logged out.")

    def confirm(self, case: EvaluationState, token: Token, resources: Sequence[Resource]) -> Flow[None]:
        """Ask the server, if the config says so or a logout may have been missed."""
        if not self._always_confirms:
            if self._logout_path is None:
                return
            vouched_until = self._logouts.vouches_until(token)
            # Keycloak's clock dates the token, and an app's clock, which may be behind, the last loss.
            issued_at = token.issued_at - self._clock_skew
            is_informed = self._fleet is None or issued_at >= self._fleet.informed_since
            if is_informed and self._realm.now() < vouched_until:
                self.check(token)  # Again: a backlog of logouts may have been read since this request began.
                case.rely_until(vouched_until)
                return
        case.rely_until((yield from self.token_endpoint.confirm(token, resources)).expires)

    def end(self, logout: Logout) -> Logout | None:
        """Record a logout. Return it if it was not yet known, else None."""
        if not self._logouts.add(logout, self._realm.now()):
            return None
        self._on_logout()
        return logout

    def is_logout(self, request: Request) -> bool:
        return request.path == self._logout_path and request.method == "POST"

    def receive_logout(self, request: Request, verifier: Verifier) -> Flow[Refused]:
        """Returns the answer to send in the app's place."""
        yield from RequestValues(request).read_body(2 * MAX_TOKEN_LENGTH)
        found = [value for name, value in parse_pairs(request.body) if name == "logout_token"]
        if len(found) != 1:
            return Refused(Reason.BAD_REQUEST, "The form must have one logout_token.")
        try:
            claims, _ = yield from verifier.read_signed(found[0])
            logout = self.end(Logout.from_claims(claims, self._realm.now(), verifier.leeway))
        except Refused as refused:
            return Refused(Reason.BAD_REQUEST, refused.detail)
        if logout is not None and self._fleet is not None:
            yield from self._fleet.announce_logout(logout)
        return Refused(Reason.LOGOUT, "a back-channel logout, answered in the app's place")
