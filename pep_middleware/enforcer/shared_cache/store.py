"""Redis or Valkey, as something that may fail at any time without failing a request."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from ...runtime.flows import Flow, Offload
from ...runtime.process_state import ProcessState
from ..observability.log import logger

T = TypeVar("T")

_TIMEOUT_SECONDS = 0.5
_REST_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 5.0
_THREADS = 8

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
    def __init__(self, url: str) -> None:
        self._url = url
        super().__init__()

    def reset(self) -> None:
        import redis
        from redis.backoff import NoBackoff
        from redis.retry import Retry

        self._redis = redis.Redis.from_url(
            self._url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),  # Once, for a connection that sat idle.
            protocol=2,
        )
        self._timeout_error = redis.TimeoutError
        self.is_failing = False
        self.had_outage = False
        """Whether a failure was more than a short pause. The caller clears it."""
        self._failing_since = self._rest_until = 0.0

    def attempt(self, command: Callable[[Any], T], *, probe: bool = False) -> T | None:
        """The command's result, or None. While the store fails, only a `probe` tries it, after a rest."""
        if self.is_failing:
            if not probe or time.monotonic() < self._rest_until:
                return None
            self._rest_until = time.monotonic() + _TIMEOUT_SECONDS + _REST_SECONDS
        try:
            if self.is_failing and probe:
                # After a failover, open connections still lead to the old primary.
                self._redis.connection_pool.disconnect(inuse_connections=False)
            result = command(self._redis)
        except Exception as error:
            now = time.monotonic()
            if not self.is_failing:
                self._failing_since = now
                # The type alone: a message can repeat a command, and so the password.
                logger.warning("the shared cache failed with %s; going on without it", type(error).__name__)
            is_pause = isinstance(error, self._timeout_error)
            if not is_pause or now - self._failing_since > _LONGEST_PAUSE_SECONDS:
                self.had_outage = True
            self.is_failing, self._rest_until = True, now + _REST_SECONDS
            return None
        if self.is_failing and probe:
            self.is_failing = False
            logger.warning("the shared cache is back")
        return result
