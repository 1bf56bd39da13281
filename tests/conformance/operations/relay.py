"""Stands between an enforcer and Keycloak, and fails in the ways that networks and servers do."""

import collections
import enum
import http.client
import itertools
import json
import socket
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler
from urllib.parse import urlsplit

from tests.conformance.operations.reads import Reads


class Fault(enum.Enum):
    NONE = enum.auto()
    DOWN = enum.auto()  # Connections are cut, and new ones refused.
    SILENT = enum.auto()  # A call that meets it is never answered, even after the fault has ended.
    TRICKLING_HEADERS = enum.auto()
    TRICKLING_BODY = enum.auto()
    SERVER_ERRORS = enum.auto()
    HTML = enum.auto()
    HALF_A_REPLY = enum.auto()
    STARTING = enum.auto()
    DROPPED_KEEP_ALIVE = enum.auto()  # A connection is closed when a second call arrives on it.
    HELD = enum.auto()  # Calls are answered once the fault has ended.


_PAGE = b"<html><h1>Back soon</h1></html>"
_ERRORS = [
    (500, "application/json", b'{"error": "unknown_error"}'),
    (502, "text/html", _PAGE),
    (503, "text/plain", b""),
    (504, "text/html", _PAGE),
]
_KINDS = {"openid-configuration": "discovery", "certs": "keys", "resource_set": "lookup"}


class Relay:
    """`calls` counts by kind. It also counts `dropped` calls, and those whose `own token refused`."""

    def __init__(self, server_url):
        self.server = urlsplit(server_url).netloc
        self.calls = collections.Counter()
        self.reads = Reads()
        self.fault = Fault.DOWN
        self.overstates_token_life = False
        self.errors = itertools.cycle(_ERRORS)
        self.own_tokens, self.spoilt_tokens = set(), set()
        self.changed = threading.Condition()
        self._connections = set()
        self._reservation = _bound(0)  # Keeps the port ours while nothing listens.
        self._port = self._reservation.getsockname()[1]
        self.url = f"http://127.0.0.1:{self._port}"
        self.become(Fault.NONE)

    def become(self, fault):
        with self.changed:
            was_down, self.fault = self.fault is Fault.DOWN, fault
            if fault is Fault.DOWN and not was_down:
                for each in (self._listener, *self._connections):
                    with suppress(OSError):
                        each.shutdown(socket.SHUT_RDWR)
            elif was_down and fault is not Fault.DOWN:
                self._listener = _bound(self._port)
                self._listener.listen(128)
                threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()
            self.changed.notify_all()

    def spoil_own_tokens(self):
        """From now on, Keycloak refuses the tokens that the enforcer has been given so far."""
        self.spoilt_tokens |= self.own_tokens

    def count(self, kind):
        with self.changed:
            self.calls[kind] += 1

    def close(self):
        self.become(Fault.DOWN)
        self._reservation.close()

    def _accept(self, listener):
        with listener, suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=listener.accept(), daemon=True).start()

    def _serve(self, connection, address):
        with connection, suppress(OSError, http.client.HTTPException):
            with self.changed:
                if self.fault is Fault.DOWN:
                    return
                self._connections.add(connection)
            try:
                _Handler(connection, address, self)
            finally:
                with self.changed:
                    self._connections.discard(connection)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    is_reused = False

    def handle(self):
        with closing(http.client.HTTPConnection(self.server.server, timeout=30)) as self.upstream:
            super().handle()

    def do_GET(self):
        relay = self.server
        length = int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(length)) < length:
            raise ConnectionAbortedError
        fault, kind = relay.fault, _kind(self.path, body)
        relay.count(kind)
        was_reused, self.is_reused = self.is_reused, True
        self.close_connection = True
        match fault:
            case Fault.SILENT:
                self.rfile.read()
            case Fault.DROPPED_KEEP_ALIVE if was_reused:
                relay.count("dropped")
            case Fault.TRICKLING_HEADERS:
                self._trickle(b"HTTP/1.1 200 OK\r\nX-Padding: ")
            case Fault.TRICKLING_BODY:
                self._trickle(_head(200, "application/json", 1_000_000))
            case Fault.HALF_A_REPLY:
                status, content_type, content = self._forward(kind, body)
                self.wfile.write(_head(status, content_type, len(content) + 1) + content)
            case Fault.SERVER_ERRORS:
                self._answer(*next(relay.errors))
            case Fault.STARTING:
                self._answer(503, "text/plain", b"")
            case Fault.HTML:
                self._answer(200, "text/html", _PAGE)
            case _:
                with relay.changed:
                    relay.changed.wait_for(lambda: relay.fault is not Fault.HELD)
                self._answer(*self._forward(kind, body))

    do_POST = do_PUT = do_DELETE = do_GET

    def _answer(self, status, content_type, content):
        self.wfile.write(_head(status, content_type, len(content)) + content)
        self.close_connection = False

    def _trickle(self, start):
        self.wfile.write(start)
        while True:  # Until the caller hangs up.
            time.sleep(0.2)
            self.wfile.write(b" ")

    def _forward(self, kind, body):
        relay = self.server
        # Without our `Host`, so that Keycloak knows its own tokens.
        headers = {name.lower(): value for name, value in self.headers.items() if name.lower() != "host"}
        if headers.get("authorization", "").removeprefix("Bearer ") in relay.spoilt_tokens:
            headers["authorization"] = headers["authorization"][:-8] + "A" * 8
        began = time.monotonic()
        self.upstream.request(self.command, self.path, body, headers)
        response = self.upstream.getresponse()
        content = response.read()
        relay.reads.note(self.path, headers.get("authorization"), began)
        if kind == "lookup" and response.status in (401, 403):
            relay.count("own token refused")
        if kind == "own token" and response.status == 200:
            tokens = json.loads(content)
            relay.own_tokens.add(tokens["access_token"])
            if relay.overstates_token_life:
                content = json.dumps(tokens | {"expires_in": 3600}).encode()
        return response.status, response.getheader("Content-Type", "text/plain"), content


def _kind(target, body):
    last = urlsplit(target).path.rpartition("/")[2]
    if last == "token":
        return "own token" if b"grant_type=client_credentials" in body else "decision"
    return _KINDS.get(last, last)


def _head(status, content_type, length):
    return f"HTTP/1.1 {status} -\r\nContent-Type: {content_type}\r\nContent-Length: {length}\r\n\r\n".encode()


def _bound(port):
    bound = socket.socket()
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    bound.bind(("127.0.0.1", port))
    return bound
