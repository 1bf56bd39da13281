"""Our own connections, on real sockets: their age, their time limit, and what comes back on them."""

import asyncio
import gzip
import json
import socket
import threading
import time
import tracemalloc
import zlib
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pep_middleware.client import AsyncAuthzClient, AuthzClient, ServerUnavailableError
from tests.support.fake_keycloak import rule
from tests.support.loopback import client_of, forwarding

ANSWER = json.dumps({"plan": "gold"}).encode()


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(("ttl", "connections"), [(-1, 1), (0, 1), (60_000, 1), (12_000, 2), (5_000, 3)])
def test_a_connection_is_not_used_past_its_ttl(server, is_async, ttl, connections, monkeypatch):
    real, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + sum(skipped))

    async def ask(config):
        with AuthzClient(config) as client:
            async with AsyncAuthzClient(config) as async_client:
                for _ in range(3):
                    await async_client.obtain_token() if is_async else client.obtain_token()
                    skipped.append(10)

    with forwarding(client_of(server)) as listener:
        asyncio.run(ask(server.config(auth_server_url=listener.url, connection_ttl_millis=ttl)))
    ports = [call.port for call in listener.seen]
    assert (len(ports), len(set(ports))) == (3, connections)


@contextmanager
def silent_addresses(count, port=0):
    """A listener whose backlog is full lets a connection hang, as a firewall does."""
    addresses = [f"127.0.0.{number + 2}" for number in range(count)]
    with ExitStack() as sockets:
        for address in addresses:
            port = sockets.enter_context(socket.create_server((address, port), backlog=0)).getsockname()[1]
            sockets.enter_context(socket.create_connection((address, port)))
        yield addresses, port


def resolve_to(addresses, monkeypatch):
    real = socket.getaddrinfo

    def look_up(host, *rest, **keywords):
        hosts = addresses() if host == "keycloak.test" else [host]
        return [found for each in hosts for found in real(each, *rest, **keywords)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


def test_silent_addresses_share_one_time_limit(server, monkeypatch):
    tries, connect = [], socket.socket.connect

    def record(self, address):
        tries.append(self.gettimeout())
        connect(self, address)

    with silent_addresses(4) as (addresses, port):
        resolve_to(lambda: addresses, monkeypatch)
        monkeypatch.setattr(socket.socket, "connect", record)
        config = server.config(auth_server_url=f"http://keycloak.test:{port}", connection_timeout_millis=200)
        with pytest.raises(ServerUnavailableError, match=r"no connection within 0\.2 s"):
            AuthzClient(config).obtain_token()
    assert 0 < sum(tries) <= 0.2


def test_an_address_that_answers_is_reached_after_a_silent_and_a_closed_one(server, monkeypatch):
    with (
        forwarding(client_of(server)) as listener,
        silent_addresses(1, listener.port) as (silent, port),
    ):
        resolve_to(lambda: [*silent, "127.0.0.9", "127.0.0.1"], monkeypatch)
        config = server.config(auth_server_url=f"http://keycloak.test:{port}", connection_timeout_millis=1000)
        with AuthzClient(config) as client:
            assert client.obtain_token().access_token


def test_a_silent_resolver_is_not_waited_for(server, monkeypatch):
    over, answered = threading.Event(), []

    def addresses():
        answered.append(over.wait(3))
        return ["127.0.0.1"]

    resolve_to(addresses, monkeypatch)
    config = server.config(auth_server_url="http://keycloak.test:9", socket_timeout_millis=20)
    with pytest.raises(ServerUnavailableError, match="not looked up in time"):
        AuthzClient(config).obtain_token()
    assert answered == []
    over.set()


@pytest.fixture
def ask_service(server, driver):
    """Sends a request whose claims come from a service that gives this answer."""

    def ask(body, headers, status=200):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response_only(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

        server.add("Album", to=["bob"])
        with HTTPServer(("127.0.0.1", 0), Handler) as service:
            threading.Thread(target=service.handle_request, daemon=True).start()
            point = {"http": {"url": f"http://127.0.0.1:{service.server_port}"}}
            site = driver(server.config(rule("/album", "Album"), claim_information_point=point), server)
            return site.get("/album", server.token("bob")).status

    return ask


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", gzip.compress(ANSWER)),
        ("X-GZIP", gzip.compress(ANSWER[:5]) + gzip.compress(ANSWER[5:])),
        ("deflate", zlib.compress(ANSWER)),
        ("deflate", zlib.compress(ANSWER, wbits=-15)),
    ],
    ids=["gzip", "two members", "deflate", "raw deflate"],
)
def test_a_compressed_answer_is_read(server, ask_service, encoding, body):
    assert ask_service(body, {"Content-Encoding": encoding}) == 200
    assert server.made("decision")[0].pushed == {"plan": ["gold"]}


@pytest.mark.parametrize(
    ("encoding", "body", "cause"),
    [
        ("gzip", gzip.compress(ANSWER)[:-4], "gzip compression is damaged"),
        ("gzip", ANSWER, "gzip compression is damaged"),
        ("deflate", zlib.compress(ANSWER)[:-2], "deflate compression is damaged"),
        ("br", ANSWER, "encoding is 'br'"),
    ],
    ids=["cut short", "not gzip", "deflate cut short", "brotli"],
)
def test_an_answer_that_cannot_be_decoded_is_refused(ask_service, encoding, body, cause, caplog):
    assert ask_service(body, {"Content-Encoding": encoding}) == 503
    assert cause in caplog.text


def test_an_answer_is_not_inflated_past_the_limit(ask_service, caplog):
    bomb = gzip.compress(bytes(2**20)) * 1024
    tracemalloc.start()
    try:
        assert ask_service(bomb, {"Content-Encoding": "gzip"}) == 503
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
    assert "larger than 32 MiB" in caplog.text


def test_a_redirect_of_a_claim_service_is_named_as_the_cause(ask_service, caplog):
    assert ask_service(b"", {"Location": "/plans/?key=hidden"}, 308) == 503
    assert "a redirect to '/plans/'" in caplog.text
