"""Bounded, thread-safe memory of what the server said."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from cachetools import LRUCache

from ..client import KeycloakError
from ..client._flows import Flow
from ..client._realm import Realm
from ..client._state import ProcessState
from . import log

T = TypeVar("T")

REFRESH_PATIENCE = 1.0
"""How long a request waits for another's refresh before it goes on with what is known."""

RETRY_SECONDS = 1.0


class Lru(ProcessState, Generic[T]):
    """`capacity` counts entries, or whatever `weigh` measures."""

    def __init__(self, capacity: float, weigh: Callable[[T], int] | None = None) -> None:
        self._capacity = capacity
        self._weigh = weigh
        super().__init__()

    def reset(self) -> None:
        self._lock = threading.Lock()  # cachetools reorders on reads too.
        self._entries: LRUCache[Hashable, T] = LRUCache(self._capacity, self._weigh)

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            return self._entries.get(key)

    def put(self, key: Hashable, value: T) -> None:
        if self._capacity > 0:
            with self._lock:
                self._entries[key] = value

    def remove(self, key: Hashable) -> None:
        with self._lock:
            self._entries.pop(key, None)

    def items(self) -> list[tuple[Hashable, T]]:
        with self._lock:
            return [(key, self._entries[key]) for key in list(self._entries)]


@dataclass(slots=True)
class Known(Generic[T]):
    value: T
    expires: float
    retry_at: float = 0.0


class Memory:
    """Answers that expire, are fetched once for all who wait, and can outlast an outage."""

    def __init__(self, realm: Realm, capacity: float) -> None:
        self._realm = realm
        self._capacity = capacity
        self._entries: Lru[Known[Any]] = Lru(capacity)
        self._absent: Lru[Known[Any]] = Lru(capacity)  # Apart, so that made-up paths flush no real one.

    def expired(self) -> Memory:
        """A copy whose answers serve only in an outage."""
        copy = Memory(self._realm, self._capacity)
        for key, known in self._entries.items():
            copy._entries.put(key, Known(known.value, 0.0))
        return copy

    def without(self, is_dropped: Callable[[Any, Any], bool]) -> Memory:
        """A copy that lacks some keys and their answers. No fetch that is under way reaches it."""
        copy = Memory(self._realm, self._capacity)
        for source, target in ((self._entries, copy._entries), (self._absent, copy._absent)):
            for key, known in source.items():
                if not is_dropped(key, known.value):
                    target.put(key, known)
        return copy

    def peek(self, key: Hashable) -> Known[Any] | None:
        """The answer, however old."""
        return self._entries.get(key) or self._absent.get(key)

    def fresh(self, key: Hashable, fetch: Callable[[], Flow[Known[T]]]) -> Flow[Known[T]]:
        known = self.peek(key)
        if known is not None and self._realm.now() < known.expires:
            return known
        return (yield from self._fetch(key, fetch))

    def fresh_or_last(
        self, key: Hashable, fetch: Callable[[], Flow[Known[T]]], may_outlast: Callable[[T], bool]
    ) -> Flow[Known[T]]:
        """While the server fails, an expired answer stays in use if `may_outlast` says so."""
        known = self.peek(key)
        now = self._realm.now()
        if known is not None and now < known.expires:
            return known
        if known is None or not may_outlast(known.value):
            return (yield from self._fetch(key, fetch))
        if now < known.retry_at or self._realm.breaker.is_refusing:
            return known
        try:
            return (yield from self._fetch(key, fetch, REFRESH_PATIENCE))
        except (KeycloakError, TimeoutError) as error:
            known.retry_at = self._realm.now() + RETRY_SECONDS
            log.stale("resources", error)
            return known

    def _fetch(
        self, key: Hashable, fetch: Callable[[], Flow[Known[T]]], patience: float | None = None
    ) -> Flow[Known[T]]:
        def fetch_and_keep() -> Flow[Known[T]]:
            known = yield from fetch()
            home, other = (
                (self._absent, self._entries) if known.value is None else (self._entries, self._absent)
            )
            other.remove(key)
            home.put(key, known)
            return known

        return self._realm.flights.share((self, key), fetch_and_keep, patience)
