"""Pools of connections, which the configs of one process share.

httpx's own pool scans every connection for every request, and its queue slows down as it grows. So requests
queue at a semaphore here, and each borrows a connection of its own.
"""

import threading
import time
import weakref
from collections.abc import AsyncIterator, Callable, Hashable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import anyio
import httpx

from ..runtime.process_state import ProcessState

C = TypeVar("C")


@dataclass(frozen=True, slots=True)
class _Entry(Generic[C]):
    connection: C
    made_at: float = field(default_factory=lambda: time.monotonic())


class _BasePool(Generic[C]):
    def __init__(self, connect: Callable[[], C], ttl: float) -> None:
        self._connect = connect
        self._ttl = ttl
        self._idle: list[_Entry[C]] = []
        self.users: weakref.WeakSet[object] = weakref.WeakSet()

    def _take(self) -> _Entry[C] | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _is_too_old(self, entry: _Entry[C]) -> bool:
        return 0 < self._ttl <= time.monotonic() - entry.made_at


class Pool(_BasePool[httpx.BaseTransport]):
    """At most `size` connections for the threads of a process. None is used after `ttl` seconds."""

    def __init__(self, connect: Callable[[], httpx.BaseTransport], size: int, ttl: float) -> None:
        super().__init__(connect, ttl)
        self._slots = threading.BoundedSemaphore(size)

    @contextmanager
    def borrow(self, timeout: float, *, reconnect: bool) -> Iterator[httpx.BaseTransport]:
        """Lend a connection. After an error it is closed, since a part of an answer may be left on it."""
        if not self._slots.acquire(timeout=timeout):
            raise TimeoutError
        try:
            entry = self._take()
            if entry is not None and (reconnect or self._is_too_old(entry)):
                entry.connection.close()
                entry = None
            if entry is None:
                entry = _Entry(self._connect())
            try:
                yield entry.connection
            except BaseException:
                entry.connection.close()
                raise
            self._idle.append(entry)
        finally:
            self._slots.release()

    def leave(self, user: object) -> None:
        """Close the idle connections, if `user` was the last to need them."""
        self.users.discard(user)
        while not self.users and (entry := self._take()):
            entry.connection.close()


class AsyncPool(_BasePool[httpx.AsyncBaseTransport]):
    """`Pool` for the tasks of one event loop."""

    def __init__(self, connect: Callable[[], httpx.AsyncBaseTransport], size: int, ttl: float) -> None:
        super().__init__(connect, ttl)
        self._slots = anyio.Semaphore(size, fast_acquire=True)

    @asynccontextmanager
    async def borrow(self, *, reconnect: bool) -> AsyncIterator[httpx.AsyncBaseTransport]:
        async with self._slots:
            entry = self._take()
            if entry is not None and (reconnect or self._is_too_old(entry)):
                await entry.connection.aclose()
                entry = None
            if entry is None:
                entry = _Entry(self._connect())
            try:
                yield entry.connection
            except BaseException:
                with anyio.CancelScope(shield=True):
                    await entry.connection.aclose()
                raise
            self._idle.append(entry)

    async def leave(self, user: object) -> None:
        self.users.discard(user)
        while not self.users and (entry := self._take()):
            await entry.connection.aclose()


P = TypeVar("P", Pool, AsyncPool)


class _SharedPools(ProcessState):
    """The pools that are in use in this process. Each lives as long as one of its users holds it."""

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._pools: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()

    def join(self, user: object, key: Hashable, new: P) -> P:
        """Add `user` to the pool under `key`, which is `new` if there is none yet."""
        with self._lock:
            pool: P = self._pools.setdefault(key, new)
            pool.users.add(user)
        return pool


shared_pools = _SharedPools()
