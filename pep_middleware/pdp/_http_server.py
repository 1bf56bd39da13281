"""Puts decision points behind a listening socket."""

import re
import socket
from collections.abc import Callable, Mapping
from urllib.parse import quote, urlsplit
from wsgiref.types import WSGIApplication

import httpx
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server
from werkzeug.wrappers import Request, Response

from ._pages.site import answer_browser
from ._reference import ReferencePDP

MAX_BODY_BYTES = 10 * 1024 * 1024

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_FOREIGN_HOST = "This server answers only as localhost, 127.0.0.1 or the host given with --url.\n"
_HOST = re.compile(r"\[([0-9a-f:]+)\](?::[0-9]+)?|([^:]+)(?::[0-9]+)?")
_REALM = re.compile(r"(?:(?:/auth)?(?:/admin)?|(?:/openam)?/json/realms/root)/realms/([^/]+)")


class _QuietHandler(WSGIRequestHandler):
    disable_nagle_algorithm = True
    timeout = 60

    def log(self, type: str, message: str, *args: object) -> None:
        """Log nothing. Werkzeug's lines quote the whole request line, which can hold a token."""


def make_threaded_server(
    listener: socket.socket, pdps: Mapping[str, ReferencePDP], log: Callable[[str], None]
) -> BaseWSGIServer:
    host, port = listener.getsockname()
    application = make_application(pdps, log)
    return make_server(
        host, port, application, threaded=True, request_handler=_QuietHandler, fd=listener.fileno()
    )


def make_application(pdps: Mapping[str, ReferencePDP], log: Callable[[str], None]) -> WSGIApplication:
    own_hosts = {*_LOOPBACK, *(urlsplit(pdp.issuer).hostname for pdp in pdps.values())}

    @Request.application
    def application(request: Request) -> Response:
        request.max_content_length = request.max_form_memory_size = MAX_BODY_BYTES
        # Otherwise any site could reach this server, by pointing a name of its own at loopback.
        if _host_name(request) not in own_hosts:
            response, cause = Response(_FOREIGN_HOST, 421), " foreign Host"
        elif (page := answer_browser(request, pdps)) is not None:
            response, cause = page, ""
        else:
            response, cause = _answer_protocol(request, pdps)
        log(f"{response.status_code} {quote(request.method)} {quote(request.path)}{cause}")
        return response

    return application


def _host_name(request: Request) -> str:
    found = _HOST.fullmatch(request.headers.get("Host", "").lower())
    return found[1] or found[2] if found else ""


def _answer_protocol(request: Request, pdps: Mapping[str, ReferencePDP]) -> tuple[Response, str]:
    """Answer a request to an endpoint. Return the response, and what the log line should add."""
    named = _REALM.match(request.path)
    # Any of them can say that a realm does not exist.
    pdp = pdps.get(named[1] if named else "") or next(iter(pdps.values()))
    try:
        url = httpx.URL(f"http://localhost{quote(request.path)}?{quote(request.query_string, safe='%&=+')}")
    except httpx.InvalidURL:
        return Response(status=414), ""
    headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in request.headers]
    reply = pdp.transport.handle_request(
        httpx.Request(request.method, url, headers=headers, content=request.get_data())
    )
    body = reply.read()
    # A 500 is a policy that could not be evaluated, and its text says what to supply.
    error = reply.json() if reply.status_code == 500 else {}
    cause = f" {error['error_description']!r}" if "error_description" in error else ""
    return Response(body, reply.status_code, list(reply.headers.items())), cause
