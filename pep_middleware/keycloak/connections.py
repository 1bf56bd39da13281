"""HTTP connections with one deadline for a whole request, on httpcore.

httpx's pool scans every connection for every request, and its timeouts start again with each byte that
arrives. So each request here borrows a small pool of its own, whose sockets share one deadline.
"""

import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from typing import Any

import httpcore
import httpx

from ..config.credentials.tls import TlsSource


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
    options: dict[str, Any] = {"ssl_context": tls.context(), "keepalive_expiry": 30.0}
    if proxy_url is not None:
        url = httpx.URL(proxy_url)
        options["proxy"] = httpcore.Proxy(
            str(url.copy_with(username=None, password=None)),
            auth=(url.username.encode(), url.password.encode()) if url.userinfo else None,
            ssl_context=tls.context() if url.scheme == "https" else None,
        )
    return options


class Connection:
    """A keep-alive connection that carries one request at a time."""

    def __init__(self, tls: TlsSource, proxy_url: str | None) -> None:
        self.made_at = time.monotonic()
        self._backend = _Backend()
        self._pool = httpcore.ConnectionPool(network_backend=self._backend, **_pool_options(tls, proxy_url))

    def stream(self, deadline: float, **request: Any) -> AbstractContextManager[httpcore.Response]:
        self._backend.deadline.at = deadline
        return self._pool.stream(**request)

    def close(self) -> None:
        self._pool.close()


class AsyncConnection(httpcore.AsyncConnectionPool):
    """`Connection` for an event loop, where a cancel scope enforces the deadline."""

    def __init__(self, tls: TlsSource, proxy_url: str | None) -> None:
        super().__init__(**_pool_options(tls, proxy_url))
        self.made_at = time.monotonic()
