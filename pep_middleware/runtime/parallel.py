"""Running many flows at once, in threads or in tasks.

`ThreadPoolExecutor` does not serve here. It deadlocks if eventlet patches the process after the import, as
under gunicorn's `--preload`, and it takes no work once the main thread has ended.
"""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any, TypeVar

import anyio
import anyio.lowlevel

from .flows import Flow, Offload, run, run_async
from .process_state import ProcessState

T = TypeVar("T")


class Parallel(ProcessState):
    """Runs flows, at most `limit` at a time for all its callers in one process or event loop."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._by_loop: anyio.lowlevel.RunVar[anyio.Semaphore] = anyio.lowlevel.RunVar("pep_middleware.slots")
        super().__init__()

    def reset(self) -> None:
        self.thread_slots = threading.Semaphore(self.limit)

    def task_slots(self) -> anyio.Semaphore:
        slots = self._by_loop.get(None)
        if slots is None:
            slots = anyio.Semaphore(self.limit)
            self._by_loop.set(slots)
        return slots

    def run(self, flows: Sequence[Flow[T]]) -> Flow[list[T]]:
        """The flows' results, in their order. After an error no further flow starts, and it is raised."""
        if not flows:
            return []
        if len(flows) == 1:
            return [(yield from flows[0])]
        results: list[T] = yield _Gather(self, waiting=deque(enumerate(flows)), results=[None] * len(flows))
        return results


@dataclass(slots=True)
class _Gather:
    parallel: Parallel
    waiting: deque[tuple[int, Flow[Any]]]
    results: list[Any]
    errors: list[Exception] = field(default_factory=list)

    def perform(self) -> list[Any]:
        threads = []
        try:
            for _ in range(self._workers - 1):
                thread = threading.Thread(
                    target=copy_context().run, args=(self._work,), name="pep-middleware-parallel"
                )
                try:
                    thread.start()
                except RuntimeError:  # The process has no thread to spare, so fewer do the work.
                    break
                threads.append(thread)
            self._work()
        finally:
            self.waiting.clear()
            for thread in threads:
                thread.join()
        return self._outcome()

    async def perform_async(self, offload: Offload) -> list[Any]:
        async with anyio.create_task_group() as tasks:
            for _ in range(self._workers):
                tasks.start_soon(self._work_async, offload)
        return self._outcome()

    @property
    def _workers(self) -> int:
        return min(self.parallel.limit, len(self.results))

    def _work(self) -> None:
        while self.waiting and not self.errors:
            with self.parallel.thread_slots:
                if (taken := self._take()) is not None:
                    index, flow = taken
                    try:
                        self.results[index] = run(flow)
                    except Exception as error:
                        self.errors.append(error)
            time.sleep(0)  # A semaphore has no queue, so this gives another caller's thread its turn.

    async def _work_async(self, offload: Offload) -> None:
        while self.waiting and not self.errors:
            async with self.parallel.task_slots():
                if (taken := self._take()) is not None:
                    index, flow = taken
                    try:
                        self.results[index] = await run_async(flow, offload)
                    except Exception as error:
                        self.errors.append(error)

    def _take(self) -> tuple[int, Flow[Any]] | None:
        if self.errors:
            return None
        try:
            return self.waiting.popleft()
        except IndexError:
            return None

    def _outcome(self) -> list[Any]:
        if self.errors:
            raise self.errors[0]
        return self.results
