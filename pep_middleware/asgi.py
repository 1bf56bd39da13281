"""The policy enforcer for FastAPI, Starlette and any other ASGI app."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Never

import anyio
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .attributes.responses import MAX_RESPONSE_BYTES, Response
from .config.errors import ConfigError
from .config.sources import DEFAULT_FILE
from .enforcer.connections.asgi import CLOSE_WEBSOCKET, WatchedConnection, stays_open
from .enforcer.context import CONTEXT_KEY, RequestContext
from .enforcer.context.errors import AsgiDenial
from .enforcer.decision import Headers
from .enforcer.enforcer import Enforcer
from .enforcer.hooks.options import ClaimProvider, Config, FindToken, OnDecision, OnDeny
from .enforcer.observability.log import logger
from .enforcer.outcomes import Allowed, Answered, ResponseCheck
from .enforcer.request.asgi import AsgiRequest
from .enforcer.request.mount_points import MountPoint
from .enforcer.responses.app_sessions import end_app_session
from .enforcer.responses.headers import merged, sets_cookie
from .keycloak.http import HttpClients
from .runtime.flows import Flow, run_async
from .runtime.process_state import DecisionPoint

__all__ = ["PolicyEnforcerMiddleware"]

_HANDSHAKE_ANSWERS = ("websocket.accept", "websocket.http.response.start")
_STARTS = ("http.response.start", "websocket.close", *_HANDSHAKE_ANSWERS)


class PolicyEnforcerMiddleware:
    """ASGI middleware that calls `app` only for the requests and WebSocket handshakes that the policy admits.

    Building it makes no network call. Each hook may be a plain or an async function. A plain one runs in
    a thread.

    Args:
        app: The app to protect.
        config: A file name, a mapping, a list of those to merge, or a function from the request to one.
        token_source: Returns the caller's token, or None, when the request's headers and cookies have none.
        claim_providers: Claim information points by name. Each gets its block of the config, and the request.
        on_deny: Returns the framework's response for a refusal, or None for the usual one.
        on_decision: Is told of every decision. What it returns or raises changes nothing.
        telemetry: Reports each decision to OpenTelemetry, as a span and in metrics.
        pdp: A `ReferencePDP` that answers in Keycloak's place, for tests.
        http_client: Your own `httpx.AsyncClient`. Its TLS and proxy settings replace the config's.

    Raises:
        ConfigError: The config is bad, or a keyword is unknown.

    Example:

        app.add_middleware(PolicyEnforcerMiddleware, config="keycloak.json")
    """

    def __init__(
        self,
        app: ASGIApp,
        config: Config = DEFAULT_FILE,
        *,
        token_source: FindToken | None = None,
        claim_providers: Mapping[str, ClaimProvider] | None = None,
        on_deny: OnDeny[ASGIApp] | None = None,
        on_decision: OnDecision | None = None,
        telemetry: bool = False,
        pdp: DecisionPoint | None = None,
        http_client: HttpClients | None = None,
        **unknown: Never,
    ) -> None:
        hooks = {"token_source": token_source, "on_deny": on_deny, "on_decision": on_decision}
        others = {
            "claim_providers": claim_providers,
            "telemetry": telemetry,
            "pdp": pdp,
            "http_client": http_client,
        }
        self.app = app
        self._mount_point = MountPoint(app)
        try:
            self._enforcer = Enforcer(config, hooks | others | unknown, is_async=True)
        except ConfigError as error:
            # Starlette builds middleware during start-up, where uvicorn hides exceptions by default.
            logger.error("%s", error)
            raise

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, self._closing_at_shutdown(send))
            return
        request = AsgiRequest(scope, receive, self._mount_point.paths(scope))
        outcome = await run_async(self._enforcer.decide(request))
        receive = request.receive_for_app()
        if isinstance(outcome, Allowed):
            scope[CONTEXT_KEY] = outcome.context
            if not request.is_websocket:  # Starlette would answer it with HTTP even on an open WebSocket.
                outcome.context.raise_as(AsgiDenial)
            if outcome.response_check is not None:
                await self._filter(request, outcome, outcome.response_check, receive, send)
            else:
                app_send = _adding(outcome.headers, send)
                await _AppCall(self._enforcer, outcome, scope, receive, app_send).run(self.app, send)
        elif not request.is_websocket or (await receive())["type"] == "websocket.connect":
            if outcome.ends_app_session:
                outcome.cookie_headers += end_app_session(self.app, request)
            await _respond(outcome, scope, receive, send)

    async def _filter(
        self,
        request: AsgiRequest,
        allowed: Allowed,
        response_check: ResponseCheck,
        receive: Receive,
        send: Send,
    ) -> None:
        scope = request.native
        changes, as_sent = response_check.request_headers, scope["headers"]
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

        send_as_app = _adding(allowed.headers, send_out)

        async def release(response: Response) -> None:
            filtered = await run_async(self._enforcer.filter(allowed, response_check, response))
            if isinstance(filtered, Answered):
                await _respond(filtered, scope, receive, send)
            else:
                await _send_whole(send_as_app, filtered.status, filtered.headers, filtered.body)

        buffer = _ResponseBuffer(send_as_app, response_check.holds_back, release)
        try:
            await _AppCall(self._enforcer, allowed, scope, receive, buffer.send).run(self.app, send_out)
        except Exception:
            if not buffer.has_cut_off:  # Else it is our own error, in whatever the framework wrapped it.
                raise

    def _closing_at_shutdown(self, send: Send) -> Send:
        async def send_after_closing(message: Message) -> None:
            if message["type"].startswith("lifespan.shutdown."):
                await self._enforcer.close_async()
            await send(message)

        return send_after_closing


class _AppCall:
    """One run of the app, for an admitted request. The start of its response decides where the rest goes.

    If a handler's question has failed and the handler did not catch that, the response gives way to the
    refusal. If the connection stays open, it is closed when access ends.
    """

    _start: Message | None = None
    _held: list[Message] | None = None
    """The app's response, if it is being kept from the caller."""
    _is_refused = False
    _connection: WatchedConnection | None = None

    def __init__(
        self, enforcer: Enforcer, allowed: Allowed, scope: Scope, receive: Receive, send: Send
    ) -> None:
        self._enforcer = enforcer
        self._allowed = allowed
        self._context = allowed.context
        self._scope = scope
        self._receive = receive
        self._send = send

    async def run(self, app: ASGIApp, send_refusal: Send) -> None:
        records = self._context.records
        records.hold()
        try:
            await app(self._scope, self.receive, self.send)
        except Exception as error:
            if self._can_still_refuse and self._context.is_refused_with(error):
                self._is_refused = True
            elif not self._was_closed:  # Else the error is how the app has learnt of that.
                raise
        finally:  # Also before another error goes on to the server's log.
            if self._connection is not None:
                self._connection.stop()
            try:
                if self._is_refused:
                    await self._refuse(send_refusal)
                else:
                    for message in self._held or ():
                        await self._send(message)
            finally:
                if held := records.stop_holding():
                    await _shielded(records.report(held))

    async def receive(self) -> Message:
        message = await self._receive()
        if self._connection is not None:
            return self._connection.received(message)
        return message

    async def send(self, message: Message) -> None:
        if self._start is None and message["type"] in _STARTS:
            self._begin(message)
            if self._held is None and (held := self._context.records.stop_holding()):
                await _shielded(self._context.records.report(held))
        if self._held is not None:
            if not self._is_refused:
                self._held.append(message)
        elif self._connection is not None:
            await self._connection.send(message)
        else:
            await self._send(message)

    def _begin(self, start: Message) -> None:
        self._start = start
        status = start.get("status", 0)
        if status >= 400:
            self._is_refused = _is_refused_by(self._context, start)
            # Starlette raises the error after sending its 500, so wait to see which it is.
            if self._is_refused or (status == 500 and self._context.failures):
                self._held = []
                return
        if self._allowed.is_watched and stays_open(start):
            self._connection = WatchedConnection(self._enforcer.watch(self._allowed), self._send)

    @property
    def _is_open_websocket(self) -> bool:
        return self._start is not None and self._start["type"] == "websocket.accept"

    @property
    def _can_still_refuse(self) -> bool:
        return self._start is None or self._held is not None or self._is_open_websocket

    @property
    def _was_closed(self) -> bool:
        return self._connection is not None and self._connection.is_closed

    async def _refuse(self, send: Send) -> None:
        refusal = await run_async(self._enforcer.refuse(self._allowed))
        if not self._is_open_websocket:
            await _respond(refusal, self._scope, self._receive, send)
        elif not self._was_closed:
            await send(CLOSE_WEBSOCKET)


async def _shielded(reporting: Flow[None]) -> None:
    """A caller who hangs up cancels the app, and must not keep a record from `on_decision` that way."""
    with anyio.CancelScope(shield=True):
        await run_async(reporting)


def _is_refused_by(context: RequestContext, start: Message) -> bool:
    start["headers"] = list(start.get("headers") or ())  # An iterator could be read only once.
    return context.is_refused_by(start["status"], dict(_decoded(start)))


async def _respond(response: Answered, scope: Scope, receive: Receive, send: Send) -> None:
    if scope["type"] == "websocket":
        if "websocket.http.response" not in (scope.get("extensions") or ()):
            return await send(CLOSE_WEBSOCKET)
        send = _as_handshake_denial(send)
    if response.replacement is not None:
        await response.replacement(scope, receive, _adding(response.cookie_headers, send))
        return None
    return await _send_whole(send, *response.render())


async def _send_whole(send: Send, status: int, headers: list[tuple[str, str]], body: bytes) -> None:
    await send({"type": "http.response.start", "status": status, "headers": _encoded(headers)})
    await send({"type": "http.response.body", "body": body})


class _ResponseBuffer:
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
            self._start = message["status"], _decoded(message)
            self._passes = not self._holds_back(*self._start)
        if self._passes:
            await self._send(message)
        elif message["type"] == "http.response.body":
            if self._start is None:
                raise RuntimeError("the app sent a body before the start of its response")
            self._body += message.get("body", b"")
            if not message.get("more_body") or len(self._body) > MAX_RESPONSE_BYTES:
                self._is_released = True
                await self._release(Response(*self._start, bytes(self._body)))


def _as_handshake_denial(send: Send) -> Send:
    async def send_as_denial(message: Message) -> None:
        await send({**message, "type": "websocket." + message["type"].removeprefix("websocket.")})

    return send_as_denial


def _encoded(headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in headers]


def _decoded(start: Message) -> list[tuple[str, str]]:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in start.get("headers") or ()]


def _adding(added: Headers, send: Send) -> Send:
    if not added:
        return send

    async def send_with_headers(message: Message) -> None:
        kind = message["type"]
        if kind == "http.response.start" or (kind in _HANDSHAKE_ANSWERS and sets_cookie(added)):
            message = {**message, "headers": _encoded(merged(_decoded(message), added))}
        await send(message)

    return send_with_headers
