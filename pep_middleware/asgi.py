"""The policy enforcer for FastAPI, Starlette and any other ASGI app."""

from collections.abc import Awaitable, Callable, Hashable, Iterable
from functools import partial
from typing import Unpack

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .attributes.replies import MAX_REPLY_BYTES, Response
from .config.errors import ConfigError
from .config.sources import DEFAULT_FILE
from .enforcer.context import CONTEXT_KEY, AuthorizationContext
from .enforcer.gate import Gate, Refusal
from .enforcer.observability.log import logger
from .enforcer.options import Config, Keywords
from .enforcer.request.base import Request, body_cut_short, is_longer
from .enforcer.request.mount_points import MountPoint
from .enforcer.responses.cors import Headers, not_yet_in
from .runtime.flows import run_async

__all__ = ["PolicyEnforcerMiddleware"]

_POLICY_VIOLATION = 1008
_IN_THE_KEY = frozenset((b"authorization", b"origin", b"host"))


class PolicyEnforcerMiddleware:
    """Calls `app` only for the requests and WebSocket handshakes that Keycloak's policy admits.

    `config` is a file name, a mapping, a list of those, or a function from the request to one of them.
    Raises `ConfigError` if it is bad. Building the middleware makes no network call.
    """

    def __init__(self, app: ASGIApp, config: Config = DEFAULT_FILE, **keywords: Unpack[Keywords]) -> None:
        self.app = app
        self._mount_point = MountPoint(app)
        try:
            self._gate = Gate(config, keywords, is_async=True)
        except ConfigError as error:
            # Starlette builds middleware during start-up, where uvicorn hides exceptions by default.
            logger.error("%s", error)
            raise

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, self._closing_at_shutdown(send))
            return
        paths, caller = self._mount_point.paths(scope), _caller(scope)
        if len(paths) > 1:
            caller = None  # A cached decision is for one path.
        result: AuthorizationContext | Refusal | None = self._gate.repeat(paths[0], caller)
        if result is None:
            request = _AsgiRequest(scope, paths, receive)
            result = await run_async(self._gate.check(request, caller))
            receive = request.receive_for_app()
        if isinstance(result, AuthorizationContext):
            scope[CONTEXT_KEY] = result
            if result._filters:
                await self._filter(result, scope, receive, send)
            else:
                added = result._headers
                await self.app(scope, receive, _adding(added, send) if added else send)
        elif scope["type"] == "websocket":
            await _refuse_handshake(result, scope, receive, send)
        else:
            await _refuse(result, scope, receive, send)

    async def _filter(
        self, context: AuthorizationContext, scope: Scope, receive: Receive, send: Send
    ) -> None:
        changes, as_sent = self._gate.headers_for_the_app(context), scope["headers"]
        kept = [header for header in as_sent if header[0].decode("latin-1").lower() not in changes]
        scope["headers"] = kept + _encoded((name, value) for name, value in changes.items() if value)
        # These extensions would let the app send a file or trailers past the filter.
        extensions = (scope.get("extensions") or {}).items()
        scope["extensions"] = {
            name: value for name, value in extensions if not name.startswith("http.response.")
        }

        async def send_out(message: Message) -> None:
            scope["headers"] = as_sent  # Middleware outside this one may apply them to what is left.
            await send(message)

        send_as_app = _adding(context._headers, send_out)

        async def release(response: Response) -> None:
            filtered = await run_async(self._gate.filter(context, response))
            if isinstance(filtered, Refusal):
                await _refuse(filtered, scope, receive, send)
            else:
                await _send_whole(send_as_app, filtered.status, filtered.headers, filtered.body)

        holder = _Holder(send_as_app, partial(self._gate.holds_back, context), release)
        try:
            await self.app(scope, receive, holder.send)
        except Exception:
            if not holder.has_cut_off:  # Else it is our own error, in whatever the framework wrapped it.
                raise

    def _closing_at_shutdown(self, send: Send) -> Send:
        async def send_after_closing(message: Message) -> None:
            if message["type"].startswith("lifespan.shutdown."):
                await self._gate.close_async()
            await send(message)

        return send_after_closing


def _caller(scope: Scope) -> Hashable:
    """What `Gate.repeat` needs, straight from the scope. Every value counts, if a header is repeated."""
    headers = scope["headers"]
    if not isinstance(headers, list):  # Any iterable is allowed, and the app must still get it.
        headers = scope["headers"] = list(headers)
    key = [scope.get("method"), scope.get("root_path"), scope.get("scheme")]
    for name, value in headers:
        if (name := name.lower()) in _IN_THE_KEY:
            key += name, value
    return tuple(key)


async def _refuse(refusal: Refusal, scope: Scope, receive: Receive, send: Send) -> None:
    if refusal.replacement is not None:
        await refusal.replacement(scope, receive, send)
        return
    await _send_whole(send, *refusal.render())


async def _send_whole(send: Send, status: int, headers: list[tuple[str, str]], body: bytes) -> None:
    await send({"type": "http.response.start", "status": status, "headers": _encoded(headers)})
    await send({"type": "http.response.body", "body": body})


class _Holder:
    """Holds a response that needs filtering until it is whole. Any other goes straight through."""

    def __init__(
        self,
        send: Send,
        holds_back: Callable[[int, list[tuple[str, str]]], bool],
        release: Callable[[Response], Awaitable[None]],
    ) -> None:
        self._send, self._holds_back, self._release = send, holds_back, release
        self._start: tuple[int, list[tuple[str, str]]] | None = None
        self._body = bytearray()
        self._passes = self._is_released = self.has_cut_off = False

    async def send(self, message: Message) -> None:
        if self._is_released:
            self.has_cut_off = True
            raise OSError("the response has been sent or withheld")  # As a server does, which ends a stream.
        if message["type"] == "http.response.start" and self._start is None:
            message = {**message, "headers": list(message.get("headers") or ())}
            headers = [
                (name.decode("latin-1"), value.decode("latin-1")) for name, value in message["headers"]
            ]
            self._start = message["status"], headers
            self._passes = not self._holds_back(*self._start)
        if self._passes:
            await self._send(message)
        elif message["type"] == "http.response.body":
            if self._start is None:
                raise RuntimeError("the app sent a body before the start of its response")
            self._body += message.get("body", b"")
            if not message.get("more_body") or len(self._body) > MAX_REPLY_BYTES:
                self._is_released = True
                await self._release(Response(*self._start, bytes(self._body)))


async def _refuse_handshake(refusal: Refusal, scope: Scope, receive: Receive, send: Send) -> None:
    async def send_as_denial(message: Message) -> None:
        await send({**message, "type": "websocket." + message["type"].removeprefix("websocket.")})

    if (await receive())["type"] != "websocket.connect":
        return
    if "websocket.http.response" in (scope.get("extensions") or ()):
        await _refuse(refusal, scope, receive, send_as_denial)
    else:
        await send({"type": "websocket.close", "code": _POLICY_VIOLATION})


def _encoded(headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode(), value.encode("latin-1")) for name, value in headers]


def _adding(added: Headers, send: Send) -> Send:
    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = list(message.get("headers") or ())
            missing = not_yet_in(added, (name.decode("latin-1") for name, _ in headers))
            message = {**message, "headers": headers + _encoded(missing)}
        await send(message)

    return send_with_headers


def _joined(name: str, values: list[bytes]) -> str:
    return (b"; " if name == "cookie" else b",").join(values).decode("latin-1")


class _AsgiRequest(Request):
    def __init__(self, scope: Scope, paths: tuple[str, ...], receive: Receive) -> None:
        self.native = scope
        self._receive = receive
        self._taken: Message | None = None
        if scope["type"] == "websocket":
            self.method, self._is_websocket = "GET", True
        else:
            self.method = scope["method"].upper()
        self.path, self._other_paths = paths[0], paths[1:]

    @property
    def mount_point(self) -> str:
        return str(self.native.get("root_path") or "").rstrip("/")

    @property
    def remote_addr(self) -> str | None:
        client = self.native.get("client")
        return str(client[0]) if client else None

    @property
    def secure(self) -> bool:
        return self.native.get("scheme") in ("https", "wss")

    def _header(self, name: str) -> str | None:
        values = self._values(name)
        return _joined(name, values) if values else None

    def _is_ambiguous(self, name: str) -> bool:
        return name != "cookie" and len(self._values(name)) > 1

    def _values(self, name: str) -> list[bytes]:
        wanted = name.encode()
        return [value for key, value in self.native["headers"] if key.lower() == wanted]

    def _header_items(self) -> Iterable[tuple[str, str]]:
        by_name: dict[str, list[bytes]] = {}
        for name, value in self.native["headers"]:
            by_name.setdefault(name.decode("latin-1").lower(), []).append(value)
        return [(name, _joined(name, values)) for name, values in by_name.items()]

    def _query_string(self) -> bytes:
        return bytes(self.native.get("query_string") or b"")

    async def _read_body(self, limit: int) -> bytes | None:
        if is_longer(self._header("content-length"), limit):
            return None
        body, has_more = bytearray(), True
        while has_more and len(body) <= limit:
            message = await self._receive()
            if message["type"] != "http.request":
                self._taken = message
                raise body_cut_short()
            body += message.get("body", b"")
            has_more = message.get("more_body", False)
        taken = bytes(body)
        self._taken = {"type": "http.request", "body": taken, "more_body": has_more}
        return taken if len(taken) <= limit else None

    def receive_for_app(self) -> Receive:
        if self._taken is None:
            return self._receive

        async def replay() -> Message:
            message, self._taken = self._taken, None
            return message or await self._receive()

        return replay
