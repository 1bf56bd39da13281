"""When the settings are read, and for how long the copy may be used."""

import math
import threading
import time

from ...config.loading import Settings
from ...config.model import PolicySync
from ...keycloak.errors import KeycloakError, ServerUnavailableError, ends_access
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
_IDLE_SECONDS = 20.0  # A read that is this late was not tried at all.
_TOO_LARGE_SECONDS = 60.0
_ITEMS_PER_SECOND = LARGE_SERVER / 10
_LOGGED_PROBLEMS = 20


class Refresher:
    """Keeps one copy current. Only one thread may run `step`; any may call `mark_stale`.

    The copy lapses when a read fails, or is overdue as in a process that was frozen or idle. Only an outage
    of the whole server keeps it in use until `max-age`, or replaces it with a later one from Redis.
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
        self._changed_at = -math.inf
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
        self.is_too_large = False
        """Whether the latest read found too many resources to copy."""

    @property
    def awaits_first_copy(self) -> bool:
        return self._copy.snapshot is EMPTY and not self.is_too_large

    @property
    def may_fall_back(self) -> bool:
        """Whether a read that meets an outage may find a copy to go on with, here or in Redis."""
        if self._may_serve_in_an_outage and self._realm.now() < self.read_at + self._max_age:
            return True
        is_failing_now = self.failures_in_a_row > 0 and self._realm.now() < self.due + _IDLE_SECONDS
        return self._shared is not None and not is_failing_now

    def mark_stale(self, *, is_certain: bool) -> None:
        """Stop using the copy until the next read, because something has or may have changed."""
        with self._lock:
            self._stale_at = time.time()
            if is_certain:
                self._changed_at = self._stale_at
                self._may_serve_in_an_outage = False
            if is_certain or not self.failures_in_a_row:  # In an outage there is nothing better to use.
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
            # Another server may have a realm and a client of the same names.
            if snapshot is None or snapshot.server.id != self._copy.snapshot.server.id:
                return False
            self._duration = head.duration
            self._publish(snapshot, min(head.read_at, now), self._earliest(head))
            return True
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
            self.is_too_large = False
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
        outage = None
        if isinstance(error, KeycloakError):
            outage = yield from self._outage()
        if isinstance(outage, ServerUnavailableError) and self._shared is not None:
            yield from self._take_last_read(self._shared)
        self.failures += 1
        self.failures_in_a_row += 1
        self.is_too_large = isinstance(error, TooManyResourcesError)
        pause = min(2 ** min(self.failures_in_a_row - 1, 10), self._period)
        self.due = self._realm.now() + (_TOO_LARGE_SECONDS if self.is_too_large else pause)
        with self._lock:
            if outage is not None and self._may_serve_in_an_outage:
                self._allow_until(self.due)
            else:
                self._copy.usable_until = -math.inf
        self._log_failure(error)

    def _take_last_read(self, shared: SharedReads) -> Flow[None]:
        """Take the last read that any worker made before an outage, with the changes announced since."""
        head = yield from blocking(shared.head)
        if head is None or head.read_at <= self.read_at or self._earliest(head) <= self._changed_at:
            return
        now = self._realm.now()
        covers_until = self._earliest(head)
        if not covers_until <= now < head.read_at + self._max_age:
            return
        if not (yield from blocking(lambda: shared.is_from_our_server(head))):
            return
        changes = yield from blocking(lambda: shared.changes_since(covers_until))
        if changes is None:
            return
        snapshot = yield from blocking(lambda: shared.fetch(head, self._copy.snapshot))
        if snapshot is None:
            return
        is_new = self._copy.publish(snapshot, covers_until - self._clock_skew)
        for change in changes:
            if not self._copy.has_change_of(change.id):
                self._copy.apply(change)
        with self._lock:
            self.read_at = min(head.read_at, now)
            self.covers_until = covers_until
            self._may_serve_in_an_outage = self._changed_at < covers_until
        if is_new:
            self._log_problems()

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
