"""When the settings are read, and for how long the copy may be used."""

import math
import threading
import time

from ...config.loading import Settings
from ...config.model import PolicySync
from ...keycloak.errors import KeycloakError, ends_access
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import obtain_token
from ...runtime.flows import Flow
from ..observability import log
from ..observability.log import logger
from ..resources.listing_cache import LARGE_SERVER
from ..shared_cache.store import blocking
from .copy import LocalCopy
from .reading import MAX_RESOURCES, TooManyResourcesError, read_snapshot
from .shared import Head, SharedReads
from .snapshot import EMPTY, Snapshot

_POLL_SECONDS = 0.1
_CLOCK_STEP_SECONDS = 1.0
_LATE_SECONDS = 4.0
_TOO_LARGE_SECONDS = 60.0
_ITEMS_PER_SECOND = LARGE_SERVER / 10
_LOGGED_PROBLEMS = 20


class Refresher:
    """Keeps one copy current. Only one thread may run `step`; any may call `mark_stale`.

    The copy lapses when a read fails, or is overdue as in a process that was frozen or idle. Only an outage
    of the whole server keeps it in use until `max-age`.
    """

    def __init__(
        self,
        settings: Settings,
        config: PolicySync,
        realm: Realm,
        copy: LocalCopy,
        shared: SharedReads | None,
    ) -> None:
        self._realm = realm
        self._copy = copy
        self._shared = shared
        self._is_asked_for = settings.enforcement.policy_sync is not None
        self._clock_skew = settings.tokens.clock_skew_seconds
        self._with_policies = config.policies
        self._interval = config.interval / 1000
        self._max_age = math.inf if config.max_age < 0 else config.max_age / 1000
        self._lock = threading.Lock()
        self._duration = 0.0
        self._stale_at = -math.inf
        self._stepped_at = -math.inf
        self._may_serve_in_an_outage = False
        self._logged_effect = ""
        self._logged: set[str] = set()
        self.due = -math.inf
        self.read_at = -math.inf
        """When the last good read began, by the realm's clock."""
        self.covers_until = -math.inf
        """The copy holds every change from before this time, by this machine's clock."""
        self.failures = 0
        self.failures_in_a_row = 0
        self.last_failure = ""

    def mark_stale(self, *, is_certain: bool) -> None:
        """Stop using the copy until the next read, because something has or may have changed."""
        with self._lock:
            self._stale_at = time.time()
            self._may_serve_in_an_outage &= not is_certain
            self._copy.usable_until = -math.inf
            if not self.failures_in_a_row:
                self.due = min(self.due, self._soonest)

    def step(self) -> Flow[None]:
        """Bring the copy up to date, if that is due. It never raises."""
        now = self._realm.now()
        if now < self._stepped_at - _CLOCK_STEP_SECONDS:  # The clock was set back, so no age can be told.
            self.mark_stale(is_certain=True)
            self.read_at = self.due = -math.inf
        self._stepped_at = now
        if now < self.due:
            return
        with self._lock:
            if now < min(self._copy.usable_until, self.due + _LATE_SECONDS):
                # The read and the call after it may each time out before an outage is known.
                self._allow_until(self.due + 2 * self._realm.transport.timeout)
        try:
            if not (self._shared is not None and (yield from self._follow(self._shared))):
                yield from self._read()
        except Exception as error:
            yield from self._fail(error)

    @property
    def _period(self) -> float:
        """From one read's start to the next. It grows with the server's size, never with a slow moment."""
        snapshot = self._copy.snapshot
        size = len(snapshot.resources) + len(snapshot.policies)
        return max(self._interval, min(size / _ITEMS_PER_SECOND, self._max_age / 2))

    @property
    def _soonest(self) -> float:
        """When a read that is wanted at once may start."""
        return self.read_at + min(10 * self._duration, self._period)

    def _follow(self, shared: SharedReads) -> Flow[bool]:
        """Take another worker's read, or wait for one. False if this worker is to read."""
        head, now = (yield from blocking(shared.head)), self._realm.now()
        if head is None or self._copy.snapshot is EMPTY or self._earliest(head) <= self._stale_at:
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
        return head.read_at - self._clock_skew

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
        limit = MAX_RESOURCES if self._is_asked_for else LARGE_SERVER
        snapshot = yield from read_snapshot(
            self._realm, earlier, with_policies=self._with_policies, limit=limit
        )
        self._duration = max(self._realm.now() - read_at, 0)
        return read_at, snapshot.compared_with(earlier)

    def _publish(self, snapshot: Snapshot, read_at: float, covers_until: float) -> None:
        copy = self._copy
        # A change stays on record until no worker's read can lack it.
        is_new = copy.publish(snapshot, covers_until - (self._clock_skew if self._shared else 0))
        if self.failures_in_a_row and self._is_asked_for:
            logger.warning("policy-sync reads the settings again")
        with self._lock:
            self.read_at = read_at
            self.covers_until = covers_until
            self.failures_in_a_row = 0
            self.last_failure = self._logged_effect = ""
            if self._stale_at < covers_until:
                # Even the slowest server gets a short pause.
                self.due = read_at + max(self._period, min(2 * self._duration, self._duration + 1))
                self._may_serve_in_an_outage = True
                self._allow_until(self.due)
            else:
                self.due = self._soonest
        if is_new:
            self._log_problems()

    def _allow_until(self, due: float) -> None:
        self._copy.usable_until = min(due + _LATE_SECONDS, self.read_at + self._max_age)

    def _fail(self, error: Exception) -> Flow[None]:
        is_outage = isinstance(error, KeycloakError) and (yield from self._outage()) is not None
        self.failures += 1
        self.failures_in_a_row += 1
        is_too_large = isinstance(error, TooManyResourcesError)
        pause = min(2 ** min(self.failures_in_a_row - 1, 10), self._period)
        self.due = self._realm.now() + (_TOO_LARGE_SECONDS if is_too_large else pause)
        with self._lock:
            if is_outage and self._may_serve_in_an_outage:
                self._allow_until(self.due)
            else:
                self._copy.usable_until = -math.inf
        self._log_failure(error)

    def _outage(self) -> Flow[KeycloakError | None]:
        """The token endpoint's failure, if the server cannot be asked for decisions either."""
        try:
            yield from obtain_token(self._realm)
        except KeycloakError as error:
            return None if ends_access(error) else error
        return None

    def _log_failure(self, error: Exception) -> None:
        """Say once what a run of failures leads to."""
        is_known = isinstance(error, KeycloakError | TooManyResourcesError)
        cause = error.log_message if isinstance(error, KeycloakError) else str(error)
        self.last_failure = cause if is_known else f"{type(error).__name__} was raised"
        serves = self._realm.now() < self._copy.usable_until
        if self._is_asked_for:
            effect = "the copy serves until 'max-age'" if serves else "Keycloak decides"
            message = f"policy-sync cannot read the settings, so {effect}"
        else:
            message = "the resources cannot be copied, so " + (
                "the last copy serves" if serves else "they are looked up"
            )
        if message == self._logged_effect:
            return
        self._logged_effect = message
        if not is_known:
            log.failure(message, error)
        elif self._is_asked_for or not isinstance(error, TooManyResourcesError):
            logger.warning("%s: %s", message, cause)
        else:
            logger.info("%s: %s", message, cause)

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
