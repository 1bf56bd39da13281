"""One worker's read of the settings, passed to the others through the shared cache.

| Key | Holds |
|---|---|
| `settings:…` | The head: when the latest read began, how long it took, and its snapshot's digest and parts |
| `settings-part:…` | Some rows of a snapshot. They are written only when the digest changes. |
| `settings-turn:…` | Set by the worker that makes the read after a given one |
"""

import hashlib
import json
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from ...config.loading import Settings
from ..shared_cache.cipher import Cipher
from ..shared_cache.store import store_for
from .snapshot import EMPTY, Snapshot, paced

_ROWS_IN_A_PART = 500  # Small, so that neither Redis nor the interpreter is held up.
_KEPT_MILLIS = 15 * 60 * 1000
_PARTS_KEPT_MILLIS = 60 * 1000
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

    def __init__(self, settings: Settings, url: str, *, with_policies: bool) -> None:
        self._store = store_for(url, "copies")
        self._cipher = Cipher(settings)
        self._head_name = self._cipher.name("settings", [_FORMAT, with_policies])
        self._digested = EMPTY, "", 0

    def head(self) -> Head | None:
        fields = self._get(self._head_name)
        return None if fields is None else Head(*fields)

    def take_turn(self, head: Head) -> bool:
        """Whether this worker is to make the next read."""
        name = self._cipher.name("settings-turn", head.read_at)
        is_taken = self._store.attempt(lambda redis: not redis.set(name, "", nx=True, px=_PARTS_KEPT_MILLIS))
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
        head, earlier = Head(read_at, duration, *self._digest(snapshot)), self.head()
        if earlier is None or earlier.digest != head.digest:
            for number, part in enumerate(_parts(snapshot)):
                self._set(self._part_name(head.digest, number), part, _PARTS_KEPT_MILLIS)
        self._set(self._head_name, head, _KEPT_MILLIS)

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

    def _part_name(self, digest: str, number: int) -> str:
        return self._cipher.name("settings-part", [_FORMAT, digest, number])

    def _digest(self, snapshot: Snapshot) -> tuple[str, int]:
        if snapshot is not self._digested[0]:
            digests = [hashlib.sha256(json.dumps(part).encode()).digest() for part in _parts(snapshot)]
            self._digested = snapshot, hashlib.sha256(b"".join(digests)).hexdigest(), len(digests)
        return self._digested[1:]


def _parts(snapshot: Snapshot) -> Iterator[list[Any]]:
    rows = paced(snapshot.rows())
    return iter(lambda: list(islice(rows, _ROWS_IN_A_PART)), [])
