"""The decision point as an httpx transport."""

import json
from collections.abc import Callable

import httpx

from ._endpoints.messages import Call, Parameters, Reply

_JSON_HEADERS = {"Content-Type": "application/json", "Cache-Control": "no-store"}


class Transport(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """An httpx transport for sync and async clients alike. Closing a client leaves the transport usable."""

    def __init__(self, answer: Callable[[str, str, Call], Reply | None]) -> None:
        self._answer = answer

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._respond(request, request.read())

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return self._respond(request, await request.aread())

    def _respond(self, request: httpx.Request, body: bytes) -> httpx.Response:
        path, _, query = request.url.raw_path.partition(b"?")
        call = Call(dict(request.headers.items()), Parameters(query), body)
        reply = self._answer(request.method, path.decode("latin-1"), call)
        if reply is None:
            raise httpx.ConnectError("The reference decision point is simulating an outage", request=request)
        if reply.body is None:
            return httpx.Response(reply.status, headers=reply.headers, stream=httpx.ByteStream(b""))
        content = json.dumps(reply.body, separators=(",", ":")).encode()
        # A stream that is still unread, as from a socket, so that `iter_raw` works on it.
        headers = {**_JSON_HEADERS, **reply.headers, "Content-Length": str(len(content))}
        return httpx.Response(reply.status, headers=headers, stream=httpx.ByteStream(content))
