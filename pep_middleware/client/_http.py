"""Sending one HTTP request, sync or async, within limits of time and size."""

import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import anyio
import httpcore  # noqa: F401  (httpx imports it on first use, which would block an event loop)
import httpx

from ..config.loading import Settings
from ..config.tls import reveal
from . import _state
from ._errors import ConnectionDroppedError, ServerUnavailableError
from ._flows import Offload, this_loop
from ._state import DecisionPoint, ProcessState

HttpClients = httpx.Client | httpx.AsyncClient | Sequence[httpx.Client | httpx.AsyncClient]

_DEFAULT_CONNECT_SECONDS = 2.0
_DEFAULT_SOCKET_SECONDS = 5.0
_MAX_REPLY_BYTES = 32 * 1024 * 1024
_MAX_LOOPS = 8


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes = field(repr=False)


@dataclass(slots=True, repr=False)
class Send:
    """The effect of sending a request. Its result is a `Reply`, or `ServerUnavailableError`."""

    channel: "Channel"
    method: str
    url: str
    headers: list[tuple[bytes, bytes]]
    body: bytes = b""

    def perform(self) -> Reply:
        return self.channel.send(self)

    async def perform_async(self, offload: Offload) -> Reply:
        return await self.channel.send_async(self)


@dataclass(slots=True)
class _Pool:
    transport: Any
    # Requests queue here, because httpx's own queue slows down as it grows.
    places: Any


def split_clients(clients: HttpClients | None) -> tuple[httpx.Client | None, httpx.AsyncClient | None]:
    given = [] if clients is None else list(clients) if isinstance(clients, Sequence) else [clients]
    if not all(isinstance(client, httpx.Client | httpx.AsyncClient) for client in given):
        raise TypeError("http_client must be an httpx.Client, an httpx.AsyncClient, or a pair of them")
    return (
        next((client for client in given if isinstance(client, httpx.Client)), None),
        next((client for client in given if isinstance(client, httpx.AsyncClient)), None),
    )


class Channel(ProcessState):
    """Connections to one kind of peer. It uses bare transports, so no cookie passes between users."""

    def __init__(
        self,
        settings: Settings,
        clients: HttpClients | None,
        *,
        pdp: DecisionPoint | None = None,
        is_keycloak: bool = False,
    ) -> None:
        server = settings.server
        self._client, self._async_client = split_clients(clients)
        self._pdp = pdp
        self._is_keycloak = is_keycloak
        self._size = server.connection_pool_size
        self._options: dict[str, Any] = {
            "verify": settings.tls,
            "proxy": reveal(server.proxy_url),
            "limits": httpx.Limits(max_connections=None, max_keepalive_connections=self._size),
        }
        # Java's -1 means no limit, which would let a silent server hold every worker.
        connect = max(server.connection_timeout_millis, 0) / 1000 or _DEFAULT_CONNECT_SECONDS
        self._patience = max(server.socket_timeout_millis, 0) / 1000 or _DEFAULT_SOCKET_SECONDS
        self._timeout = httpx.Timeout(self._patience, connect=connect)
        super().__init__()

    def reset(self) -> None:
        self.pdp = (self._pdp or _state.stand_in) if self._is_keycloak else None
        self._pool = _Pool(None, threading.BoundedSemaphore(self._size))
        self._async_pools: dict[object, _Pool] = {}
        self._lock = threading.Lock()

    def send(self, call: Send) -> Reply:
        pool, deadline = self._pool, time.monotonic() + self._patience
        with self._translate_errors():
            if not pool.places.acquire(timeout=self._patience):
                raise TimeoutError
            try:
                response = self._open(pool, call)
                try:
                    body = bytearray()
                    for chunk in response.iter_bytes():
                        _append(body, chunk)
                        if time.monotonic() > deadline:
                            raise TimeoutError
                finally:
                    response.close()
            finally:
                pool.places.release()
        return Reply(response.status_code, bytes(body))

    async def send_async(self, call: Send) -> Reply:
        pool = self._async_pool()
        with self._translate_errors(), anyio.fail_after(self._patience):
            async with pool.places:
                response = await self._open_async(pool, call)
                try:
                    body = bytearray()
                    async for chunk in response.aiter_bytes():
                        _append(body, chunk)
                finally:
                    await response.aclose()
        return Reply(response.status_code, bytes(body))

    def close(self) -> None:
        with self._lock:
            transport, self._pool.transport = self._pool.transport, None
        if transport is not None:
            transport.close()

    async def close_async(self) -> None:
        pool = self._async_pools.pop(this_loop(), None)
        if pool is not None and pool.transport is not None:
            await pool.transport.aclose()

    def _open(self, pool: _Pool, call: Send) -> httpx.Response:
        if self.pdp is None and self._client is not None:
            return self._client.send(self._build(call, self._client), stream=True, follow_redirects=False)
        with self._lock:
            if self.pdp is None and pool.transport is None:
                pool.transport = httpx.HTTPTransport(**self._options)
            transport: httpx.BaseTransport = self.pdp.transport if self.pdp else pool.transport
        return transport.handle_request(self._build(call))

    async def _open_async(self, pool: _Pool, call: Send) -> httpx.Response:
        if self.pdp is None and (client := self._async_client) is not None:
            return await client.send(self._build(call, client), stream=True, follow_redirects=False)
        if self.pdp is None and pool.transport is None:
            pool.transport = httpx.AsyncHTTPTransport(**self._options)
        transport: httpx.AsyncBaseTransport = self.pdp.transport if self.pdp else pool.transport
        return await transport.handle_async_request(self._build(call))

    def _async_pool(self) -> _Pool:
        loop = this_loop()
        pool = self._async_pools.get(loop)
        if pool is None:
            with self._lock:
                # Test clients start a loop for each request, so the oldest pools are let go.
                for old in list(self._async_pools)[: 1 - _MAX_LOOPS]:
                    del self._async_pools[old]
                pool = self._async_pools[loop] = _Pool(None, anyio.Semaphore(self._size))
        return pool

    def _build(self, call: Send, client: httpx.Client | httpx.AsyncClient | None = None) -> httpx.Request:
        if client is not None:
            return client.build_request(
                call.method, call.url, headers=call.headers, content=call.body, timeout=self._timeout
            )
        extensions = {"timeout": self._timeout.as_dict()}
        return httpx.Request(
            call.method, call.url, headers=call.headers, content=call.body, extensions=extensions
        )

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        # Only a failed connect is quoted: other messages can repeat a header, and so a token.
        try:
            yield
        except httpx.ConnectTimeout:
            raise ServerUnavailableError(f"no connection within {self._timeout.connect:g} s") from None
        except (TimeoutError, httpx.TimeoutException):
            raise ServerUnavailableError(f"no whole answer within {self._patience:g} s") from None
        except (httpx.ConnectError, ssl.SSLError) as error:
            hint = "; check 'truststore'" if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
            raise ServerUnavailableError(f"cannot connect: {error}{hint}") from None
        except (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError):
            raise ConnectionDroppedError("the connection was closed before a whole answer came") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise ServerUnavailableError(f"the request failed with {type(error).__name__}") from None


def _append(body: bytearray, chunk: bytes) -> None:
    body += chunk
    if len(body) > _MAX_REPLY_BYTES:
        raise ServerUnavailableError(f"the answer is larger than {_MAX_REPLY_BYTES >> 20} MiB")
