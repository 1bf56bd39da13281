"""Cached decisions: a request skips the pipeline if it matches all that an admitted one was judged by."""

import functools
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..runtime.process_state import ProcessState
from .request.raw import RawRequest
from .request.recorded import Read, RecordedRequest

T = TypeVar("T")

_MAX_BYTES = 16 * 1024 * 1024
_ENTRY_BYTES = 1536
_RECENT_PATHS = 2048
_SHORT_PATH = 256


@dataclass(slots=True)
class _Entry(Generic[T]):
    value: T
    other_reads: list[tuple[Read, Any]]
    """What the decision read beyond the key. A request must give the same, as with HTTP's `Vary`."""
    size: int


class DecisionCache(ProcessState, Generic[T]):
    """Holds a value for each method, token and path. This is the only place that builds that key.

    `token_headers` are those that may hold the token. A decision that never read the path is kept for all
    paths to which `find_rule` gives the same rule. The cache is a plain dict, read without a lock. It is
    emptied when full, because an entry is cheap to make again.
    """

    def __init__(
        self, max_entries: int, token_headers: Iterable[str], find_rule: Callable[[str], object]
    ) -> None:
        self._max_entries = max_entries
        self._more_headers = tuple(token_headers)
        self._in_the_key = {("header", (name,)) for name in ("authorization", *self._more_headers)}
        self._find_rule = find_rule
        self._recent_rules = functools.lru_cache(_RECENT_PATHS)(find_rule)
        super().__init__()

    def reset(self) -> None:
        self._entries: dict[Hashable, dict[str | int, _Entry[T]]] = {}
        self._count = self._bytes = 0

    @property
    def generation(self) -> object:
        """Take it before deciding, and pass it to `put`: a decision that a `reset` overtook is not kept."""
        return self._entries

    def get(self, request: RawRequest) -> T | None:
        by_path = self._entries.get(self._key(request))
        if by_path is None:
            return None
        entry = by_path.get(request.path) or by_path.get(id(self.rule_for(request.path)))
        if entry is None:
            return None
        for (name, arguments), value in entry.other_reads:
            if getattr(request, name)(*arguments) != value:
                return None
        return entry.value

    def put(self, generation: object, request: RawRequest, recorded: RecordedRequest, value: T) -> None:
        entries = self._entries
        if generation is not entries or not recorded.is_fully_recorded:
            return
        rule = None if recorded.was_path_read else self.rule_for(request.path)
        key, path = self._key(request), request.path if rule is None else id(rule)
        if self._bytes > _MAX_BYTES or (
            self._count >= self._max_entries and path not in entries.get(key, ())
        ):
            entries.clear()
            self._count = self._bytes = 0
        by_path = entries.setdefault(key, {})
        for replaced in (request.path, path) if by_path else ():  # The path's own would hide its rule's.
            if old := by_path.pop(replaced, None):
                self._count, self._bytes = self._count - 1, self._bytes - old.size
        other_reads = [read for read in recorded.reads.items() if read[0] not in self._in_the_key]
        texts = [request.path, *filter(None, key[3:]), repr(other_reads)]
        entry = by_path[path] = _Entry(value, other_reads, _ENTRY_BYTES + 2 * sum(map(len, texts)))
        self._count, self._bytes = self._count + 1, self._bytes + entry.size

    def rule_for(self, path: str) -> Any:
        return self._recent_rules(path) if len(path) <= _SHORT_PATH else self._find_rule(path)

    def _key(self, request: RawRequest) -> tuple[Any, ...]:
        key = request.method, request.is_websocket, request.other_paths, request.header("authorization")
        return (*key, *map(request.header, self._more_headers)) if self._more_headers else key
