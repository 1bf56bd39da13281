"""Puts decision points behind a listening socket."""

import re
import socket
from collections.abc import Callable, Mapping
from urllib.parse import quote

import httpx
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server
from werkzeug.wrappers import Request, Response

from ._reference import ReferencePDP

MAX_BODY_BYTES = 10 * 1024 * 1024

_REALM = re.compile(r"(?:/auth|(?:/openam)?/json/realms/root)?/realms/([^/]+)")


class _QuietHandler(WSGIRequestHandler):
    disable_nagle_algorithm = True
    timeout = 60

    def log(self, type: str, message: str, *args: object) -> None:
        """Werkzeug's lines quote the whole request line, which can hold a token."""


def make_http_server(
    listener: socket.socket, pdps: Mapping[str, ReferencePDP], log: Callable[[str], None]
) -> BaseWSGIServer:
    @Request.application
    def application(request: Request) -> Response:
        request.max_content_length = MAX_BODY_BYTES
        named = _REALM.match(request.path)
        # Any of them can say that a realm does not exist.
        pdp = pdps.get(named[1] if named else "") or next(iter(pdps.values()))
        path = quote(request.path)
        try:
            url = httpx.URL(f"http://localhost{path}?{quote(request.query_string, safe='%&=+')}")
        except httpx.InvalidURL:
            return Response(status=414)
        headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in request.headers]
        reply = pdp.transport.handle_request(
            httpx.Request(request.method, url, headers=headers, content=request.get_data())
        )
        body = reply.read()
        # A 500 is a policy that could not be evaluated, and its text says what to supply.
        error = reply.json() if reply.status_code == 500 else {}
        cause = f" {error['error_description']!r}" if "error_description" in error else ""
        log(f"{reply.status_code} {quote(request.method)} {path}{cause}")
        return Response(body, reply.status_code, list(reply.headers.items()))

    host, port = listener.getsockname()
    return make_server(
        host, port, application, threaded=True, request_handler=_QuietHandler, fd=listener.fileno()
    )
