"""The shared cache: the grants, resource changes and logouts that one app's workers exchange in Redis.

Before deciding, a worker polls Redis, at most every 250 ms. So there is no subscription to lose, and a
worker that was idle or has just started is as well informed as any other.

| Key | Holds |
|---|---|
| `logouts` | The event stream |
| `since` | The time of the last known loss of events. Moving it makes all workers distrust what is older. |
| `primary` | The server that Sentinel or Cluster last named. Another may lack the latest events. |
| `generation` | Never written. Where it exists, the names of the stored grants depend on it. |
| `grant:…` | One grant, and the last event that its worker had read when it asked Keycloak |
| `once:…` | The lock on renewing one browser's session, and then the renewed session |
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from ...config.loading import Settings
from ...keycloak.events import Logout, ResourceChange
from ...runtime import process_state
from ...runtime.flows import Flow
from ...runtime.process_state import ProcessState
from ...runtime.scheduler import ThreadScheduler
from ...runtime.single_flight import SingleFlight
from .change_index import ChangeIndex
from .cipher import Cipher
from .events import BATCH, EntryId, Event, EventStream, Outbox, is_recent, parse_id
from .once import once
from .store import blocking, store_for

T = TypeVar("T")

_FRESH_SECONDS = 0.25
_RETRY_SECONDS = 0.5
_YIELD_SECONDS = 0.05  # Between the batches of a backlog, so that requests get the interpreter.

_SALT_BYTES = 24

# Not the usual scheduler, whose threads may all be waiting for Keycloak when a logout has to be sent.
_scheduler = ThreadScheduler()
# A scheduler holds its jobs weakly, but a config that has been replaced must still send its events.
_at_work: set["SharedCache"] = set()


class Listener(Protocol):
    def on_change(self, *, is_certain: bool) -> None: ...

    def on_resource_change(self, change: ResourceChange) -> None: ...

    def on_logout(self, logout: Logout) -> None: ...


@dataclass(frozen=True, slots=True)
class GrantKey:
    name: str
    resource_ids: tuple[str, ...]
    last_event: EntryId


class SharedCache(ProcessState):
    """One config's part of the store. It is also the job that polls when no request should wait."""

    is_recheck = False

    def __init__(self, settings: Settings, url: str, listener: Listener) -> None:
        self._store = store_for(url, "events")
        self._cipher = Cipher(settings)
        self._listener = listener
        self._single_flight = SingleFlight()
        self._salt_name = self._cipher.name("generation")
        self._primary_name = self._cipher.name("primary")
        self._since_name = self._cipher.name("since")
        super().__init__()

    def reset(self) -> None:
        self._is_on = process_state.stand_in is None  # A test must not reach the app's real store.
        self._fresh_until = 0.0 if self._is_on else math.inf
        """On the monotonic clock."""
        self._salt = ""
        self._primary: str | None = None
        self._reported_outages = self._store.outages
        self._has_missed_poll = False
        self._since: float | None = None
        self._stream = EventStream(self._cipher)
        self._outbox = Outbox()
        self._changes = ChangeIndex()
        self._last_applied: EntryId = (0, 0)
        self._has_backlog = False
        self._has_skipped_changes = False
        self._needs_timestamp = False
        self._lock = threading.Lock()
        _at_work.discard(self)

    @property
    def informed_since(self) -> float:
        """The time, on an app's clock, after which this worker knows every logout. Infinite if it lags."""
        if not self._is_on:
            return -math.inf
        return math.inf if self._since is None or self._is_lagging else self._since

    @property
    def _is_lagging(self) -> bool:
        return self.is_failing or self._has_backlog

    @property
    def is_failing(self) -> bool:
        """Whether Redis is out of reach, or was at this config's last poll."""
        return self._store.is_failing or self._has_missed_poll

    def catch_up(self) -> Flow[None]:
        if time.monotonic() < self._fresh_until:
            return
        if self._is_lagging:
            self._has_missed_poll |= self._store.is_failing  # Another config may be the first to reconnect.
            self._fresh_until = time.monotonic() + _FRESH_SECONDS
        else:
            yield from self._single_flight.run("poll", lambda: blocking(self._poll))
        if self._is_lagging:
            self._poll_in_background()  # No request waits for a failing store, or for a backlog.

    def grant_key(self, resource_ids: tuple[str, ...], identity: tuple[Any, ...]) -> GrantKey | None:
        """The key for `find` and `offer`, taken before Keycloak is asked. None if nothing can be shared."""
        if not self._is_on or self._since is None or self._is_lagging:
            return None
        name = self._cipher.name("grant", [self._salt, self._since, identity])
        return GrantKey(name, resource_ids, self._last_applied)

    def find(self, key: GrantKey) -> Flow[Any]:
        sealed = yield from blocking(lambda: self._store.attempt(lambda redis: redis.get(key.name)))
        if (opened := self._cipher.decrypt(key.name, sealed)) is None or self._outbox.may_hold_change:
            return None
        last_event, value = opened
        return None if self._changes.has_changed(key.resource_ids, after=tuple(last_event)) else value

    def offer(self, key: GrantKey, value: Any, seconds: float) -> Flow[None]:
        if not self._store.is_failing and (millis := int(seconds * 1000)) > 0:
            name, sealed = key.name, self._cipher.encrypt(key.name, [key.last_event, value])
            yield from blocking(lambda: self._store.attempt(lambda redis: redis.set(name, sealed, px=millis)))

    def once(self, key: str, start: Callable[[], Flow[T]], timeout: float, kept_seconds: float) -> Flow[T]:
        """Run a flow in one worker only, and keep its result for the others. May raise `StoreDownError`."""
        return once(self._store, self._cipher, key, start, timeout, kept_seconds) if self._is_on else start()

    def announce_change(self, change: ResourceChange | None) -> None:
        """Publish a change of one resource, or with None of any. Never blocks: async handlers call it too."""
        if self._is_on:
            self._outbox.put(change)
            self._poll_in_background()

    def announce_logout(self, logout: Logout) -> Flow[None]:
        if self._is_on:
            self._outbox.put(logout)
            if not self.is_failing:
                yield from blocking(self._poll)
            if self._has_work:
                self._poll_in_background()

    @property
    def _has_work(self) -> bool:
        return not self._outbox.is_empty or (self._has_backlog and not self.is_failing)

    def _poll_in_background(self) -> None:
        _at_work.add(self)
        _scheduler.wake(self)

    def step(self) -> Flow[float | None]:
        yield from blocking(self._poll)
        _at_work.discard(self)  # Before the test, or an event that is queued meanwhile could be missed.
        if not self._has_work:
            return None
        _at_work.add(self)
        return _RETRY_SECONDS if self.is_failing else _YIELD_SECONDS

    def _poll(self) -> None:
        with self._lock:
            started = time.monotonic()
            self._has_missed_poll = self._store.attempt(self._synchronize, probe=True) is None
            self._fresh_until = started + _FRESH_SECONDS

    def _synchronize(self, redis: Any) -> bool:
        """Return whether every event has been read."""
        was_lagging = self._is_lagging
        # A lost stream takes three rounds: to notice that, to find no timestamp, and to add one.
        for _ in range(3):
            has_more = self._send_and_read(redis)
            if has_more or self._stream.complete_since is not None:
                break
        if has_more or self._stream.complete_since is None:
            self._fall_behind()
            return False
        if was_lagging:
            # A request under way was checked before these logouts were read: no older grant may admit it.
            self._changes.record_all(self._last_applied)
        if self._has_skipped_changes:
            self._has_skipped_changes = False
            self._listener.on_change(is_certain=False)
        self._has_backlog = False
        return True

    def _fall_behind(self) -> None:
        if not self._has_backlog:
            self._has_backlog = True
            self._listener.on_change(is_certain=False)  # An unread event may void any cached grant.

    def _send_and_read(self, redis: Any) -> bool:
        """Publish the queued events and apply one batch of the stream. Return whether more are waiting."""
        stream, (unsent, dropped) = self._stream, self._outbox.peek()
        outages = self._store.outages
        pipeline = redis.pipeline(transaction=False)
        self._write(pipeline, unsent)
        stream.request_batch(pipeline)
        for name in (self._primary_name, self._salt_name, self._since_name):
            pipeline.get(name)
        *written, batch, stored_primary, salt, sealed_since = pipeline.execute()
        self._salt = (salt or b"")[:_SALT_BYTES].decode("latin-1")

        since = self._cipher.decrypt(self._since_name, sealed_since)
        # In an outage, a worker may have got a logout and ended before it could publish it.
        is_loss = dropped > 0 or outages != self._reported_outages
        # Replication is asynchronous, and for a while after a failover the old primary still takes events.
        primary = self._store.primary(self._primary_name)
        has_moved = stored_primary != primary.encode() or self._primary not in (None, primary)
        is_loss |= has_moved
        has_more = self._needs_timestamp = False
        if stream.last_id is not None and stream.has_gap(batch):
            # If `since` has moved, another worker has reported this loss.
            is_loss |= since == self._since and is_recent(stream.last_id[0] / 1000)
            self._fall_behind()
            stream.rewind()  # The store's clock numbers the entries, so new ones may now come earlier.
        else:
            has_more = len(batch) == BATCH
            self._apply(batch, own={parse_id(each) for each in written[: len(unsent)]}, has_more=has_more)
            if (start := stream.complete_since) is None:
                self._needs_timestamp = not has_more
            elif since is not None and start > since:
                is_loss |= is_recent(start)
        self._adopt_since(redis, since, is_loss=is_loss)
        self._outbox.acknowledge(len(unsent), dropped)
        self._reported_outages = outages
        if has_moved:
            redis.set(self._primary_name, primary)
        self._primary = primary
        return has_more

    def _write(self, pipeline: Any, events: list[Event]) -> None:
        for event in events:
            self._stream.append(pipeline, event)
        if self._needs_timestamp:
            self._stream.append_timestamp(pipeline)
        # A replica or a full Redis refuses this even if the key exists. Other workers cannot publish
        # there either, so its silence proves nothing.
        pipeline.set(self._primary_name, "", nx=True)

    def _apply(self, batch: list[Any], own: set[EntryId], *, has_more: bool) -> None:
        is_from_start = self._stream.last_id is None
        if is_from_start and batch:
            self._changes.record_all(parse_id(batch[0][0]))  # Earlier changes have been trimmed.
        for entry_id, event in self._stream.read(batch):
            if isinstance(event, Logout):
                self._listener.on_logout(event)
                continue
            if event is None:
                self._changes.record_all(entry_id)
            else:
                self._changes.record(event.id, entry_id)
            if entry_id in own:
                continue
            if is_from_start or has_more or self._has_backlog:
                self._has_skipped_changes = True  # Dropping everything once is cheaper.
            elif event is None:
                self._listener.on_change(is_certain=True)
            else:
                self._listener.on_resource_change(event)
        self._last_applied = self._stream.last_id or (0, 0)

    def _adopt_since(self, redis: Any, since: float | None, *, is_loss: bool) -> None:
        """Take over the shared time of the last loss, after moving it if this worker knows of a later one."""
        if is_loss or since is None or since < (self._since or 0):
            # Past every known time, since another worker's clock may be ahead.
            known = max(since or 0, self._since or 0, self._stream.complete_since or 0)
            since = max(time.time(), known + 0.001)
            redis.set(self._since_name, self._cipher.encrypt(self._since_name, since))
        if since != self._since:
            self._since = since
            self._listener.on_change(is_certain=False)
