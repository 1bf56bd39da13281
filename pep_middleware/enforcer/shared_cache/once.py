"""Single flight across workers: one runs a flow, and the others wait for its result."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from ...keycloak.errors import ServerUnavailableError
from ...runtime.flows import Flow, Sleep
from .cipher import Cipher
from .store import Store, blocking

T = TypeVar("T")

_POLL_SECONDS = 0.02
_LOCKED = b"locked"


def once(
    store: Store, cipher: Cipher, key: str, start: Callable[[], Flow[T]], timeout: float, kept_seconds: float
) -> Flow[T]:
    """The JSON result of `start()`, which takes at most `timeout`. If the store fails, each worker runs it.

    One Redis key is first the lock, and then the encrypted result.
    """
    name, lock_millis = cipher.name("once", key), int((timeout + 1) * 1000)
    deadline = time.monotonic() + timeout + 2

    def lock_or_read(redis: Any) -> Any:
        return None if redis.set(name, _LOCKED, nx=True, px=lock_millis) else redis.get(name) or _LOCKED

    while (found := (yield from blocking(lambda: store.attempt(lock_or_read)))) == _LOCKED:
        if time.monotonic() > deadline:
            raise ServerUnavailableError("another worker's call to the server has not ended in time")
        yield Sleep(_POLL_SECONDS)
    if (opened := cipher.decrypt(name, found)) is not None:
        result: T = opened
        return result
    try:
        result = yield from start()
    except Exception:
        yield from blocking(lambda: store.attempt(lambda redis: redis.delete(name)))
        raise
    sealed, millis = cipher.encrypt(name, result), int(kept_seconds * 1000)
    yield from blocking(lambda: store.attempt(lambda redis: redis.set(name, sealed, px=millis)))
    return result
