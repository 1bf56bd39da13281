"""Closing an ASGI app's open connection. To the app it looks as if the client had left."""

import asyncio
from contextlib import suppress

import anyio
import sniffio
from starlette.types import Message, Send

from ...runtime.flows import run_async
from .watch import INTERVAL_SECONDS, Watch, is_event_stream

CLOSE_WEBSOCKET = {"type": "websocket.close", "code": 1008}  # "Policy violation" in RFC 6455.

_END_OF_BODY = {"type": "http.response.body", "body": b"", "more_body": False}


def stays_open(start: Message) -> bool:
    """Whether the start of a response opens a WebSocket or an event stream."""
    if start["type"] != "http.response.start":
        return bool(start["type"] == "websocket.accept")
    start["headers"] = list(start.get("headers") or ())  # An iterator could be read only once.
    for name, value in start["headers"]:
        if name.lower() == b"content-type" and is_event_stream(value.decode("latin-1")):
            return True
    return False


class WatchedConnection:
    """Stands between the app and the server, from the start of a response that stays open."""

    def __init__(self, watch: Watch, send: Send) -> None:
        self._watch = watch
        self._send = send
        self._scope = anyio.CancelScope()
        self.is_closed = False
        """Whether we have closed it."""

    def received(self, message: Message) -> Message:
        """What the app gets for a message from the server."""
        if message["type"].endswith(".disconnect"):
            self.stop()
        elif self.is_closed and message["type"] == "websocket.receive":  # It was on its way.
            return {"type": "websocket.disconnect", "code": CLOSE_WEBSOCKET["code"]}
        return message

    async def send(self, message: Message) -> None:
        kind = message["type"]
        is_last = kind == "websocket.close" or (kind == "http.response.body" and not message.get("more_body"))
        if self.is_closed:
            if is_last:  # The app ends by itself, and needs no error to stop it.
                return
            raise OSError("the connection was closed, because access has ended")
        if kind == "http.response.start":
            self._start(_END_OF_BODY)
        elif kind == "websocket.accept":
            self._start(CLOSE_WEBSOCKET)
        elif is_last:
            self.stop()
        await self._send(message)

    def stop(self) -> None:
        self._scope.cancel()

    def _start(self, closing: Message) -> None:
        # A task group would have to be entered for every request, before the app is called.
        if sniffio.current_async_library() == "trio":
            import trio

            trio.lowlevel.spawn_system_task(self._close_when_refused, closing)
        else:
            self._task = asyncio.create_task(self._close_when_refused(closing))

    async def _close_when_refused(self, closing: Message) -> None:
        with self._scope:
            while await run_async(self._watch.refusal()) is None:
                await anyio.sleep(INTERVAL_SECONDS)
            self.is_closed = True
            with suppress(Exception):  # The client may have left at the same moment.
                await self._send(dict(closing))
