"""One core for sync and async.

A flow is a generator that never waits by itself. It yields effects, and a driver performs each and sends back
the result, or throws in the error. No flow returns a bare boolean: a forgotten `yield from` leaves a
generator, which is truthy.
"""

import functools
import inspect
import time
from collections.abc import Awaitable, Callable, Generator
from typing import Any, Protocol, TypeVar

import anyio
import anyio.lowlevel

from .process_state import reset_if_patched
from .threads import in_thread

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


def done(value: T) -> Flow[T]:
    """A flow that needs no effect."""
    yield from ()
    return value


async def run_async(flow: Flow[T], offload: Offload = in_thread) -> T:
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

    __slots__ = ("_call",)

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = functools.partial(function, *arguments)

    def perform(self) -> Any:
        result = self._call_plainly()
        return anyio.run(_awaited, result) if inspect.iscoroutine(result) else result

    async def perform_async(self, offload: Offload) -> Any:
        if inspect.iscoroutinefunction(self._call.func):
            result = self._call()
        else:
            result = await offload(self._call_plainly)
        return await result if inspect.iscoroutine(result) else result

    def _call_plainly(self) -> Any:
        try:
            return self._call()
        except StopIteration as error:  # A future cannot carry it, and a driver would take it for a result.
            raise RuntimeError("the function raised StopIteration") from error


class Sleep:
    """Wait, without holding up the event loop."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def perform(self) -> None:
        time.sleep(self._seconds)

    async def perform_async(self, offload: Offload) -> None:
        await anyio.sleep(self._seconds)


async def _awaited(awaitable: Awaitable[T]) -> T:
    return await awaitable


_loop: anyio.lowlevel.RunVar[object] = anyio.lowlevel.RunVar("pep_middleware.loop")


def this_loop() -> object:
    """Something that stands for the running event loop, asyncio's or Trio's."""
    if (loop := _loop.get(None)) is None:
        _loop.set(loop := object())
    return loop
