"""The cache of admissions: a request skips the steps if it matches all that an admitted one was judged by."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from ..paths.ids import is_ordinary
from ..paths.index import Index
from ..paths.normalization import has_one_variant
from ..request.raw import RawRequest
from ..request.recorded import Read, RecordedRequest
from ..tokens.caller import Verified
from .admission import Admission

_MAX_BYTES = 16 * 1024 * 1024
_ENTRY_BYTES = 1536
_MAX_FRAGMENTS = 16
_SHORT_PATH = 256


@dataclass(frozen=True, slots=True)
class _Entry:
    admission: Admission
    reads: tuple[tuple[Read, Any], ...]
    """What the steps read beyond the key. A request must give the same, as with HTTP's `Vary`."""


class AdmissionCache:
    """Holds an admission for each token, method and path, for one epoch.

    Patterns cannot tell apart two segments that none of them names. So `/charts/1` and `/charts/2` have one
    *shape*, and share an admission unless a step read the path itself. `indexes` hold the patterns.

    It is a plain dict, read without a lock. It is emptied when full, because an entry is cheap to make again.
    """

    def __init__(self, max_entries: int, indexes: Sequence[Index[Any]], *, names_ids: bool) -> None:
        self._max_entries = max_entries
        self._literals = [index.literals for index in indexes]
        self._fragments = [fragment for index in indexes for fragment in list(index.fragments)]
        self._names_ids = names_ids
        self._entries: dict[Hashable, _Entry] = {}
        self._bytes = 0

    def find(self, request: RawRequest, caller: Verified, now: float) -> Admission | None:
        entry = self._entries.get(_key(request, caller, self._shape(request.path)))
        if entry is None or now >= entry.admission.expires:
            entry = self._entries.get(_key(request, caller, request.path))
        if entry is None or now >= entry.admission.expires:
            return None
        for (name, arguments), value in entry.reads:
            if getattr(request, name)(*arguments) != value:
                return None
        return entry.admission

    def put(
        self, request: RawRequest, caller: Verified, recorded: RecordedRequest, admission: Admission
    ) -> None:
        if not recorded.is_fully_recorded:
            return
        if len(self._entries) >= self._max_entries or self._bytes > _MAX_BYTES:
            self._entries = {}
            self._bytes = 0
        reads = tuple(recorded.reads.items())
        key = _key(request, caller, request.path if recorded.was_path_read else self._shape(request.path))
        self._entries[key] = _Entry(admission.as_cached(), reads)
        self._bytes += _ENTRY_BYTES + 2 * (len(request.path) + len(repr(reads)))

    def _shape(self, path: str) -> Hashable:
        """The segments that a pattern names, with None for the others. An unusual path is its own shape."""
        if (
            len(path) > _SHORT_PATH
            or not has_one_variant(path)
            or (self._names_ids and not is_ordinary(path))
        ):
            return path
        fragments = self._fragments
        if fragments and (len(fragments) > _MAX_FRAGMENTS or any(each in path for each in fragments)):
            return path
        segments = path.split("/")
        shape: tuple[str | None, ...] = ()
        for literals in self._literals:
            shape += tuple(map(literals.get, segments))
        return shape


def _key(request: RawRequest, caller: Verified, path: Hashable) -> Hashable:
    return (
        caller.token.digest,
        caller.has_session,
        request.method,
        request.is_websocket,
        request.other_paths,
        path,
    )
