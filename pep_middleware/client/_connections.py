"""Our own connections, on httpx's engine.

httpx's pool scans every connection for every request, and its timeouts start again with each byte that
arrives. So each request here borrows a small pool of its own, whose sockets share one deadline.
"""

import ssl
import time
from collections.abc import Iterable
from typing import Any

import httpcore
import httpx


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


class _Backend(httpcore.SyncBackend):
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
        stream = super().connect_tcp(
            host, port, self.deadline.shorten(timeout), local_address, socket_options
        )
        return _Stream(stream, self.deadline)


def pool_options(tls: ssl.SSLContext, proxy_url: str | None) -> dict[str, Any]:
    options: dict[str, Any] = {"ssl_context": tls, "keepalive_expiry": 30.0}
    if proxy_url is not None:
        proxy = httpx.Proxy(proxy_url)
        proxy_tls = tls if proxy.url.scheme == "https" else None
        options["proxy"] = httpcore.Proxy(str(proxy.url), auth=proxy.raw_auth, ssl_context=proxy_tls)
    return options


class Line:
    """Carries one request at a time."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._backend = _Backend()
        self._pool = httpcore.ConnectionPool(network_backend=self._backend, **options)

    def open(self, request: httpcore.Request, deadline: float) -> httpcore.Response:
        self._backend.deadline.at = deadline
        return self._pool.handle_request(request)

    def close(self) -> None:
        self._pool.close()
