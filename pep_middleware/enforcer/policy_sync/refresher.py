"""When the settings are read, and for how long the copy may be used."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from ...config.model import PolicySync
from ...keycloak.errors import KeycloakError, ServerUnavailableError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import obtain_token
from ...runtime.flows import Flow
from ..observability import log
from ..observability.log import logger
from ..shared_cache.store import blocking
from .copy import LocalCopy
from .reading import TooManyResourcesError, read_snapshot
from .shared import Head, SharedReads
from .snapshot import EMPTY, Snapshot

_POLL_SECONDS = 0.1
_CLOCK_STEP_SECONDS = 1.0
_LOGGED_PROBLEMS = 20


class Timing(NamedTuple):
    """In seconds: how late a read may be before the copy lapses, and how far workers' clocks may differ."""

    patience: float
    clock_skew: float


class Refresher:
    """Keeps one copy current. Only one thread may run `step`; any may call `distrust`.

    The copy lapses when a read fails, or is long overdue as in a process that was frozen. Only an outage of
    the whole server keeps it in use until `max-age`.
    """

    def __init__(
        self,
        config: PolicySync,
        timing: Timing,
        realm: Realm,
        copy: LocalCopy,
        shared: SharedReads | None,
        on_stale: Callable[[], None],
    ) -> None:
        self._realm, self._copy, self._shared, self._on_stale = realm, copy, shared, on_stale
        self._timing, self._with_policies = timing, config.policies
        self._interval = config.interval / 1000
        self._max_age = math.inf if config.max_age < 0 else config.max_age / 1000
        self._duration = self._last_duration = 0.0
        self._lock = threading.Lock()
        self._distrusted_at = self._stepped_at = -math.inf
        self._logged_effect = ""
        self._may_serve_in_an_outage = False
        self._logged: set[str] = set()
        self.due = -math.inf
        self.read_at = -math.inf
        """When the last good read began, by the realm's clock."""
        self.covers_until = -math.inf
        """The copy holds every change from before this time, by this machine's clock."""
        self.failures = self.failures_in_a_row = 0
        self.last_failure = ""

    def distrust(self, *, is_certain: bool) -> None:
        """Something has or may have changed, so the copy rests until a later read."""
        with self._lock:
            self._distrusted_at = time.time()
            self._may_serve_in_an_outage &= not is_certain
            self._copy.usable_until = -math.inf
            if not self.failures_in_a_row:
                self.due = min(self.due, self._soonest)

    def step(self) -> Flow[None]:
        """Bring the copy up to date, if that is due. It never raises."""
        before, self._stepped_at = self._stepped_at, self._realm.now()
        if self._stepped_at < before - _CLOCK_STEP_SECONDS:  # It was set back, so no age can be told.
            self.distrust(is_certain=True)
            self.read_at = self.due = -math.inf
            self._on_stale()
        if self._stepped_at < self.due:
            return
        try:
            if not (self._shared is not None and (yield from self._follow(self._shared))):
                yield from self._read()
        except Exception as error:
            yield from self._fail(error)

    @property
    def _period(self) -> float:
        """From one read's start to the next. Reading takes at most a tenth of it, if `max-age` allows."""
        return self._duration + max(self._interval, min(9 * self._duration, self._max_age / 2))

    @property
    def _soonest(self) -> float:
        """When a read that is wanted at once may start."""
        return self.read_at + 10 * self._duration if self._timing.patience else -math.inf

    def _follow(self, shared: SharedReads) -> Flow[bool]:
        """Take another worker's read, or wait for one. False if this worker is to read."""
        head, now = (yield from blocking(shared.head)), self._realm.now()
        if head is None or self._copy.snapshot is EMPTY or self._earliest(head) <= self._distrusted_at:
            return False
        if self.read_at < head.read_at and self._earliest(head) <= now < head.read_at + self._period:
            snapshot = yield from blocking(lambda: shared.fetch(head, self._copy.snapshot))
            if snapshot is not None:
                self._duration = head.duration
                self._publish(snapshot, min(head.read_at, now), self._earliest(head))
            return snapshot is not None
        is_overdue = now > self.read_at + self._period + 2 + 3 * self._duration
        if is_overdue or (yield from blocking(lambda: shared.take_turn(head))):
            return False
        self.due = now + _POLL_SECONDS
        return True

    def _earliest(self, head: Head) -> float:
        return head.read_at - self._timing.clock_skew

    def _read(self) -> Flow[None]:
        """Read, and if anything has changed read again, so that only the latest changes are unsettled."""
        began, current = time.time(), self._copy.snapshot
        read_at, snapshot = yield from self._read_once(current)
        if not snapshot.is_settled or current is EMPTY:
            read_at, snapshot = yield from self._read_once(snapshot)
        elif current.is_settled:
            snapshot = current
        self._publish(snapshot, read_at, began)
        if (shared := self._shared) is not None:
            yield from blocking(lambda: shared.offer(snapshot, read_at, self._duration))

    def _read_once(self, earlier: Snapshot) -> Flow[tuple[float, Snapshot]]:
        read_at = self._realm.now()
        snapshot = yield from read_snapshot(self._realm, earlier, with_policies=self._with_policies)
        duration = max(self._realm.now() - read_at, 0)
        # The lesser of two, so that one read in a frozen process does not put off the next.
        self._duration, self._last_duration = min(duration, self._last_duration), duration
        return read_at, snapshot.compared_with(earlier)

    def _publish(self, snapshot: Snapshot, read_at: float, covers_until: float) -> None:
        copy = self._copy
        # A change stays on record until no worker's read can lack it.
        is_new = copy.publish(snapshot, covers_until - (self._timing.clock_skew if self._shared else 0))
        if is_new:
            self._on_stale()
        if self.failures_in_a_row:
            logger.warning("policy-sync reads the settings again")
        with self._lock:
            self.read_at, self.covers_until = read_at, covers_until
            self.failures_in_a_row, self.last_failure, self._logged_effect = 0, "", ""
            if self._distrusted_at < covers_until:
                self.due, self._may_serve_in_an_outage = read_at + self._period, True
                self._allow_until(self.due)
            else:
                self.due = self._soonest
        if is_new:
            self._log_problems()

    def _allow_until(self, due: float) -> None:
        lateness = self._timing.patience and self._timing.patience + 6 * self._duration
        self._copy.usable_until = min(due + lateness, self.read_at + self._max_age)

    def _fail(self, error: Exception) -> Flow[None]:
        is_outage = isinstance(error, ServerUnavailableError) and (yield from self._outage()) is not None
        self.failures += 1
        self.failures_in_a_row += 1
        self.due = self._realm.now() + min(2 ** min(self.failures_in_a_row - 1, 10), self._period)
        with self._lock:
            if is_outage and self._may_serve_in_an_outage:
                self._allow_until(self.due)
            else:
                self._copy.usable_until = -math.inf
        serves = self._realm.now() < self._copy.usable_until
        is_known = isinstance(error, KeycloakError | TooManyResourcesError)
        cause = error.log_message if isinstance(error, KeycloakError) else str(error)
        self.last_failure = cause if is_known else f"{type(error).__name__} was raised"
        effect = "the copy serves until 'max-age'" if serves else "Keycloak decides"
        if effect == self._logged_effect:
            return
        self._logged_effect = effect
        if not serves:
            self._on_stale()
        if is_known:
            logger.warning("policy-sync cannot read the settings, so %s: %s", effect, cause)
        else:
            log.failure(f"policy-sync cannot read the settings, so {effect}", error)

    def _outage(self) -> Flow[KeycloakError | None]:
        """The token endpoint's failure, if the server cannot be asked for decisions either."""
        try:
            yield from obtain_token(self._realm)
        except KeycloakError as error:
            return error if isinstance(error, ServerUnavailableError) else None
        return None

    def _log_problems(self) -> None:
        """Say once what keeps decisions at the server."""
        copy = self._copy
        problems = set(copy.policies.problems.values()) if copy.policies else set()
        if self._with_policies and copy.snapshot.server.problem:
            problems.add(copy.snapshot.server.problem)
        new, self._logged = sorted(problems - self._logged), problems
        for problem in new[:_LOGGED_PROBLEMS]:
            logger.warning("policy-sync leaves decisions to Keycloak: %s", problem)
        if len(new) > _LOGGED_PROBLEMS:
            logger.warning(
                "policy-sync has %d more such causes; run 'check --server'", len(new) - _LOGGED_PROBLEMS
            )
