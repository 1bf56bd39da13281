"""Whether the session behind a verified token is still alive."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...config.loading import Settings
from ...config.model import DecisionCache, TokenValidation
from ...keycloak.errors import KeycloakError
from ...keycloak.events import Logout
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import entitlements, introspect, is_unknown_name_error
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry, TtlCache
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..request.parsing import parse_pairs
from ..request.recorded import RecordedRequest
from ..shared_cache.cache import SharedCache
from .logouts import Logouts, read_logout
from .verifier import MAX_TOKEN_LENGTH, Token, Verifier, invalid

# Keycloak checks the token before it finds that there is no such resource, and evaluates nothing.
_NO_RESOURCE = "pep-middleware-token-check"


@dataclass(frozen=True, slots=True)
class ReuseLimits:
    """How many of the server's answers about tokens are kept, and for how many seconds: `decision-cache`."""

    capacity: int
    lifespan: float

    @classmethod
    def of(cls, settings: Settings) -> ReuseLimits:
        introspects = settings.tokens.token_validation is TokenValidation.INTROSPECT
        # Whoever asks for introspection wants a logout to count at once, unless they say otherwise.
        default = DecisionCache(lifespan=0) if introspects else DecisionCache()
        cache = settings.enforcement.decision_cache or default
        return (
            cls(cache.max_entries, cache.lifespan / 1000)
            if cache.max_entries and cache.lifespan
            else cls(0, 0)
        )

    def expiry(self, token: Token, asked_at: float) -> float:
        return min(asked_at + self.lifespan, token.expires)


class Sessions:
    """Receives back-channel logouts, and asks the server wherever one may have been missed."""

    def __init__(
        self,
        settings: Settings,
        realm: Realm,
        shared_cache: SharedCache | None,
        on_logout: Callable[[], None],
    ) -> None:
        self._realm = realm
        self._shared_cache = shared_cache
        self._on_logout = on_logout
        self._always_confirms = settings.tokens.token_validation is TokenValidation.INTROSPECT
        self._logout_path = settings.operations.backchannel_logout_path
        self._hears_of_logouts = self._logout_path is not None or settings.browsers.sign_in is not None
        self._clock_skew = settings.tokens.clock_skew_seconds
        self._logouts = Logouts()
        self._limits = ReuseLimits.of(settings)
        self._confirmed = TtlCache(realm, self._limits.capacity)

    def check(self, token: Token) -> None:
        """Raises `Refused` if the token's session is known to have ended."""
        if self._hears_of_logouts and self._logouts.has_ended(token):
            raise invalid("The token's session has been logged out.")

    def confirm(self, token: Token, resources: Sequence[Resource]) -> Flow[CacheEntry[bool]]:
        """Raises unless the session is alive. Asks under `INTROSPECT`, or if a logout may be missing."""
        if known_until := self.alive_until(token):
            return CacheEntry(True, known_until)
        self.check(token)  # Again: a backlog of logouts may have been read since this request began.
        return (yield from self._confirmed.get(token.digest, lambda: self._ask(token, resources)))

    def alive_until(self, token: Token) -> float:
        """Until when the session counts as alive with no call, unless a logout comes. 0 if it does not."""
        if self._always_confirms:
            return 0
        if self._logout_path is None:
            return 0 if self._hears_of_logouts and self._logouts.has_ended(token) else math.inf
        known_until = self._logouts.is_complete_until(token)
        # Keycloak's clock dates the token, and an app's clock, which may be behind, the last loss.
        issued_at = token.issued_at - self._clock_skew
        is_informed = self._shared_cache is None or issued_at >= self._shared_cache.informed_since
        is_alive = is_informed and self._realm.now() < known_until and not self._logouts.has_ended(token)
        return known_until if is_alive else 0

    def forget_confirmations(self) -> None:
        self._confirmed.clear()

    def end(self, logout: Logout) -> Logout | None:
        """Record a logout. Return it if it was not yet known, else None."""
        if not self._logouts.add(logout, self._realm.now()):
            return None
        self._on_logout()
        return logout

    def is_logout(self, request: RecordedRequest) -> bool:
        return request.method == "POST" and self._logout_path is not None and request.is_at(self._logout_path)

    def receive_logout(self, request: RecordedRequest, verifier: Verifier) -> Flow[None]:
        """Record and publish the request's logout. Raises `Refused` if it is not a valid one."""
        form = parse_pairs((yield from request.read_body(2 * MAX_TOKEN_LENGTH)))
        found = [value for name, value in form if name == "logout_token"]
        if len(found) != 1:
            raise Refused(Reason.BAD_REQUEST, "The form must have one logout_token.")
        try:
            claims, _ = yield from verifier.read_signed(found[0])
            logout = read_logout(claims, self._realm.now(), self._clock_skew)
        except Refused as refused:
            raise Refused(Reason.BAD_REQUEST, refused.detail) from None
        yield from self.publish(logout)

    def publish(self, logout: Logout) -> Flow[None]:
        """Record a logout, and tell the other workers if it is new."""
        if self.end(logout) is not None and self._shared_cache is not None:
            yield from self._shared_cache.announce_logout(logout)

    def _ask(self, token: Token, resources: Sequence[Resource]) -> Flow[CacheEntry[bool]]:
        expires = self._limits.expiry(token, self._realm.now())
        if token.is_addressed_to_us:
            if not (yield from introspect(self._realm, token.raw)).active:
                raise invalid("The token is no longer active.")
        else:
            # Introspection would call it inactive. The token endpoint raises for a dead one.
            try:
                yield from entitlements(
                    self._realm, token.raw, [each.id for each in resources] or [_NO_RESOURCE]
                )
            except KeycloakError as error:
                if not is_unknown_name_error(error):
                    raise
        return CacheEntry(True, expires)
