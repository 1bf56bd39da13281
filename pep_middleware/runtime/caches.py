"""Bounded, thread-safe caches."""

import logging
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from cachetools import LRUCache

from .flows import Flow
from .parallel import Parallel
from .process_state import ProcessState
from .single_flight import SingleFlight

T = TypeVar("T")

REFRESH_TIMEOUT = 1.0
"""How long a request waits for another's refresh before it goes on with the stale value."""

RETRY_SECONDS = 1.0


class LruCache(ProcessState, Generic[T]):
    """cachetools' `LRUCache` for many threads. `capacity` counts entries, or whatever `weigh` measures."""

    def __init__(self, capacity: float, weigh: Callable[[T], int] = lambda _: 1) -> None:
        self._capacity = capacity
        self._weigh = weigh
        super().__init__()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._entries: LRUCache[Hashable, T] = LRUCache(self._capacity, self._weigh)

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            try:
                return self._entries[key]
            except KeyError:
                return None

    def put(self, key: Hashable, value: T | None) -> None:
        """Store a value, or with None remove the key."""
        with self._lock:
            if value is None or self._weigh(value) > self._capacity:
                self._entries.pop(key, None)
            else:
                self._entries[key] = value

    def items(self) -> list[tuple[Hashable, T]]:
        with self._lock:
            return list(self._entries.items())


@dataclass(slots=True)
class CacheEntry(Generic[T]):
    """A value, and the time until which it may be used."""

    value: T
    expires: float
    retry_at: float = 0.0


class Origin(Protocol):
    """The server whose answers a cache holds."""

    single_flight: SingleFlight
    parallel: Parallel
    errors: tuple[type[Exception], ...]
    """What a failed call raises."""

    @property
    def is_circuit_open(self) -> bool: ...

    def now(self) -> float: ...


Fetch = Callable[[], Flow[CacheEntry[T]]]


class TtlCache(ProcessState):
    """Values that expire, and are fetched once for all who wait."""

    def __init__(self, origin: Origin, capacity: float) -> None:
        self._origin = origin
        # Absent values are kept apart, so that made-up paths push no real one out.
        self._found: LruCache[CacheEntry[Any]] = LruCache(capacity)
        self._absent: LruCache[CacheEntry[Any]] = LruCache(capacity)
        super().__init__()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._generation = object()
        """Replaced whenever entries are dropped, so that a fetch under way cannot put an old value back."""

    def peek(self, key: Hashable) -> CacheEntry[Any] | None:
        """The entry, however old."""
        return self._found.get(key) or self._absent.get(key)

    def get(self, key: Hashable, fetch: Fetch[T]) -> Flow[CacheEntry[T]]:
        """The entry, fetched if it is missing or has expired."""
        entry = self.peek(key)
        if entry is not None and self._origin.now() < entry.expires:
            return entry
        return (yield from self._fetch(key, fetch))

    def get_or_stale(self, key: Hashable, fetch: Fetch[T], *, or_none: bool = False) -> Flow[CacheEntry[T]]:
        """As `get`, but stale-if-error. A stale None serves only with `or_none`."""
        entry, now = self.peek(key), self._origin.now()
        if entry is not None and now < entry.expires:
            return entry
        if entry is None or (entry.value is None and not or_none):
            return (yield from self._fetch(key, fetch))
        if now < entry.retry_at or self._origin.is_circuit_open:
            return entry
        failures: tuple[type[Exception], ...] = (*self._origin.errors, TimeoutError)
        try:
            return (yield from self._fetch(key, fetch, REFRESH_TIMEOUT))
        except failures as error:
            entry.retry_at = self._origin.now() + RETRY_SECONDS
            warn_of_stale("resources", error)
            return entry

    def discard(self, is_outdated: Callable[[Any, Any], bool]) -> None:
        """Drop the entries whose key and value `is_outdated` picks."""
        with self._lock:
            self._generation = object()
            for entries in (self._found, self._absent):
                for key, entry in entries.items():
                    if is_outdated(key, entry.value):
                        entries.put(key, None)

    def clear(self, *, keep_stale: bool = False) -> None:
        """Drop all entries. With `keep_stale`, those with a value expire instead, and serve in an outage."""
        self.discard(lambda _, value: value is None or not keep_stale)
        for _, entry in self._found.items():
            entry.expires = 0.0

    def _fetch(self, key: Hashable, fetch: Fetch[T], timeout: float | None = None) -> Flow[CacheEntry[T]]:
        generation = self._generation

        def fetch_and_keep() -> Flow[CacheEntry[T]]:
            entry = yield from fetch()
            home, other = (self._absent, self._found) if entry.value is None else (self._found, self._absent)
            with self._lock:
                if generation is self._generation:
                    other.put(key, None)
                    home.put(key, entry)
            return entry

        return self._origin.single_flight.run((generation, key), fetch_and_keep, timeout)


def warn_of_stale(what: str, error: Exception) -> None:
    cause = getattr(error, "log_message", "it is slow")
    logging.getLogger("pep_middleware").warning(
        "the known %s stay in use, because they cannot be refreshed: %s",
        what,
        cause,
    )
