"""The Redis stream of logouts and resource changes, and the queue of those still to be published."""

import threading
import time
from dataclasses import astuple
from typing import Any

from ...keycloak.events import Logout, ResourceChange
from .cipher import Cipher

Event = Logout | ResourceChange | None
"""None means that any resource may have changed."""

EntryId = tuple[int, int]
"""The id of an entry in the stream, in a form that sorts."""

KEPT_SECONDS = 3600
"""How long a worker remembers a logout."""
BATCH = 1000
MAX_UNSENT = 1000

_RETENTION_SECONDS = 2 * KEPT_SECONDS
# Halfway between what is needed and what is kept, which leaves room for the clocks to differ.
_RECENT_SECONDS = 1.5 * KEPT_SECONDS


def parse_id(raw: bytes) -> EntryId:
    millis, _, sequence = raw.partition(b"-")
    return int(millis), int(sequence)


def is_recent(seconds: float) -> bool:
    """Whether an entry of this time is too young to have been trimmed for its age."""
    return seconds > time.time() - _RECENT_SECONDS


class EventStream:
    """One worker's cursor on the stream.

    Entries carry the time at which they were written. Redis trims a stream from its start and evicts it
    whole, so it holds every event since the first such time. No other key could prove that, because
    each key is evicted by itself.
    """

    def __init__(self, cipher: Cipher) -> None:
        self._cipher = cipher
        self.name = cipher.name("logouts")
        self.rewind()

    def rewind(self) -> None:
        self.last_id: EntryId | None = None
        self.complete_since: float | None = None

    def append(self, pipeline: Any, event: Event) -> None:
        if isinstance(event, Logout):
            self._add(pipeline, logout=self._cipher.encrypt(self.name, astuple(event)))
        else:
            fields = [] if event is None else astuple(event)
            self._add(pipeline, change=self._cipher.encrypt(f"{self.name}:change", fields))

    def append_timestamp(self, pipeline: Any) -> None:
        self._add(pipeline)

    def _add(self, pipeline: Any, **fields: bytes) -> None:
        now = time.time()
        fields["time"] = self._cipher.encrypt(f"{self.name}:time", now)
        pipeline.xadd(self.name, fields, minid=int((now - _RETENTION_SECONDS) * 1000))

    def request_batch(self, pipeline: Any) -> None:
        """The batch begins with the last entry read, which shows that the stream is still the same."""
        start = "-" if self.last_id is None else "{}-{}".format(*self.last_id)
        pipeline.xrange(self.name, start, count=BATCH)

    def has_gap(self, batch: list[Any]) -> bool:
        return self.last_id is not None and (not batch or parse_id(batch[0][0]) != self.last_id)

    def read(self, batch: list[Any]) -> list[tuple[EntryId, Event]]:
        """Move past the batch and return its new events. Entries that no worker wrote are left out."""
        events: list[tuple[EntryId, Event]] = []
        for raw_id, fields in batch if self.last_id is None else batch[1:]:
            self.last_id = entry_id = parse_id(raw_id)
            if self.complete_since is None:
                self.complete_since = self._cipher.decrypt(f"{self.name}:time", fields.get(b"time"))
            if (logout := self._cipher.decrypt(self.name, fields.get(b"logout"))) is not None:
                events.append((entry_id, Logout(*logout)))
            elif (change := self._cipher.decrypt(f"{self.name}:change", fields.get(b"change"))) is not None:
                events.append((entry_id, _read_change(*change) if change else None))
        return events


def _read_change(*fields: Any) -> ResourceChange:
    values: list[Any] = [tuple(field) if isinstance(field, list) else field for field in fields]
    return ResourceChange(*values)


class Outbox:
    """The events that Redis has not yet confirmed. Past its limit it only counts them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._events: list[Event] = []
        self._dropped = 0

    @property
    def is_empty(self) -> bool:
        return not self._events and not self._dropped

    @property
    def may_hold_change(self) -> bool:
        with self._lock:
            return self._dropped > 0 or not all(isinstance(event, Logout) for event in self._events)

    def put(self, event: Event) -> None:
        with self._lock:
            if len(self._events) < MAX_UNSENT:
                self._events.append(event)
            else:
                self._dropped += 1

    def peek(self) -> tuple[list[Event], int]:
        """The queued events, and the number of dropped ones."""
        with self._lock:
            return self._events[:], self._dropped

    def acknowledge(self, events: int, dropped: int) -> None:
        with self._lock:
            del self._events[:events]
            self._dropped -= dropped
