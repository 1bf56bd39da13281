"""Keep-alive connections, each an httpx transport that carries one request at a time.

httpx's own timeouts start again with each byte that arrives, and do not cover the DNS lookup. In an event
loop a cancel scope limits the whole request. In sync code the sockets must do it, so `Connection` gives
httpcore sockets that share one deadline. Each is one httpcore connection, since `pools.py` does the pooling.
"""

import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from typing import Any

import httpcore
import httpx

from ..config.credentials.tls import TlsSource

_KEEP_ALIVE_SECONDS = 30.0


class _Deadline:
    at = 0.0

    def shorten(self, timeout: float | None) -> float:
        left = self.at - time.monotonic()
        if left <= 0:
            raise TimeoutError
        return left if timeout is None else min(timeout, left)


class _Stream(httpcore.NetworkStream):
    def __init__(self, stream: httpcore.NetworkStream, deadline: _Deadline) -> None:
        self._stream = stream
        self._deadline = deadline

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return self._stream.read(max_bytes, self._deadline.shorten(timeout))

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._stream.write(buffer, self._deadline.shorten(timeout))

    def close(self) -> None:
        self._stream.close()

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore.NetworkStream:
        stream = self._stream.start_tls(ssl_context, server_hostname, self._deadline.shorten(timeout))
        return _Stream(stream, self._deadline)

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)


class _Backend(httpcore.NetworkBackend):
    def __init__(self) -> None:
        self.deadline = _Deadline()

    def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[Any] | None = None,
    ) -> httpcore.NetworkStream:
        """Try each address of `host` within `timeout`. Each but the last gets half of the time left."""
        *others, last = _resolve(host, port, self.deadline.shorten(None))
        limit = time.monotonic() + self.deadline.shorten(timeout)

        def connect(address: str, share: float) -> httpcore.NetworkStream:
            if (seconds := (limit - time.monotonic()) * share) <= 0:
                raise httpcore.ConnectTimeout
            stream = httpcore.SyncBackend().connect_tcp(address, port, seconds, local_address, socket_options)
            return _Stream(stream, self.deadline)

        for address in others:
            with suppress(httpcore.ConnectError, httpcore.ConnectTimeout):
                return connect(address, 0.5)
        return connect(last, 1)


def _resolve(host: str, port: int, seconds: float) -> list[str]:
    """Look up the addresses of `host`. This runs in a thread, because the resolver takes no timeout."""
    with suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    outcome: list[Any] = []

    def ask() -> None:
        try:
            outcome.append(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        except (OSError, UnicodeError) as error:
            outcome.append(error)

    thread = threading.Thread(target=ask, name="pep-middleware-dns", daemon=True)
    thread.start()
    thread.join(seconds)
    found = outcome[0] if outcome else f"the name {host!r} was not looked up in time"
    if not (found and isinstance(found, list)):
        raise httpcore.ConnectError(str(found or f"the name {host!r} has no address"))
    # The fourth part is the interface of a link-local IPv6 address.
    return [f"{each[0]}%{each[3]}" if any(each[3:]) else each[0] for *_, each in found]


def _pool_options(tls: TlsSource, proxy_url: str | None) -> dict[str, Any]:
    """The keywords of an httpcore pool, which serves only to make the right kind of connection."""
    options: dict[str, Any] = {"ssl_context": tls.context(), "keepalive_expiry": _KEEP_ALIVE_SECONDS}
    if proxy_url is not None:
        proxy = httpx.Proxy(proxy_url)
        context = tls.context() if proxy.url.scheme == "https" else None
        options["proxy"] = httpcore.Proxy(str(proxy.url), auth=proxy.raw_auth, ssl_context=context)
    return options


def _core_request(request: httpx.Request) -> httpcore.Request:
    url = request.url
    return httpcore.Request(
        request.method,
        httpcore.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path),
        headers=request.headers.raw,
        content=request.content,
        extensions=request.extensions,
    )


class _Body(httpx.SyncByteStream, httpx.AsyncByteStream):
    def __init__(self, response: httpcore.Response) -> None:
        self._response = response

    def __iter__(self) -> Iterator[bytes]:
        return self._response.iter_stream()

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._response.aiter_stream()

    def close(self) -> None:
        self._response.close()

    async def aclose(self) -> None:
        await self._response.aclose()


class Connection(httpx.BaseTransport):
    """A connection to one origin, for sync code. It connects again if the server has closed it.

    A request's `deadline` extension is its last `time.monotonic()`.
    """

    _core: httpcore.ConnectionInterface | None = None

    def __init__(self, tls: TlsSource, proxy_url: str | None) -> None:
        self._backend = _Backend()
        self._factory = httpcore.ConnectionPool(
            network_backend=self._backend, **_pool_options(tls, proxy_url)
        )

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        self._backend.deadline.at = request.extensions["deadline"]
        core_request = _core_request(request)
        if self._core is None or self._core.is_closed() or self._core.has_expired():
            self.close()
            self._core = self._factory.create_connection(core_request.url.origin)
        response = self._core.handle_request(core_request)
        return httpx.Response(response.status, headers=response.headers, stream=_Body(response))

    def close(self) -> None:
        if self._core is not None:
            self._core.close()


class AsyncConnection(httpx.AsyncBaseTransport):
    """`Connection` for an event loop."""

    _core: httpcore.AsyncConnectionInterface | None = None

    def __init__(self, tls: TlsSource, proxy_url: str | None) -> None:
        self._factory = httpcore.AsyncConnectionPool(**_pool_options(tls, proxy_url))

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        core_request = _core_request(request)
        if self._core is None or self._core.is_closed() or self._core.has_expired():
            await self.aclose()
            self._core = self._factory.create_connection(core_request.url.origin)
        response = await self._core.handle_async_request(core_request)
        return httpx.Response(response.status, headers=response.headers, stream=_Body(response))

    async def aclose(self) -> None:
        if self._core is not None:
            await self._core.aclose()
