"""One core for sync and async.

A flow is a generator that does no I/O. It yields effects, and a driver performs each and sends back
the result, or throws in the error. No flow returns a bare boolean: a forgotten `yield from` leaves a
generator, which is truthy.
"""

import functools
import inspect
import threading
from collections.abc import Awaitable, Callable, Generator, Hashable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from ._state import ProcessState, reset_if_patched

T = TypeVar("T")

Offload = Callable[[Callable[[], Any]], Awaitable[Any]]
"""Runs a blocking function away from the event loop."""


class Effect(Protocol):
    def perform(self) -> Any: ...

    async def perform_async(self, offload: Offload) -> Any: ...


Flow = Generator[Effect, Any, T]


def run(flow: Flow[T]) -> T:
    reset_if_patched()
    try:
        effect = next(flow)
        while True:
            try:
                result = effect.perform()
            except Exception as error:
                effect = flow.throw(error)
            else:
                effect = flow.send(result)
    except StopIteration as finished:
        value: T = finished.value
        return value
    finally:
        flow.close()


async def run_async(flow: Flow[T], offload: Offload = anyio.to_thread.run_sync) -> T:
    try:
        effect = next(flow)
        while True:
            try:
                result = await effect.perform_async(offload)
            except Exception as error:
                effect = flow.throw(error)
            else:
                effect = flow.send(result)
    except StopIteration as finished:
        value: T = finished.value
        return value
    finally:
        flow.close()


class Call:
    """Call a function that may block or be async, such as a user's hook."""

    __slots__ = ("_call", "_is_async")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = functools.partial(function, *arguments)
        self._is_async = inspect.iscoroutinefunction(function)

    def perform(self) -> Any:
        result = self._call_plainly()
        return anyio.run(_awaited, result) if inspect.iscoroutine(result) else result

    async def perform_async(self, offload: Offload) -> Any:
        result = self._call() if self._is_async else await offload(self._call_plainly)
        return await result if inspect.iscoroutine(result) else result

    def _call_plainly(self) -> Any:
        try:
            return self._call()
        except StopIteration as error:  # A future cannot carry it, and a driver would take it for a result.
            raise RuntimeError("the function raised StopIteration") from error


async def _awaited(awaitable: Awaitable[T]) -> T:
    return await awaitable


@dataclass(slots=True)
class _Flight:
    landed: Any  # A threading or anyio event.
    finished: bool = False
    value: Any = None
    error: Exception | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class Flights(ProcessState):
    """The flows under way, so that callers who need the same thing at once cause one call."""

    def reset(self) -> None:
        # Keyed by event loop too, because an event works only in its own. `setdefault` is atomic.
        self.under_way: dict[tuple[object, Hashable], _Flight] = {}

    def share(self, key: Hashable, start: Callable[[], Flow[T]], patience: float | None = None) -> Flow[T]:
        """With `patience`, one who has waited that many seconds for another's flow gets `TimeoutError`."""
        value: T = yield _Share(self.under_way, key, start, patience)
        return value


@dataclass(slots=True)
class _Share:
    """The first caller runs the flow and the rest wait. If it is cancelled, one of them takes over."""

    under_way: dict[tuple[object, Hashable], _Flight]
    key: Hashable
    start: Callable[[], Flow[Any]]
    patience: float | None

    def perform(self) -> Any:
        key, mine = (None, self.key), _Flight(threading.Event())
        while (flight := self.under_way.setdefault(key, mine)) is not mine:
            if not flight.landed.wait(self.patience):
                raise TimeoutError
            if flight.finished:
                return flight.result()
        try:
            mine.value, mine.finished = run(self.start()), True
        except Exception as error:
            mine.error, mine.finished = error, True
        finally:
            del self.under_way[key]
            mine.landed.set()
        return mine.result()

    async def perform_async(self, offload: Offload) -> Any:
        key, mine = (this_loop(), self.key), _Flight(anyio.Event())
        while (flight := self.under_way.setdefault(key, mine)) is not mine:
            with anyio.fail_after(self.patience):
                await flight.landed.wait()
            if flight.finished:
                return flight.result()
        try:
            mine.value, mine.finished = await run_async(self.start(), offload), True
        except Exception as error:
            mine.error, mine.finished = error, True
        finally:
            del self.under_way[key]
            mine.landed.set()
        return mine.result()


_loop: anyio.lowlevel.RunVar[object] = anyio.lowlevel.RunVar("pep_middleware.loop")


def this_loop() -> object:
    """Something that stands for the running event loop, asyncio's or Trio's."""
    if (loop := _loop.get(None)) is None:
        _loop.set(loop := object())
    return loop
