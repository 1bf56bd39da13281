"""A cache with an entry for each token."""

import threading
from typing import Generic, TypeVar

from cachetools import FIFOCache

from ...runtime.process_state import ProcessState

T = TypeVar("T")

_MAX_BYTES = 32 * 1024 * 1024


class TokenCache(ProcessState, Generic[T]):
    """When it is full the oldest entry goes, as the oldest token expires first. So reading needs no lock."""

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._entries: FIFOCache[str, tuple[T, int]] = FIFOCache(_MAX_BYTES, lambda entry: entry[1])

    def get(self, raw_token: str) -> T | None:
        try:
            return self._entries[raw_token][0]
        except KeyError:
            return None

    def put(self, raw_token: str, value: T) -> None:
        with self._lock:
            self._entries[raw_token] = value, 1024 + 2 * len(raw_token)
