"""Judging an open connection again, and ending an event stream that a WSGI app or Django iterates."""

import time
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator

from ...runtime.flows import Flow, Offload, run, run_async
from ..decision import Decision

INTERVAL_SECONDS = 1.0


def is_event_stream(content_type: str) -> bool:
    return content_type.lstrip().lower().startswith("text/event-stream")


class Watch:
    """Asks `find_refusal` whether a connection must be closed, at most once in `INTERVAL_SECONDS`."""

    def __init__(self, find_refusal: Callable[[], Flow[Decision | None]]) -> None:
        self._find_refusal = find_refusal
        self._due = time.monotonic() + INTERVAL_SECONDS

    def refusal(self) -> Flow[Decision | None]:
        if time.monotonic() < self._due:
            return None
        self._due = time.monotonic() + INTERVAL_SECONDS
        return (yield from self._find_refusal())

    def limit(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """The chunks up to the first that comes after access has ended."""
        for chunk in chunks:
            if run(self.refusal()) is not None:
                return
            yield chunk

    async def limit_async(self, chunks: AsyncIterable[bytes], offload: Offload) -> AsyncIterator[bytes]:
        async for chunk in chunks:
            if await run_async(self.refusal(), offload) is not None:
                return
            yield chunk
