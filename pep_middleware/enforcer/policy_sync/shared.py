"""One worker's read of the settings, passed to the others through the shared cache.

| Key | Holds |
|---|---|
| `settings:…` | The head: when the latest read began, how long it took, and its snapshot's digest and parts |
| `settings-part:…` | Some rows of a snapshot. They are written when the digest changes, and then renewed. |
| `settings-written:…` | When a snapshot's parts were written. Its name says which server they came from. |
| `settings-turn:…` | Set by the worker that makes the read after a given one |
"""

import hashlib
import json
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from ...config.loading import Settings
from ...config.model import PolicySync
from ...keycloak.events import Logout, ResourceChange
from ..shared_cache.cipher import Cipher
from ..shared_cache.events import BATCH, EventStream
from ..shared_cache.store import store_for
from .snapshot import EMPTY, Snapshot, paced

_ROWS_IN_A_PART = 500  # Small, so that neither Redis nor the interpreter is held up.
_LEAST_KEPT_MILLIS = 15 * 60 * 1000
_MOST_KEPT_MILLIS = 60 * 60 * 1000  # The changes since a read must still be in the stream.
_RENEWAL_MILLIS = 5 * 60 * 1000
_TURN_MILLIS = 60 * 1000
_FORMAT = 1


class Head(NamedTuple):
    read_at: float
    duration: float
    digest: str
    parts: int


class _PartGoneError(Exception):
    pass


class SharedReads:
    """Its methods block. Where Redis fails or lacks something, the worker reads by itself."""

    def __init__(self, settings: Settings, config: PolicySync, url: str) -> None:
        self._store = store_for(url, "copies")
        self._cipher = Cipher(settings)
        self._head_name = self._cipher.name("settings", [_FORMAT, config.policies])
        self._server_url = settings.server.auth_server_url
        self._kept_millis = _MOST_KEPT_MILLIS
        if config.max_age >= 0:
            self._kept_millis = min(max(config.max_age, _LEAST_KEPT_MILLIS), _MOST_KEPT_MILLIS)
        self._digested = EMPTY, "", 0

    def head(self) -> Head | None:
        fields = self._get(self._head_name)
        return None if fields is None else Head(*fields)

    def take_turn(self, head: Head) -> bool:
        """Whether this worker is to make the next read."""
        name = self._cipher.name("settings-turn", head.read_at)
        is_taken = self._store.attempt(lambda redis: not redis.set(name, "", nx=True, px=_TURN_MILLIS))
        return not is_taken

    def fetch(self, head: Head, own: Snapshot) -> Snapshot | None:
        """The head's snapshot, which may be the worker's own. None if a part is gone."""
        if self._digest(own)[0] == head.digest:
            return own
        try:
            snapshot = Snapshot.from_rows(self._rows(head), own)
        except _PartGoneError:
            return None
        self._digested = snapshot, head.digest, head.parts
        return snapshot

    def offer(self, snapshot: Snapshot, read_at: float, duration: float) -> None:
        """Make this read the head. Its parts outlast the head, for a worker that starts in an outage."""
        head = Head(read_at, duration, *self._digest(snapshot))
        earlier = self.head()
        written_at = self._get(self._written_name(head)) or 0
        is_same = earlier is not None and earlier.digest == head.digest
        if not is_same or not 0 <= time.time() - written_at < _RENEWAL_MILLIS / 1000:
            millis = self._kept_millis + _RENEWAL_MILLIS
            for number, part in enumerate(_parts(snapshot)):
                self._set(self._part_name(head.digest, number), part, millis)
            self._set(self._written_name(head), time.time(), millis)
        self._set(self._head_name, head, self._kept_millis)
        if earlier is not None and not is_same:
            # Or a server that changes often would fill Redis with old snapshots.
            for number in range(earlier.parts):
                self._set(self._part_name(earlier.digest, number), None, millis=1)

    def is_from_our_server(self, head: Head) -> bool:
        return self._get(self._written_name(head)) is not None

    def changes_since(self, seconds: float) -> list[ResourceChange] | None:
        """Each resource's last change since that time. None if anything may have changed, or Redis fails."""
        stream = EventStream(self._cipher)
        changes: dict[str, ResourceChange] = {}
        while True:
            batch = self._store.attempt(lambda redis: _next_batch(redis, stream))
            if batch is None or stream.has_gap(batch):
                return None
            for (millis, _), event in stream.read(batch):
                if millis < seconds * 1000 or isinstance(event, Logout):
                    continue
                if event is None:
                    return None
                changes[event.id] = event
            if len(batch) < BATCH:
                return list(changes.values())

    def _rows(self, head: Head) -> Iterator[Any]:
        for number in range(head.parts):
            if (part := self._get(self._part_name(head.digest, number))) is None:
                raise _PartGoneError
            yield from part

    def _get(self, name: str) -> Any:
        return self._cipher.decrypt(name, self._store.attempt(lambda redis: redis.get(name), probe=True))

    def _set(self, name: str, value: Any, millis: int) -> None:
        sealed = self._cipher.encrypt(name, value)
        self._store.attempt(lambda redis: redis.set(name, sealed, px=millis))

    def _written_name(self, head: Head) -> str:
        return self._cipher.name("settings-written", [_FORMAT, self._server_url, head.digest])

    def _part_name(self, digest: str, number: int) -> str:
        return self._cipher.name("settings-part", [_FORMAT, digest, number])

    def _digest(self, snapshot: Snapshot) -> tuple[str, int]:
        if snapshot is not self._digested[0]:
            digests = [hashlib.sha256(json.dumps(part).encode()).digest() for part in _parts(snapshot)]
            self._digested = snapshot, hashlib.sha256(b"".join(digests)).hexdigest(), len(digests)
        return self._digested[1:]


def _next_batch(redis: Any, stream: EventStream) -> list[Any]:
    pipeline = redis.pipeline(transaction=False)
    stream.request_batch(pipeline)
    batch: list[Any] = pipeline.execute()[0]
    return batch


def _parts(snapshot: Snapshot) -> Iterator[list[Any]]:
    rows = paced(snapshot.rows())
    return iter(lambda: list(islice(rows, _ROWS_IN_A_PART)), [])
