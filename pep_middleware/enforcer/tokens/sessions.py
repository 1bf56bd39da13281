"""Whether the session behind a verified token is still alive."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ...config.loading import Settings
from ...config.model import DecisionCache, TokenValidation
from ...keycloak.errors import CredentialsRefusedError, ServerUnavailableError
from ...keycloak.events import Logout
from ...keycloak.realm import Realm
from ...runtime.caches import CacheEntry, TtlCache
from ...runtime.flows import Flow
from ..shared_cache.cache import SharedCache
from . import liveness
from .logouts import Logouts
from .rechecks import Rechecks
from .token import Token
from .verifier import Verifier

_BRIEF_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class ReuseLimits:
    """How many of the server's answers about tokens are kept, and for how many seconds: `decision-cache`."""

    capacity: int
    lifespan: float

    @classmethod
    def of(cls, settings: Settings) -> Self:
        introspects = settings.tokens.token_validation is TokenValidation.INTROSPECT
        # Whoever asks for introspection wants a logout to count at once, unless they say otherwise.
        default = DecisionCache(lifespan=0) if introspects else DecisionCache()
        cache = settings.enforcement.decision_cache or default
        if not cache.max_entries or not cache.lifespan:
            return cls(0, 0)
        return cls(cache.max_entries, cache.lifespan / 1000)

    def expiry(self, token: Token, asked_at: float) -> float:
        return min(asked_at + self.lifespan, token.expires)


class Sessions:
    """The session check, which every admission of a token passes, and what it learns from."""

    def __init__(
        self,
        settings: Settings,
        realm: Realm,
        verifier: Verifier,
        logouts: Logouts,
        shared_cache: SharedCache | None,
    ) -> None:
        self._realm = realm
        self._verifier = verifier
        self._logouts = logouts
        self._shared_cache = shared_cache
        self._always_confirms = settings.tokens.token_validation is TokenValidation.INTROSPECT
        self._receives_logouts = settings.operations.backchannel_logout_path is not None
        self._signs_out = settings.browsers.sign_in is not None
        self._clock_skew = settings.tokens.clock_skew_seconds
        self._limits = ReuseLimits.of(settings)
        self._confirmed = TtlCache(realm, self._limits.capacity)
        self._rechecks: Rechecks | None = None
        if interval := settings.tokens.recheck_interval:
            self._rechecks = Rechecks(realm, interval / 1000, on_dead=self._on_dead)

    def check(self, token: Token, *, is_confirmed: bool, may_wait: bool = True) -> Flow[None]:
        """Raises unless the token may be taken to be alive.

        `is_confirmed` says that Keycloak has just seen it. Otherwise it is asked: now under `INTROSPECT` or
        if a logout may be missing, unless `may_wait` is false, and else in the background.
        """
        self._logouts.check(token)
        if may_wait and self._cannot_hear_of_sign_outs:
            yield from self._confirm_briefly(token)
        if is_confirmed:
            return
        if may_wait and (self._always_confirms or self._may_lack_logout(token)):
            yield from self._confirmed.get(token.digest, lambda: self._confirm(token))
            return
        if may_wait and self._signs_out and not self._is_informed_about(token):
            yield from self._confirm_unless_down(token)
        if self._rechecks is not None:
            yield from self._rechecks.note_use(token)
            self._logouts.check(token)  # Under a stand-in, the recheck has been made by now.

    def recheck_soon(self, token: Token) -> Flow[None]:
        """Act on a sign that the token may be dead."""
        if self._rechecks is not None:
            yield from self._rechecks.recheck_soon(token)

    def stop(self) -> None:
        if self._rechecks is not None:
            self._rechecks.stop()

    def forget_confirmations(self) -> None:
        self._confirmed.clear()

    def end(self, logout: Logout) -> Flow[None]:
        """Record a logout, and tell the other workers if it is new."""
        if self._logouts.add(logout, self._realm.now()) and self._shared_cache is not None:
            yield from self._shared_cache.announce_logout(logout)

    @property
    def _cannot_hear_of_sign_outs(self) -> bool:
        """Whether a cached answer could outlast a sign-out at another worker."""
        if self._shared_cache is None or not self._limits.capacity:
            return False
        return self._signs_out and self._shared_cache.is_failing

    def _may_lack_logout(self, token: Token) -> bool:
        """Whether a back-channel logout of the token may have been forgotten, or lost on its way here."""
        if not self._receives_logouts:
            return False
        is_remembered = self._realm.now() < self._logouts.is_complete_until(token)
        return not (is_remembered and self._is_informed_about(token))

    def _is_informed_about(self, token: Token) -> bool:
        # Keycloak's clock dates the token, and an app's clock, which may be behind, the last loss.
        issued_at = token.issued_at - self._clock_skew
        return self._shared_cache is None or issued_at >= self._shared_cache.informed_since

    def _confirm(self, token: Token) -> Flow[CacheEntry[bool]]:
        expires = self._limits.expiry(token, self._realm.now())
        yield from liveness.confirm(self._realm, token)
        return CacheEntry(True, expires)

    def _confirm_unless_down(self, token: Token) -> Flow[None]:
        """Another worker may have signed the user out, and failed to say so."""
        with suppress(ServerUnavailableError, CredentialsRefusedError):
            yield from self._confirmed.get(token.digest, lambda: self._confirm(token))

    def _confirm_briefly(self, token: Token) -> Flow[None]:
        def confirm() -> Flow[CacheEntry[bool]]:
            yield from liveness.confirm(self._realm, token)
            return CacheEntry(True, self._realm.now() + _BRIEF_SECONDS)

        with suppress(ServerUnavailableError, CredentialsRefusedError):
            yield from self._confirmed.get((token.digest, "briefly"), confirm)

    def _on_dead(self, token: Token) -> Flow[None]:
        yield from self.end(Logout("token", token.digest, self._realm.now()))
        # Its key may have been removed, and whoever has that key can make more tokens.
        yield from self._verifier.keys.refresh()
