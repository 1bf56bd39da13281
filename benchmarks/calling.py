"""Calling an ASGI or WSGI app directly, with a browser's headers, and checking every status."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any

Requests = Iterable[tuple[str, str]]
"""Paths, each with a token."""

_HEADERS = {
    "host": "app.example.org",
    "user-agent": "Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0",
    "accept": "application/json",
    "accept-language": "en-GB,en;q=0.5",
    "accept-encoding": "gzip, deflate, br",
    "referer": "https://app.example.org/",
    "connection": "keep-alive",
}


async def bare_asgi(scope: Any, receive: Any, send: Any) -> None:
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": b"ok"})


def bare_wsgi(environ: Any, start_response: Any) -> list[bytes]:
    start_response("200 OK", [])
    return [b"ok"]


def time_asgi(runner: asyncio.Runner, app: Any, requests: Requests) -> float:
    """Microseconds for each request. Each has new strings, as from a server, so none is hashed already."""
    scopes = [
        {
            "type": "http",
            "method": "GET",
            "scheme": "http",
            "path": path.encode().decode(),
            "root_path": "",
            "query_string": b"",
            "headers": [(name.encode(), value.encode()) for name, value in _with(token).items()],
        }
        for path, token in requests
    ]
    statuses = []

    async def receive() -> Any:
        return {"type": "http.request"}

    async def send(message: Any) -> None:
        if "status" in message:
            statuses.append(message["status"])

    async def run() -> float:
        started = time.perf_counter()
        while scopes:
            await app(scopes.pop(), receive, send)
        return time.perf_counter() - started

    count = len(scopes)
    return _checked(runner.run(run()), statuses, [200] * count)


def time_wsgi(app: Any, requests: Requests) -> float:
    """Microseconds for each request."""
    environs = [
        {
            "REQUEST_METHOD": "GET",
            "PATH_INFO": path.encode().decode(),
            "SCRIPT_NAME": "",
            "wsgi.url_scheme": "http",
            **{"HTTP_" + name.upper().replace("-", "_"): value for name, value in _with(token).items()},
        }
        for path, token in requests
    ]
    statuses = []

    def start_response(status: str, headers: Any) -> None:
        statuses.append(status)

    count = len(environs)
    started = time.perf_counter()
    while environs:
        app(environs.pop(), start_response)
    return _checked(time.perf_counter() - started, statuses, ["200 OK"] * count)


def _with(token: str) -> dict[str, str]:
    return _HEADERS | {"authorization": f"Bearer {token}"}


def _checked(seconds: float, statuses: list[Any], expected: list[Any]) -> float:
    if statuses != expected:
        raise RuntimeError(f"expected only 200, got {set(statuses)}")
    return seconds / len(expected) * 1e6
