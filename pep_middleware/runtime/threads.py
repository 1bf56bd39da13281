"""Running blocking code away from the event loop."""

from collections.abc import Callable
from typing import Any

import anyio
import anyio.lowlevel
import anyio.to_thread

_THREADS = 40

_limiter: anyio.lowlevel.RunVar[anyio.CapacityLimiter] = anyio.lowlevel.RunVar("pep_middleware.threads")


async def in_thread(function: Callable[[], Any]) -> Any:
    """Call `function` in a thread. The limit is our own, so an app's busy threads hold up no decision."""
    if (limiter := _limiter.get(None)) is None:
        _limiter.set(limiter := anyio.CapacityLimiter(_THREADS))
    return await anyio.to_thread.run_sync(function, limiter=limiter)
