"""Single flight: concurrent callers share one call to the server."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio

from .flows import Flow, Offload, run, run_async, this_loop
from .process_state import ProcessState

T = TypeVar("T")


@dataclass(slots=True)
class _Flight:
    done: Any  # A threading or anyio event.
    finished: bool = False
    value: Any = None
    error: Exception | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class SingleFlight(ProcessState):
    """Runs one flow for all the callers who need the same thing at the same time."""

    def reset(self) -> None:
        # Keyed by event loop too, because an event works only in its own. `setdefault` is atomic.
        self.in_flight: dict[tuple[object, Hashable], _Flight] = {}

    def run(self, key: Hashable, start: Callable[[], Flow[T]], timeout: float | None = None) -> Flow[T]:
        """The result of `start()`. A caller who waits `timeout` seconds for another's gets `TimeoutError`."""
        value: T = yield _Join(self.in_flight, key, start, timeout)
        return value


@dataclass(slots=True)
class _Join:
    """The first caller runs the flow and the rest wait. If it is cancelled, one of them takes over."""

    in_flight: dict[tuple[object, Hashable], _Flight]
    key: Hashable
    start: Callable[[], Flow[Any]]
    timeout: float | None

    def perform(self) -> Any:
        key, mine = (None, self.key), _Flight(threading.Event())
        while (flight := self.in_flight.setdefault(key, mine)) is not mine:
            if not flight.done.wait(self.timeout):
                raise TimeoutError
            if flight.finished:
                return flight.result()
        try:
            mine.value, mine.finished = run(self.start()), True
        except Exception as error:
            mine.error, mine.finished = error, True
        finally:
            del self.in_flight[key]
            mine.done.set()
        return mine.result()

    async def perform_async(self, offload: Offload) -> Any:
        key, mine = (this_loop(), self.key), _Flight(anyio.Event())
        while (flight := self.in_flight.setdefault(key, mine)) is not mine:
            with anyio.fail_after(self.timeout):
                await flight.done.wait()
            if flight.finished:
                return flight.result()
        try:
            mine.value, mine.finished = await run_async(self.start(), offload), True
        except Exception as error:
            mine.error, mine.finished = error, True
        finally:
            del self.in_flight[key]
            mine.done.set()
        return mine.result()
