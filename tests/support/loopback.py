"""An HTTP server on loopback, in a thread of the test process, that records what it receives."""

import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPMessage
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx

from tests.support.configs import key_store

_FORWARDED_HEADERS = ("Authorization", "Content-Type", "Accept")


@dataclass(repr=False)
class Received:
    method: str
    target: str
    headers: HTTPMessage
    body: str
    port: int  # The client's, which tells connections apart.
    peer: str | None  # The common name in the client's certificate.


@dataclass
class Listener:
    port: int
    url: str
    seen: list[Received]


@contextmanager
def serving(respond, *, tls=None, tunnel_to=None, on_close=lambda: None):
    """Yield a `Listener` that calls `respond(method, target, headers, body)` for each request.

    That returns a status, a content type and a body, or None to drop the connection.
    CONNECT opens a tunnel to the loopback port `tunnel_to`. `on_close` is called as each connection ends.
    """
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(ConnectionError, ssl.SSLError):  # A client that gave up, or a refused handshake.
                super().handle()
            on_close()

        def receive(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            certificate = self.connection.getpeercert() if tls else None
            peer = certificate["subject"][0][0][1] if certificate else None
            text, port = body.decode(errors="replace"), self.client_address[1]
            seen.append(Received(self.command, self.path, self.headers, text, port, peer))
            return body

        def do_GET(self):
            response = respond(self.command, self.path, self.headers, self.receive())
            if response is None:
                self.close_connection = True
                return
            status, content_type, content = response
            self.send_response_only(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_PUT = do_DELETE = do_GET

        def do_CONNECT(self):
            self.receive()
            self.close_connection = True
            with socket.create_connection(("127.0.0.1", tunnel_to)) as far:
                self.send_response_only(200)
                self.end_headers()
                _pipe(self.connection, far)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        port = server.server_port
        try:
            yield Listener(port, f"https://localhost:{port}" if tls else f"http://127.0.0.1:{port}", seen)
        finally:
            server.shutdown()


def forwarding(upstream, **options):
    """`serving`, with the answers of the httpx client `upstream`.

    It ignores the host that a request names, so it is also a plain HTTP proxy.
    """

    def respond(method, target, headers, body):
        forwarded = {name: headers[name] for name in _FORWARDED_HEADERS if name in headers}
        target = urlsplit(target)._replace(scheme="", netloc="").geturl()
        response = upstream.request(method, target, headers=forwarded, content=body)
        return response.status_code, "application/json", response.content

    return serving(respond, **options)


def server_tls(*, demands_certificate=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(key_store("server.pem"))
    if demands_certificate:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(key_store("authority.pem"))
    return context


def client_of(pdp):
    return httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")


def _pipe(near, far):
    other = {near: far, far: near}
    with suppress(OSError):
        while ready := select.select(list(other), [], [], 30)[0]:
            if not (data := ready[0].recv(65536)):
                return
            other[ready[0]].sendall(data)
