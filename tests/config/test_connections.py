"""TLS and proxy settings against real sockets on loopback, and that building uses none."""

import base64
import shutil
import socket

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.testclient import TestClient

from pep_middleware import asgi
from pep_middleware.client import AsyncAuthzClient, AuthzClient
from tests.support.configs import (
    CONNECTION,
    KEY_PASSWORD,
    NOTES,
    STORE_PASSWORD,
    bearer,
    build,
    key_store,
    problems,
    protect,
    save,
)
from tests.support.loopback import client_of, forwarding, server_tls

TRUSTING = {"truststore": key_store("authority.pem")}
DISTRUSTING = {"truststore": key_store("stranger.pem")}


async def admit(scope, receive, send):
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body"})


@pytest.fixture
def status(notes):
    """The answer to a request that is admitted if the server can be reached."""

    def ask(url, settings, *, is_async=False):
        config = [CONNECTION | {"auth-server-url": url, "paths": [NOTES]}, settings]
        headers = bearer(notes.token("bob"))
        if not is_async:
            return protect(config).get("/notes", headers=headers).status_code
        app = Starlette(routes=[Mount("/", admit)])
        with TestClient(asgi.PolicyEnforcerMiddleware(app, config=config)) as client:
            return client.get("/notes", headers=headers).status_code

    return ask


@pytest.fixture
def server(notes):
    with forwarding(client_of(notes), tls=server_tls()) as running:
        yield running


@pytest.fixture
def strict_server(notes):
    with forwarding(client_of(notes), tls=server_tls(demands_certificate=True)) as running:
        yield running


@pytest.mark.parametrize(
    ("file", "password"),
    [
        ("authority.pem", None),
        ("authority.pem", "needless"),
        ("authority.der", None),
        ("trust.p12", STORE_PASSWORD),
        ("trust.jks", STORE_PASSWORD),
        ("trust.jks", None),
    ],
)
def test_a_truststore_is_read_by_its_content(file, password, server, status, tmp_path):
    misnamed = shutil.copy(key_store(file), tmp_path / ("store.pem" if "jks" in file else "store.jks"))
    assert status(server.url, {"truststore": misnamed, "truststore-password": password}) == 200


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig"])
def test_a_pem_bundle_as_windows_saves_it(encoding, server, status, tmp_path):
    text = key_store("stranger.pem").read_text() + "\nThe second:\n" + key_store("authority.pem").read_text()
    (tmp_path / "bundle.pem").write_text(text, encoding, newline="\r\n")
    assert status(server.url, {"truststore": tmp_path / "bundle.pem"}) == 200


def test_a_pem_file_in_utf_16_is_refused_with_the_fix(tmp_path):
    (tmp_path / "ca.pem").write_text(key_store("authority.pem").read_text(), "utf-16")
    (problem,) = problems(CONNECTION | {"truststore": tmp_path / "ca.pem"})
    assert problem.endswith("save a PEM file as UTF-8")


def test_the_servers_own_certificate_can_be_the_truststore(server, status, tmp_path):
    first = key_store("server.pem").read_text().partition("-----END CERTIFICATE-----")
    (tmp_path / "leaf.pem").write_text(first[0] + first[1])
    assert status(server.url, {"truststore": tmp_path / "leaf.pem"}) == 200


@pytest.mark.parametrize("name", ["ca.pem", "./ca.pem", "classpath:ca.pem", "classpath:/ca.pem"])
def test_a_file_name_is_relative_to_the_file_that_has_it(name, server, status, tmp_path, monkeypatch):
    save(tmp_path / "conf" / "tls.json", {"truststore": name})
    shutil.copy(key_store("authority.pem"), tmp_path / "conf" / "ca.pem")
    shutil.copy(key_store("stranger.pem"), tmp_path / "ca.pem")
    monkeypatch.chdir(tmp_path)
    assert status(server.url, "conf/tls.json") == 200


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("settings", [{}, DISTRUSTING], ids=["default", "another authority"])
def test_an_untrusted_server_is_sent_nothing(settings, is_async, server, status, caplog):
    assert status(server.url, settings, is_async=is_async) == 503
    assert server.seen == []
    assert "'truststore'" in caplog.text


def test_a_truststore_replaces_the_default_authorities(server, status, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(key_store("authority.pem")))
    assert status(server.url, {"allow-any-hostname": True}) == 200
    assert status(server.url, DISTRUSTING | {"allow-any-hostname": True}) == 503


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (TRUSTING, 503),
        (TRUSTING | {"allow-any-hostname": "false", "disable-trust-manager": "false"}, 503),
        (TRUSTING | {"allow-any-hostname": True}, 200),
        (DISTRUSTING | {"allow-any-hostname": True}, 503),
        (DISTRUSTING | {"disable-trust-manager": True}, 200),
    ],
)
def test_a_host_name_that_the_certificate_lacks(settings, expected, server, status):
    assert status(f"https://127.0.0.1:{server.port}", settings) == expected


@pytest.mark.parametrize("key", ["disable-trust-manager", "allow-any-hostname"])
def test_a_lax_config_warns_and_leaves_others_strict(key, server, status, caplog, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(key_store("stranger.pem")))
    build(CONNECTION | {key: True})
    assert [(record.levelname, record.message.partition(":")[0]) for record in caplog.records] == [
        ("WARNING", key)
    ]
    assert status(server.url, {}) == 503


@pytest.mark.parametrize(
    ("file", "store_password", "key_password"),
    [
        ("client.p12", STORE_PASSWORD, None),
        ("client-legacy.p12", STORE_PASSWORD, STORE_PASSWORD),
        ("client.jks", STORE_PASSWORD, KEY_PASSWORD),
        ("client.pem", None, None),
        ("client-encrypted.pem", None, KEY_PASSWORD),
        ("client-encrypted.pem", KEY_PASSWORD, None),
    ],
)
def test_a_client_certificate_is_presented(file, store_password, key_password, strict_server, status):
    passwords = {"client-keystore-password": store_password, "client-key-password": key_password}
    assert status(strict_server.url, TRUSTING | {"client-keystore": key_store(file)} | passwords) == 200
    assert {call.peer for call in strict_server.seen} == {"TEST ONLY client"}


@pytest.mark.parametrize("is_async", [False, True])
def test_a_server_that_demands_a_certificate(is_async, strict_server, status):
    assert status(strict_server.url, TRUSTING, is_async=is_async) == 503
    assert strict_server.seen == []
    identity = {"client-keystore": key_store("client.pem")}
    assert status(strict_server.url, TRUSTING | identity, is_async=is_async) == 200


@pytest.mark.parametrize(
    ("key", "file", "password", "words"),
    [
        ("truststore", "absent.pem", None, "no such file"),
        ("truststore", "trust.p12", None, "password"),
        ("truststore", "trust.p12", "wrong", "password"),
        ("truststore", "trust.jks", "wrong", "password"),
        ("client-keystore", "authority.pem", None, "no private key"),
        ("client-keystore", "client.p12", "wrong", "password"),
    ],
)
def test_a_store_that_cannot_be_used_stops_the_build(key, file, password, words):
    (problem,) = problems(CONNECTION | TRUSTING | {key: key_store(file), f"{key}-password": password})
    assert problem.startswith(f"{key}: ")
    assert words in problem


@pytest.mark.parametrize(
    ("level", "url", "expected"),
    [
        (None, "http://localhost:8080", "fine"),
        (None, "http://[::1]:8080", "fine"),
        (None, "http://10.1.2.3", "fine"),
        (None, "http://keycloak:8080", "fine"),
        (None, "http://keycloak.auth.svc.cluster.local", "fine"),
        (None, "http://keycloak.example.com", "warning"),
        (None, "http://100.128.0.1", "error"),
        ("none", "http://100.128.0.1", "fine"),
        ("all", "http://localhost:8080", "error"),
        ("all", "https://keycloak.example.com", "fine"),
    ],
)
def test_ssl_required(level, url, expected, caplog, network_calls):
    config = CONNECTION | {"auth-server-url": url, "ssl-required": level}
    if expected == "error":
        said = problems(config)
    else:
        build(config)
        said = caplog.messages
    assert ["'ssl-required'" in line for line in said] == ([] if expected == "fine" else [True])
    assert network_calls == []


@pytest.mark.parametrize("is_async", [False, True])
def test_plain_http_goes_through_the_proxy(is_async, notes, status):
    with forwarding(client_of(notes)) as direct, forwarding(client_of(notes)) as proxy:
        settings = {"proxy-url": f"http://app:p%40ss@127.0.0.1:{proxy.port}"}
        assert status(direct.url, settings, is_async=is_async) == 200
    assert direct.seen == []
    assert {call.target.partition("/realms/")[0] for call in proxy.seen} == {direct.url}
    login = "Basic " + base64.b64encode(b"app:p@ss").decode()
    assert {call.headers["Proxy-Authorization"] for call in proxy.seen} == {login}


@pytest.mark.parametrize(("trust", "expected"), [(TRUSTING, 200), (DISTRUSTING, 503)])
def test_https_is_tunnelled_and_still_verified(trust, expected, server, status):
    with forwarding(None, tunnel_to=server.port) as proxy:
        assert status(server.url, trust | {"proxy-url": proxy.url}) == expected
    assert {(call.method, call.target) for call in proxy.seen} == {("CONNECT", f"localhost:{server.port}")}


def test_proxy_variables_in_the_environment_are_not_followed(notes, status, monkeypatch):
    with forwarding(client_of(notes)) as direct, forwarding(client_of(notes)) as proxy:
        for name in ("http_proxy", "all_proxy", "no_proxy"):
            monkeypatch.setenv(name, "" if name == "no_proxy" else proxy.url)
        assert status(direct.url, {}) == 200
    assert proxy.seen == []


def test_socket_timeout_ends_the_wait_for_a_silent_server(status, caplog):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert status(f"http://127.0.0.1:{silent.getsockname()[1]}", {"socket-timeout-millis": 20}) == 503
    assert "within 0.02 s" in caplog.text


@pytest.fixture
def network_calls(monkeypatch):
    """Records each attempt to look up a name or to connect, and lets none through."""
    calls = []

    def record(*arguments, **_):
        calls.append(arguments)
        raise OSError("no network in this test")

    for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex"):
        monkeypatch.setattr(socket, name, record)
    for name in ("connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, name, record)
    return calls


def test_building_makes_no_network_call(server, notes, network_calls):
    config = CONNECTION | TRUSTING | {"auth-server-url": server.url, "user-managed-access": {}}
    config |= {"claim-information-point": {"http": {"url": server.url}}}
    asgi.PolicyEnforcerMiddleware(admit, config=config)
    AuthzClient(config)
    AsyncAuthzClient(config)
    client = protect(config)
    assert network_calls == []
    assert client.get("/notes", headers=bearer(notes.token("bob"))).status_code == 503
    assert network_calls
