"""Closing an ASGI app's open connection. To the app it looks as if the client had left."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import anyio
import sniffio
from starlette.types import Message, Receive, Send

from ...runtime.flows import run_async
from .watch import INTERVAL_SECONDS, Watch, is_event_stream

CLOSE_WEBSOCKET = {"type": "websocket.close", "code": 1008}  # "Policy violation" in RFC 6455.

_END_OF_BODY = {"type": "http.response.body", "body": b"", "more_body": False}


class WatchedConnection:
    """Stands between the app and the server. It starts a task only for a response that stays open."""

    is_closed = False
    """Whether we have closed it."""
    _scope: anyio.CancelScope | None = None

    def __init__(self, start_watch: Callable[[], Watch], receive: Receive, send: Send) -> None:
        self._start_watch = start_watch
        self._receive = receive
        self._send = send

    async def receive(self) -> Message:
        message = await self._receive()
        if message["type"].endswith(".disconnect"):
            self.stop()
        elif self.is_closed and message["type"] == "websocket.receive":  # It was on its way.
            return {"type": "websocket.disconnect", "code": CLOSE_WEBSOCKET["code"]}
        return message

    async def send(self, message: Message) -> None:
        if self.is_closed:
            raise OSError("the connection was closed, because access has ended")
        kind = message["type"]
        if kind == "http.response.start":
            message["headers"] = list(message.get("headers") or ())  # An iterator could be read only once.
            for name, value in message["headers"]:
                if name.lower() == b"content-type" and is_event_stream(value.decode("latin-1")):
                    self._start(_END_OF_BODY)
        elif kind == "websocket.accept":
            self._start(CLOSE_WEBSOCKET)
        elif kind == "websocket.close" or (kind == "http.response.body" and not message.get("more_body")):
            self.stop()
        await self._send(message)

    def stop(self) -> None:
        if self._scope is not None:
            self._scope.cancel()

    def _start(self, closing: Message) -> None:
        # A task group would have to be entered for every request, before the app is called.
        arguments = self._start_watch(), closing
        self._scope = anyio.CancelScope()
        if sniffio.current_async_library() == "trio":
            import trio

            trio.lowlevel.spawn_system_task(self._close_when_refused, self._scope, *arguments)
        else:
            self._task = asyncio.create_task(self._close_when_refused(self._scope, *arguments))

    async def _close_when_refused(self, scope: anyio.CancelScope, watch: Watch, closing: Message) -> None:
        with scope:
            while await run_async(watch.refusal()) is None:
                await anyio.sleep(INTERVAL_SECONDS)
            self.is_closed = True
            with suppress(Exception):  # The client may have left at the same moment.
                await self._send(dict(closing))
