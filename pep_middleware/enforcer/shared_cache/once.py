"""Single flight across workers: one runs a flow, and the others wait for its result."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ...keycloak.errors import ServerUnavailableError
from ...runtime.flows import Flow, Sleep
from .cipher import Cipher
from .store import LONGEST_PAUSE_SECONDS, Store, blocking

T = TypeVar("T")

_POLL_SECONDS = 0.02
_LOCKED = b"locked"
_OURS = b"ours"


class StoreDownError(ServerUnavailableError):
    """The flow has not been run here, and whether another worker has run it is unknown."""

    def __init__(self) -> None:
        super().__init__("the shared cache is down, so another worker may be making the same call")


def once(
    store: Store, cipher: Cipher, key: str, start: Callable[[], Flow[T]], timeout: float, kept_seconds: float
) -> Flow[T]:
    """The JSON result of `start()`, which takes at most `timeout`. It waits out a short pause of the store.

    One Redis key is first the lock, and then the encrypted result.
    """
    name = cipher.name("once", key)
    lock = _Lock(name, cipher.name("once-owner", key), seconds=timeout + LONGEST_PAUSE_SECONDS + 2)
    deadline = time.monotonic() + timeout + 2
    while (found := (yield from _persistently(store, lock.take_or_read))) == _LOCKED:
        if time.monotonic() > deadline:
            raise ServerUnavailableError("another worker's call to the server has not ended in time")
        yield Sleep(_POLL_SECONDS)
    if (opened := cipher.decrypt(name, found)) is not None:
        result: T = opened
        return result
    try:
        result = yield from start()
    except Exception:
        yield from blocking(lambda: store.attempt(lock.release))
        raise
    sealed = cipher.encrypt(name, result)
    with suppress(StoreDownError):
        yield from _persistently(store, lambda redis: redis.set(name, sealed, px=int(kept_seconds * 1000)))
    return result


def _persistently(store: Store, command: Callable[[Any], T]) -> Flow[T]:
    while (result := (yield from blocking(lambda: store.attempt(command, probe=True)))) is None:
        if store.failing_seconds > LONGEST_PAUSE_SECONDS:
            raise StoreDownError
        yield Sleep(_POLL_SECONDS)
    return result


class _Lock:
    """A command that has timed out may still take effect, so a second key says whose lock it is."""

    def __init__(self, name: str, owner_name: str, seconds: float) -> None:
        self._name = name
        self._owner_name = owner_name
        self._millis = int(seconds * 1000)
        self._id = os.urandom(16)
        self._is_unanswered = False

    def take_or_read(self, redis: Any) -> bytes:
        """`_OURS`, `_LOCKED` or the result."""
        redis.set(self._owner_name, self._id, nx=True, px=self._millis)
        if redis.get(self._owner_name) != self._id:
            return redis.get(self._name) or _LOCKED
        may_be_ours = self._is_unanswered
        self._is_unanswered = True
        if redis.set(self._name, _LOCKED, nx=True, px=self._millis):
            return _OURS
        self._is_unanswered = may_be_ours
        found: bytes = redis.get(self._name) or _LOCKED
        if found == _LOCKED and may_be_ours:
            return _OURS
        return found

    def release(self, redis: Any) -> None:
        for name in (self._name, self._owner_name):
            redis.set(name, _LOCKED, px=1)  # So that the Redis user needs no right to delete.
