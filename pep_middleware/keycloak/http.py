"""Sending one HTTP request, sync or async, within limits of time and size."""

import re
import ssl
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import aclosing, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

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
from .pools import AsyncPool, Pool, shared_pools

HttpClients = httpx.Client | httpx.AsyncClient | Sequence[httpx.Client | httpx.AsyncClient]
_Origin = tuple[str, bytes]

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


def split_clients(clients: HttpClients | None) -> tuple[httpx.Client | None, httpx.AsyncClient | None]:
    """Return the sync and the async client among the user's `http_client`, each None if absent."""
    given = [] if clients is None else list(clients) if isinstance(clients, Sequence) else [clients]
    if not all(isinstance(client, httpx.Client | httpx.AsyncClient) for client in given):
        raise TypeError("http_client must be an httpx.Client, an httpx.AsyncClient, or a pair of them")
    return (
        next((client for client in given if isinstance(client, httpx.Client)), None),
        next((client for client in given if isinstance(client, httpx.AsyncClient)), None),
    )


class _ThroughPdp(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """A stand-in PDP in the place of a connection. Closing this leaves the PDP open."""

    def __init__(self, pdp: DecisionPoint) -> None:
        self._pdp = pdp

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        response: httpx.Response = self._pdp.transport.handle_request(request)
        return response

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        response: httpx.Response = await self._pdp.transport.handle_async_request(request)
        return response


class _ThroughClient(httpx.BaseTransport):
    """The user's client in the place of a connection. Closing this leaves the client open."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        return self._client.send(request, stream=True, follow_redirects=False)


class _ThroughAsyncClient(httpx.AsyncBaseTransport):
    def __init__(self, client: httpx.AsyncClient) -> None:
        self._client = client

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return await self._client.send(request, stream=True, follow_redirects=False)


class HttpTransport(ProcessState):
    """Sends requests to a stand-in PDP, through the user's httpx client, or on our own connections.

    Our connections keep no cookies and follow no redirects, so nothing passes from one user's call to
    another's. Transports with equal settings share them, with one pool for each origin.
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
        self._tls = settings.tls
        self._proxy_url = reveal(server.proxy_url)
        self._ttl = max(server.connection_ttl_millis, 0) / 1000
        # Java's -1 means no limit, which would let an unresponsive server hold every worker.
        self._connect = max(server.connection_timeout_millis, 0) / 1000 or _DEFAULT_CONNECT_SECONDS
        self.timeout = max(server.socket_timeout_millis, 0) / 1000 or _DEFAULT_SOCKET_SECONDS
        super().__init__()

    def reset(self) -> None:
        self.pdp = (self._pdp or process_state.stand_in) if self._is_keycloak else None
        self.uses_stand_in = self.pdp is not self._pdp
        """Whether the pytest plugin has put a PDP in the place of the server that the config describes."""
        self._pools: dict[_Origin, Pool] = {}
        self._pools_by_loop: dict[object, dict[_Origin, AsyncPool]] = {}

    def send(self, call: Send) -> Reply:
        deadline = time.monotonic() + self.timeout
        with self._translate_errors():
            request = self._request(call, self._client)
            request.extensions["deadline"] = deadline
            pool = self._pool(_origin(request.url))
            with (
                pool.borrow(self.timeout, reconnect=call.reconnect) as connection,
                closing(connection.handle_request(request)) as response,
            ):
                return _read(response, deadline)

    async def send_async(self, call: Send) -> Reply:
        with self._translate_errors(), anyio.fail_after(self.timeout):
            request = self._request(call, self._async_client)
            pool = self._async_pool(_origin(request.url))
            async with (
                pool.borrow(reconnect=call.reconnect) as connection,
                aclosing(await connection.handle_async_request(request)) as response,
            ):
                return await _read_async(response)

    def close(self) -> None:
        """Close the idle connections that no other transport needs. A later call opens new ones."""
        pools = list(self._pools.values())
        self._pools = {}
        for pool in pools:
            pool.leave(self)

    async def close_async(self) -> None:
        """As `close`, for the connections of the running event loop."""
        pools = self._pools_by_loop.pop(this_loop(), {})
        for pool in pools.values():
            await pool.leave(self)

    def _request(self, call: Send, client: httpx.Client | httpx.AsyncClient | None) -> httpx.Request:
        headers = httpx.Headers(call.headers)
        if client is None or self.pdp is not None:
            headers.setdefault("user-agent", "pep-middleware")
            extensions = {"timeout": {"connect": self._connect}}  # The whole call has a deadline.
            return httpx.Request(
                call.method, call.url, headers=headers, content=call.body, extensions=extensions
            )
        # httpx would also offer encodings that `decompress` does not know.
        headers.setdefault("accept-encoding", "gzip, deflate")
        timeout = httpx.Timeout(self.timeout, connect=self._connect)
        return client.build_request(
            call.method, call.url, headers=headers, content=call.body, timeout=timeout
        )

    def _pool(self, origin: _Origin) -> Pool:
        pools = self._pools
        if origin in pools:
            return pools[origin]
        if self.pdp is not None:
            pool = Pool(partial(_ThroughPdp, self.pdp), self._size, self._ttl)
        elif self._client is not None:
            pool = Pool(partial(_ThroughClient, self._client), self._size, self._ttl)
        else:
            pool = Pool(partial(Connection, self._tls, self._proxy_url), self._size, self._ttl)
            pool = shared_pools.join(self, self._sharing_key(origin, loop=None), pool)
        return pools.setdefault(origin, pool)

    def _async_pool(self, origin: _Origin) -> AsyncPool:
        loop = this_loop()
        pools = self._pools_by_loop.setdefault(loop, {})
        if origin in pools:
            return pools[origin]
        # Test clients start a loop for each request, so the pools of the oldest loops are let go.
        for old_loop in list(self._pools_by_loop)[:-_MAX_LOOPS]:
            self._pools_by_loop.pop(old_loop, None)
        if self.pdp is not None:
            pool = AsyncPool(partial(_ThroughPdp, self.pdp), self._size, self._ttl)
        elif self._async_client is not None:
            pool = AsyncPool(partial(_ThroughAsyncClient, self._async_client), self._size, self._ttl)
        else:
            pool = AsyncPool(partial(AsyncConnection, self._tls, self._proxy_url), self._size, self._ttl)
            pool = shared_pools.join(self, self._sharing_key(origin, loop), pool)
        return pools.setdefault(origin, pool)

    def _sharing_key(self, origin: _Origin, loop: object) -> Hashable:
        # A slow claim service behind Keycloak's gateway must not use up the connections to Keycloak.
        destination = (origin, self._is_keycloak, self._tls.sharing_key(), self._proxy_url)
        limits = (self._size, self._ttl, self._connect, self.timeout)
        return (loop, destination, limits)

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


def _origin(url: httpx.URL) -> _Origin:
    return (url.scheme, url.netloc)


def _read(response: httpx.Response, deadline: float) -> Reply:
    if response.is_stream_consumed:  # By a hook of the user's client, or it was made with its content.
        return _reply(response, response.content)
    body = bytearray()
    for chunk in response.iter_raw():
        body += chunk
        _check_size(body)
        if time.monotonic() > deadline:
            raise TimeoutError
    return _reply(response, _decompressed(response, bytes(body)))


async def _read_async(response: httpx.Response) -> Reply:
    if response.is_stream_consumed:
        return _reply(response, response.content)
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        _check_size(body)
    return _reply(response, _decompressed(response, bytes(body)))


def _decompressed(response: httpx.Response, body: bytes) -> bytes:
    """Undo the `Content-Encoding`. httpx would inflate without a limit, and accept a body cut short."""
    encoding = response.headers.get("content-encoding", "").lower()
    if not body or not encoding:
        return body
    try:
        return decompress(body, encoding, _MAX_REPLY_BYTES)
    except CompressionError as error:
        raise ServerUnavailableError(f"the answer's {error}") from None


def _reply(response: httpx.Response, body: bytes) -> Reply:
    _check_size(body)
    return Reply(response.status_code, body, response.headers.get("location", ""))


def _check_size(body: bytes | bytearray) -> None:
    if len(body) > _MAX_REPLY_BYTES:
        raise ServerUnavailableError(f"the answer is larger than {_MAX_REPLY_BYTES >> 20} MiB")
