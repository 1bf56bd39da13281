"""Sending one HTTP request, sync or async, within limits of time and size."""

import functools
import re
import ssl
import threading
import time
from collections.abc import AsyncIterable, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import anyio
import httpcore
import httpx

from ..config.fields import reveal
from ..config.loading import Settings
from ..runtime import process_state
from ..runtime.compression import CompressionError, decompress
from ..runtime.flows import Flow, Offload, this_loop
from ..runtime.process_state import DecisionPoint, ProcessState
from .connections import AsyncConnection, Connection
from .errors import ConnectionDroppedError, ServerUnavailableError, without_tokens

HttpClients = httpx.Client | httpx.AsyncClient | Sequence[httpx.Client | httpx.AsyncClient]

_DEFAULT_CONNECT_SECONDS = 2.0
_DEFAULT_SOCKET_SECONDS = 5.0
_MAX_REPLY_BYTES = 32 * 1024 * 1024
_MAX_LOOPS = 8


@dataclass(frozen=True, slots=True)
class Reply:
    """An HTTP response, with its whole body."""

    status: int
    body: bytes = field(repr=False)
    location: str = field(default="", repr=False)

    @property
    def is_redirect(self) -> bool:
        return 300 <= self.status < 400

    def describe_redirect(self) -> str:
        """Describe a redirect without the URL's user, query and fragment, which may hold a secret."""
        target = re.sub("//[^/]*@", "//", re.split("[?#;]", self.location[:2048])[0])
        where = f" to {without_tokens(target)[:200]!r}" if target else ""
        return f"that is a redirect{where}, and none is followed"


@dataclass(slots=True, repr=False)
class Send:
    """The effect of sending a request. Its result is a `Reply`, or `ServerUnavailableError`."""

    transport: "HttpTransport"
    method: str
    url: str
    headers: list[tuple[bytes, bytes]]
    body: bytes = b""
    reconnect: bool = False

    def perform(self) -> Reply:
        return self.transport.send(self)

    async def perform_async(self, offload: Offload) -> Reply:
        return await self.transport.send_async(self)


def send_with_retry(send: Callable[[Send], Flow[Reply]], call: Send) -> Flow[Reply]:
    """Send, and retry once on a new connection: if one idle connection was dead, so are the others."""
    try:
        return (yield from send(call))
    except ConnectionDroppedError:
        return (yield from send(replace(call, reconnect=True)))


def send_once(call: Send) -> Flow[Reply]:
    """Send once, with no circuit breaker."""
    reply: Reply = yield call
    return reply


@dataclass(slots=True)
class _Pool:
    """The idle connections of one process or event loop, and the limit on concurrent requests."""

    semaphore: Any
    """Requests queue here, because httpx's own queue slows down as it grows."""
    idle: list[Any] = field(default_factory=list)

    def take(self) -> Any:
        """Remove an idle connection. Put it back only after a whole reply, or it may block for ever."""
        try:
            return self.idle.pop()
        except IndexError:
            return None

    def drain(self) -> list[Any]:
        connections, self.idle = self.idle, []
        return connections


def split_clients(clients: HttpClients | None) -> tuple[httpx.Client | None, httpx.AsyncClient | None]:
    """Return the sync and the async client among the user's `http_client`, each None if absent."""
    given = [] if clients is None else list(clients) if isinstance(clients, Sequence) else [clients]
    if not all(isinstance(client, httpx.Client | httpx.AsyncClient) for client in given):
        raise TypeError("http_client must be an httpx.Client, an httpx.AsyncClient, or a pair of them")
    return (
        next((client for client in given if isinstance(client, httpx.Client)), None),
        next((client for client in given if isinstance(client, httpx.AsyncClient)), None),
    )


class HttpTransport(ProcessState):
    """Sends requests to a stand-in PDP, through the user's httpx client, or on our own connections.

    Our connections keep no cookies and follow no redirects, so nothing passes from one user's call to
    another's.
    """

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
        self._tls, self._proxy_url = settings.tls, reveal(server.proxy_url)
        self._ttl = server.connection_ttl_millis / 1000
        # Java's -1 means no limit, which would let an unresponsive server hold every worker.
        self._connect = max(server.connection_timeout_millis, 0) / 1000 or _DEFAULT_CONNECT_SECONDS
        self.timeout = max(server.socket_timeout_millis, 0) / 1000 or _DEFAULT_SOCKET_SECONDS
        super().__init__()

    def reset(self) -> None:
        self.pdp = (self._pdp or process_state.stand_in) if self._is_keycloak else None
        self.uses_stand_in = self.pdp is not self._pdp
        """Whether the pytest plugin has put a PDP in the place of the server that the config describes."""
        self._pool = _Pool(threading.BoundedSemaphore(self._size))
        self._async_pools: dict[object, _Pool] = {}

    def send(self, call: Send) -> Reply:
        pool, deadline = self._pool, time.monotonic() + self.timeout
        with self._translate_errors():
            if not pool.semaphore.acquire(timeout=self.timeout):
                raise TimeoutError
            try:
                if self.pdp is not None:
                    response = self.pdp.transport.handle_request(self._for_httpx(call))
                elif (client := self._client) is not None:
                    response = client.send(self._for_httpx(call, client), stream=True, follow_redirects=False)
                else:
                    return self._send_direct(pool, call, deadline)
                with closing(response):
                    body = _read(response.iter_bytes(), deadline)
                return Reply(response.status_code, body, response.headers.get("location", ""))
            finally:
                pool.semaphore.release()

    async def send_async(self, call: Send) -> Reply:
        pool = self._async_pool()
        with self._translate_errors(), anyio.fail_after(self.timeout):
            async with pool.semaphore:
                if self.pdp is not None:
                    response = await self.pdp.transport.handle_async_request(self._for_httpx(call))
                elif (client := self._async_client) is not None:
                    request = self._for_httpx(call, client)
                    response = await client.send(request, stream=True, follow_redirects=False)
                else:
                    return await self._send_direct_async(pool, call)
                async with aclosing(response):
                    body = await _read_async(response.aiter_bytes())
                return Reply(response.status_code, body, response.headers.get("location", ""))

    def close(self) -> None:
        for connection in self._pool.drain():
            connection.close()

    async def close_async(self) -> None:
        for connection in self._async_pool().drain():
            await connection.aclose()

    def _send_direct(self, pool: _Pool, call: Send, deadline: float) -> Reply:
        while (connection := None if call.reconnect else pool.take()) and self._is_too_old(connection):
            connection.close()
        connection = connection or Connection(self._tls, self._proxy_url)
        try:
            with connection.stream(deadline, **self._for_httpcore(call)) as response:
                body = _read(response.iter_stream(), deadline)
        except BaseException:
            connection.close()
            raise
        pool.idle.append(connection)
        return _decoded(response, body)

    async def _send_direct_async(self, pool: _Pool, call: Send) -> Reply:
        while (connection := None if call.reconnect else pool.take()) and self._is_too_old(connection):
            await connection.aclose()
        connection = connection or AsyncConnection(self._tls, self._proxy_url)
        try:
            async with connection.stream(**self._for_httpcore(call)) as response:
                body = await _read_async(response.aiter_stream())
        except BaseException:
            with anyio.CancelScope(shield=True):
                await connection.aclose()
            raise
        pool.idle.append(connection)
        return _decoded(response, body)

    def _is_too_old(self, connection: Connection | AsyncConnection) -> bool:
        return 0 < self._ttl <= time.monotonic() - connection.made_at

    def _async_pool(self) -> _Pool:
        loop, pools = this_loop(), self._async_pools
        if (pool := pools.get(loop)) is None:
            # Test clients start a loop for each request, so the oldest pools are let go.
            for old in list(pools)[: 1 - _MAX_LOOPS]:
                pools.pop(old, None)
            pool = pools[loop] = _Pool(anyio.Semaphore(self._size, fast_acquire=True))
        return pool

    def _for_httpx(self, call: Send, client: httpx.Client | httpx.AsyncClient | None = None) -> httpx.Request:
        content: dict[str, Any] = {"headers": call.headers, "content": call.body}
        if client is None:
            return httpx.Request(call.method, call.url, **content)
        timeout = httpx.Timeout(self.timeout, connect=self._connect)
        return client.build_request(call.method, call.url, **content, timeout=timeout)

    def _for_httpcore(self, call: Send) -> dict[str, Any]:
        address, mark, query = call.url.partition("?")
        url = _parse_url(address)
        target = url.raw_path + (mark + query).encode()
        headers = [(b"user-agent", b"pep-middleware"), *call.headers]
        if all(name != b"host" for name, _ in headers):
            headers.insert(0, (b"host", url.netloc))
        if call.method in ("POST", "PUT"):
            headers.append((b"content-length", b"%d" % len(call.body)))
        return {
            "method": call.method,
            "url": httpcore.URL(scheme=url.scheme, host=url.raw_host, port=url.port, target=target),
            "headers": headers,
            "content": call.body or None,
            "extensions": {"timeout": {"connect": self._connect}},
        }

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        # Only a failed connect is quoted: other messages can repeat a header, and so a token.
        try:
            yield
        except (httpx.ConnectTimeout, httpcore.ConnectTimeout):
            raise ServerUnavailableError(f"no connection within {self._connect:g} s") from None
        except (TimeoutError, httpx.TimeoutException, httpcore.TimeoutException):
            raise ServerUnavailableError(f"no whole answer within {self.timeout:g} s") from None
        except (httpx.ConnectError, httpcore.ConnectError, ssl.SSLError) as error:
            hint = "; check 'truststore'" if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
            raise ServerUnavailableError(f"cannot connect: {error}{hint}") from None
        except _DROPPED:
            raise ConnectionDroppedError("the connection was closed before a whole answer came") from None
        except _OTHER_FAILURES as error:
            raise ServerUnavailableError(f"the request failed with {type(error).__name__}") from None


_DROPPED = (
    httpx.RemoteProtocolError,
    httpx.NetworkError,
    httpcore.RemoteProtocolError,
    httpcore.NetworkError,
)
_OTHER_FAILURES = (httpx.HTTPError, httpx.InvalidURL, httpcore.ProtocolError, httpcore.ProxyError, OSError)

_parse_url = functools.lru_cache(maxsize=256)(httpx.URL)


def _read(chunks: Iterable[bytes], deadline: float) -> bytes:
    body = bytearray()
    for chunk in chunks:
        body += chunk
        _check_size(body)
        if time.monotonic() > deadline:
            raise TimeoutError
    return bytes(body)


async def _read_async(chunks: AsyncIterable[bytes]) -> bytes:
    body = bytearray()
    async for chunk in chunks:
        body += chunk
        _check_size(body)
    return bytes(body)


def _check_size(body: bytes | bytearray) -> None:
    if len(body) > _MAX_REPLY_BYTES:
        raise ServerUnavailableError(f"the answer is larger than {_MAX_REPLY_BYTES >> 20} MiB")


def _decoded(response: httpcore.Response, body: bytes) -> Reply:
    headers = {name.lower(): value.decode("latin-1") for name, value in response.headers}
    encoding = headers.get(b"content-encoding", "").lower()
    if body and encoding not in ("", "identity"):
        try:
            body = decompress(body, encoding, _MAX_REPLY_BYTES)
        except CompressionError as error:
            raise ServerUnavailableError(f"the answer's {error}") from None
        _check_size(body)
    return Reply(response.status, body, headers.get(b"location", ""))
