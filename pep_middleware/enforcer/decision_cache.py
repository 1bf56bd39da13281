"""Cached decisions: a request skips the pipeline if it matches all that an admitted one was judged by."""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..runtime.process_state import ProcessState
from .path_classes import Classify
from .request.raw import RawRequest
from .request.recorded import Read, RecordedRequest

T = TypeVar("T")

_MAX_BYTES = 16 * 1024 * 1024
_ENTRY_BYTES = 1536


@dataclass(slots=True)
class Entry(Generic[T]):
    value: T
    path: Hashable
    """The path, or the key of its class."""
    other_reads: list[tuple[Read, Any]]
    """What the decision read beyond the key. A request must give the same, as with HTTP's `Vary`."""
    size: int


class DecisionCache(ProcessState, Generic[T]):
    """Holds a value for each method, token and path. This is the only place that builds that key.

    `token_headers` are those that may hold the token, and so may cookies that start with `session_cookie`.
    A decision that never read the path is kept for all
    paths of its class. One that read only a token's `access_claims` is also kept under those. The cache is a
    plain dict, read without a lock. It is emptied when full, because an entry is cheap to make again.
    """

    def __init__(
        self,
        max_entries: int,
        token_headers: Iterable[str],
        new_classifier: Callable[[], Classify],
        session_cookie: str | None = None,
    ) -> None:
        self._session_cookie = session_cookie
        self._max_entries = max_entries
        self._more_headers = tuple(token_headers)
        self._in_the_key = {("header", (name,)) for name in self._more_headers}
        self._new_classifier = new_classifier
        super().__init__()

    def reset(self) -> None:
        self._clearing = threading.RLock()
        self.clear()

    def clear(self) -> None:
        with self._clearing:  # Or the slower of two calls could leave the older classifier.
            self.class_of = self._new_classifier()  # First, so that no new entry has an old class.
            self._entries: dict[Hashable, dict[Hashable, Entry[T]]] = {}
            self._count = self._bytes = 0

    @property
    def generation(self) -> object:
        """Take it before deciding, and pass it to `put`: a decision that a `clear` overtook is not kept."""
        return self._entries

    def find(self, request: RawRequest, access_claims: bytes | None = None) -> Entry[T] | None:
        """The entry for the request's token, or else for any token that has these `access_claims`."""
        by_path = self._entries.get(self._key(request, access_claims or request.header("authorization")))
        if by_path is None:
            return None
        entry = by_path.get(request.path)
        if entry is None:
            path_class = self.class_of(request.path)
            if path_class is None or (entry := by_path.get(path_class.key)) is None:
                return None
        for (name, arguments), value in entry.other_reads:
            if getattr(request, name)(*arguments) != value:
                return None
        return entry

    def put(
        self,
        generation: object,
        request: RawRequest,
        recorded: RecordedRequest,
        value: T,
        access_claims: bytes | None,
    ) -> None:
        """Keep a value for the request's token and, given its `access_claims`, for `adopt` too."""
        if not recorded.is_fully_recorded:
            return
        path_class = None if recorded.was_path_read else recorded.path_class
        other_reads = [read for read in recorded.reads.items() if read[0] not in self._in_the_key]
        header = request.header("authorization")
        texts = [request.path, header, *map(request.header, self._more_headers), repr(other_reads)]
        texts.append(self._session_cookie and request.header("cookie"))
        size = _ENTRY_BYTES + 2 * sum(map(len, filter(None, texts)))
        entry = Entry(value, request.path if path_class is None else path_class.key, other_reads, size)
        if access_claims is not None:
            self._store(generation, request, access_claims, entry)
        self._store(generation, request, header, entry)

    def adopt(
        self, generation: object, request: RawRequest, access_claims: bytes, adapt: Callable[[T], T]
    ) -> T | None:
        """The value of another token that has the same `access_claims`, adapted and kept for this one."""
        other = self.find(request, access_claims)
        if other is None:
            return None
        header = request.header("authorization") or ""
        size = max(other.size, _ENTRY_BYTES + 2 * len(header))
        entry = Entry(adapt(other.value), other.path, other.other_reads, size)
        self._store(generation, request, header, entry)
        return entry.value

    def _store(
        self, generation: object, request: RawRequest, caller: str | bytes | None, entry: Entry[T]
    ) -> None:
        entries, key = self._entries, self._key(request, caller)
        if generation is not entries:
            return
        if self._bytes > _MAX_BYTES or (
            self._count >= self._max_entries and entry.path not in entries.get(key, ())
        ):
            entries.clear()
            self._count = self._bytes = 0
        by_path = entries.setdefault(key, {})
        for replaced in (request.path, entry.path) if by_path else ():  # The path's would hide its class's.
            if old := by_path.pop(replaced, None):
                self._count, self._bytes = self._count - 1, self._bytes - old.size
        by_path[entry.path] = entry
        self._count, self._bytes = self._count + 1, self._bytes + entry.size

    def _key(self, request: RawRequest, caller: str | bytes | None) -> tuple[Any, ...]:
        key: tuple[Any, ...] = request.method, request.is_websocket, request.other_paths, caller
        if self._session_cookie is not None:
            key += (request.cookies_starting(self._session_cookie),)
        return (*key, *map(request.header, self._more_headers)) if self._more_headers else key
