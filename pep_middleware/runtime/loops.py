"""Starting a task on an event loop, from sync code in any thread."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

import sniffio

StartTask = Callable[[Callable[[], Coroutine[Any, Any, None]]], None]
"""Starts an async function, and does not wait for it. Raises `RuntimeError` if the loop has ended."""

_tasks: set[asyncio.Task[None]] = set()  # The loop itself keeps only weak references.


def task_starter() -> StartTask | None:
    """What starts tasks on the loop that runs in this thread, or None if none does."""
    try:
        library = sniffio.current_async_library()
    except sniffio.AsyncLibraryNotFoundError:
        return None
    if library == "trio":
        import trio

        token = trio.lowlevel.current_trio_token()
        return lambda function: token.run_sync_soon(trio.lowlevel.spawn_system_task, function)
    loop = asyncio.get_running_loop()

    def start(function: Callable[[], Coroutine[Any, Any, None]]) -> None:
        loop.call_soon_threadsafe(_create_task, function)

    return start


def _create_task(function: Callable[[], Coroutine[Any, Any, None]]) -> None:
    task = asyncio.create_task(function())
    _tasks.add(task)
    task.add_done_callback(_tasks.discard)
