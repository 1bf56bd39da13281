"""Loopback servers in threads of the test process: a front for the decision point, and a proxy."""

import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import httpx

from tests.support.configs import key_store


@dataclass
class Seen:
    method: str
    target: str
    headers: object
    body: str = ""
    peer: str | None = None


@dataclass
class Server:
    port: int
    url: str
    seen: list[Seen] = field(default_factory=list)


def server_tls(*, demands_certificate=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(key_store("server.pem"))
    if demands_certificate:
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(key_store("authority.pem"))
    return context


def client_of(pdp):
    return httpx.Client(transport=pdp.transport, base_url="http://127.0.0.1")


class _Listener(ThreadingHTTPServer):
    def handle_error(self, request, client_address):
        """Refused handshakes are the point of some tests."""


@contextmanager
def front(upstream, *, tls=None, tunnel_to=None):
    """Passes each request to the httpx client `upstream`, whatever host it names, and records it.

    So it is also a plain HTTP proxy. It answers CONNECT with a tunnel to the loopback port `tunnel_to`.
    """
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            certificate = self.connection.getpeercert() if tls else None
            peer = certificate["subject"][0][0][1] if certificate else None
            seen.append(Seen(self.command, self.path, self.headers, body.decode(), peer))
            headers = {name: self.headers[name] for name in _PASSED_ON if name in self.headers}
            target = urlsplit(self.path)._replace(scheme="", netloc="").geturl()
            answer = upstream.request(self.command, target, headers=headers, content=body)
            self.send_response_only(answer.status_code)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(answer.content)))
            self.end_headers()
            self.wfile.write(answer.content)

        do_POST = do_PUT = do_DELETE = do_GET

        def do_CONNECT(self):
            seen.append(Seen(self.command, self.path, self.headers))
            self.close_connection = True
            with socket.create_connection(("127.0.0.1", tunnel_to)) as far:
                self.send_response_only(200)
                self.end_headers()
                _pipe(self.connection, far)

    with _Listener(("127.0.0.1", 0), Handler) as listener:
        if tls:
            listener.socket = tls.wrap_socket(
                listener.socket, server_side=True, do_handshake_on_connect=False
            )
        threading.Thread(target=listener.serve_forever, args=(0.005,), daemon=True).start()
        port = listener.server_port
        try:
            yield Server(port, f"https://localhost:{port}" if tls else f"http://127.0.0.1:{port}", seen)
        finally:
            listener.shutdown()


_PASSED_ON = ("Authorization", "Content-Type", "Accept")


def _pipe(near, far):
    other = {near: far, far: near}
    with suppress(OSError):
        while ready := select.select(list(other), [], [], 30)[0]:
            if not (data := ready[0].recv(65536)):
                return
            other[ready[0]].sendall(data)
