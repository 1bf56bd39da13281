"""Redis or Valkey, as something that may fail at any time without failing a request."""

import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from ...runtime.flows import Flow, Offload
from ...runtime.process_state import ProcessState
from ..observability.log import logger
from .clients import TIMEOUT_SECONDS, Client, connect

T = TypeVar("T")

LONGEST_PAUSE_SECONDS = 5.0

_REST_SECONDS = 1.0
_THREADS = 8
_MAX_CONNECTIONS = 64  # Under the 100 at which redis-py's pool raises an error.

# Threads of our own, so that an app whose thread pool is busy does not hold up its decisions.
_limiter: anyio.lowlevel.RunVar[anyio.CapacityLimiter] = anyio.lowlevel.RunVar("pep_middleware.store")


@dataclass(slots=True)
class _Blocking:
    function: Callable[[], Any]

    def perform(self) -> Any:
        return self.function()

    async def perform_async(self, offload: Offload) -> Any:
        if (limiter := _limiter.get(None)) is None:
            _limiter.set(limiter := anyio.CapacityLimiter(_THREADS))
        return await anyio.to_thread.run_sync(self.function, limiter=limiter)


def blocking(function: Callable[[], T]) -> Flow[T]:
    value: T = yield _Blocking(function)
    return value


class Store(ProcessState):
    """The connections to one URL, and whether they work. Get one from `store_for`."""

    def __init__(self, url: str) -> None:
        self._url = url
        super().__init__()

    def reset(self) -> None:
        import redis

        self._client: Client | None = None
        self._connections = threading.Semaphore(_MAX_CONNECTIONS)
        self._timeout_error = redis.TimeoutError
        self.is_failing = False
        self.outages = 0
        """Grows with each failure that is more than a short pause."""
        self._failing_since = self._rest_until = 0.0

    @property
    def failing_seconds(self) -> float:
        return time.monotonic() - self._failing_since if self.is_failing else 0.0

    def primary(self, key: str) -> str:
        """The address of the server that holds the key, or empty if failovers cannot be seen."""
        return "" if self._client is None else self._client.primary(key)

    def attempt(self, command: Callable[[Any], T], *, probe: bool = False) -> T | None:
        """The command's result, or None. While the store fails, only a `probe` tries it, after a rest."""
        with self._connections:
            is_retry = self.is_failing
            if is_retry:
                if not probe or time.monotonic() < self._rest_until:
                    return None
                self._rest_until = time.monotonic() + TIMEOUT_SECONDS + _REST_SECONDS
            try:
                if self._client is None:
                    self._client = connect(self._url)
                elif is_retry:
                    self._client.reconnect()
                result = command(self._client.redis)
            except Exception as error:
                self._fail(error)
                return None
        if is_retry:
            self.is_failing = False
            logger.warning("the shared cache is back")
        return result

    def _fail(self, error: Exception) -> None:
        if not self.is_failing:
            self._failing_since = time.monotonic()
            # The type alone: a message can repeat a command, and so the password.
            logger.warning("the shared cache failed with %s; going on without it", type(error).__name__)
        if not isinstance(error, self._timeout_error) or self.failing_seconds > LONGEST_PAUSE_SECONDS:
            self.outages += 1
        self._rest_until = time.monotonic() + _REST_SECONDS
        self.is_failing = True


_stores: "weakref.WeakValueDictionary[tuple[str, str], Store]" = weakref.WeakValueDictionary()


def store_for(url: str, purpose: Literal["events", "copies"]) -> Store:
    """The store that all configs with this URL share.

    Copies have their own, because a failure of the store for events counts as lost logouts.
    """
    return _stores.get((url, purpose)) or _stores.setdefault((url, purpose), Store(url))
