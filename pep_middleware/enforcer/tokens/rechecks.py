"""Rechecks: tokens that are admitted without Keycloak seeing them are confirmed in the background."""

import math
from collections.abc import Callable
from weakref import WeakKeyDictionary

from ...keycloak.errors import InvalidTokenError, KeycloakError, ends_access
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ...runtime.process_state import ProcessState
from ...runtime.scheduler import LATE_RECHECK_SECONDS, RECHECKS_PER_SECOND, Scheduler, threads
from ..observability.log import logger
from . import liveness
from .cache import TokenCache
from .token import Token, invalid

_SOONEST_SECONDS = 1
_WARNING_SECONDS = 60

_warned_of_queue_at: WeakKeyDictionary[Scheduler, dict[str, float]] = WeakKeyDictionary()
"""All tenants share a scheduler's queue, so they share the warning about it."""


class Rechecks(ProcessState):
    """Confirms each token at its first use, and then once in `interval` seconds while it is in use.

    `on_dead` is told of a token that Keycloak no longer accepts. In an outage nothing is concluded.
    """

    def __init__(self, realm: Realm, interval: float, on_dead: Callable[[Token], Flow[None]]) -> None:
        self.realm = realm
        self.interval = interval
        self._on_dead = on_dead
        self._in_use: TokenCache[_TokenInUse] = TokenCache()
        super().__init__()

    def reset(self) -> None:
        self._has_access_ended = False
        """Whether the realm or our client is disabled or deleted. That can be undone."""
        self._own_client_tested_at = -math.inf
        self._warned_at: dict[str, float] = {}

    def note_use(self, token: Token) -> Flow[None]:
        """Keep the token's rechecks going. Raises `Refused` while they find the realm closed."""
        in_use = self._job_for(token)
        in_use.used_at = self.realm.now()
        if in_use.unconfirmed_since is None:
            in_use.unconfirmed_since = in_use.used_at
        yield from self.realm.scheduler.keep_running(in_use)
        if self._has_access_ended:
            raise invalid("The token's realm, or this application's client, is disabled or deleted.")

    def recheck_soon(self, token: Token) -> Flow[None]:
        """Bring a token's recheck forward, because another call has cast doubt on it."""
        in_use = self._job_for(token)
        if self.realm.now() >= in_use.checked_at + _SOONEST_SECONDS:
            in_use.checked_at = -math.inf
            self.realm.scheduler.wake(in_use)
            yield from self.realm.scheduler.keep_running(in_use)

    def stop(self) -> None:
        self._in_use.reset()  # The scheduler holds the jobs only weakly.

    def _job_for(self, token: Token) -> "_TokenInUse":
        in_use = self._in_use.get(token.raw)
        if in_use is None:
            in_use = _TokenInUse(self, token)
            self._in_use.put(token.raw, in_use)
        return in_use

    def recheck(self, token: Token, *, unconfirmed_for: float) -> Flow[None]:
        now = self.realm.now()
        tests_own_client = self._has_access_ended or now >= self._own_client_tested_at + self.interval
        if tests_own_client:
            self._own_client_tested_at = now
        # Many first rechecks at once make a queue too, but those have a whole interval.
        late = min(threads.recheck_delay, unconfirmed_for - self.interval)
        if late > LATE_RECHECK_SECONDS:
            effect = f"withdrawn access lasts longer, since a worker makes {RECHECKS_PER_SECOND} a second"
            for_all_tenants = _warned_of_queue_at.setdefault(self.realm.scheduler, {})
            self._warn(for_all_tenants, "late", f"rechecks are {late:.0f} s late: {effect}")
        try:
            yield from self._ask(token, tests_own_client=tests_own_client)
        except KeycloakError as error:
            if ends_access(error):
                self._has_access_ended = True
            self._warn(self._warned_at, "failed", f"tokens cannot be rechecked: {error.log_message}")
        else:
            if tests_own_client:
                self._has_access_ended = False

    def _ask(self, token: Token, *, tests_own_client: bool) -> Flow[None]:
        try:
            yield from liveness.recheck(self.realm, token, tests_own_client=tests_own_client)
        except InvalidTokenError:
            # Keycloak says the same of a live token that it issued under another host name.
            if token.copy_claims()["iss"] in (yield from self.realm.discover()):
                yield from self._on_dead(token)
            else:
                cause = "were issued under another host name; give Keycloak a fixed one"
                self._warn(
                    self._warned_at, "issuer", f"some tokens cannot be rechecked, because they {cause}"
                )

    def _warn(self, warned_at: dict[str, float], kind: str, message: str) -> None:
        now = self.realm.now()
        if now >= warned_at.get(kind, -math.inf) + _WARNING_SECONDS:
            warned_at[kind] = now
            logger.warning("%s", message)


class _TokenInUse:
    """The job that rechecks one token. It rests once the token has gone unused for an interval."""

    is_recheck = True

    def __init__(self, rechecks: Rechecks, token: Token) -> None:
        self._rechecks = rechecks
        self.token = token
        self.used_at = -math.inf
        self.checked_at = -math.inf
        self.unconfirmed_since: float | None = None
        """Its last recheck, or else its first use. None while it rests."""

    def step(self) -> Flow[float | None]:
        interval = self._rechecks.interval
        now = self._rechecks.realm.now()
        # A little early will do, since the scheduler has another clock. This one may also be set back.
        if not 0 <= now - self.checked_at < 0.95 * interval:
            unconfirmed_for = now - (self.unconfirmed_since or now)
            self.checked_at = self.unconfirmed_since = now
            yield from self._rechecks.recheck(self.token, unconfirmed_for=unconfirmed_for)
        if now >= min(self.used_at + interval, self.token.expires):
            self.unconfirmed_since = None
            return None
        return max(self.checked_at + interval - self._rechecks.realm.now(), 0.0)
