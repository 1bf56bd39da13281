"""Valid tokens that are not for this app: by their client, their audience, or the origin that sends them."""

import anyio
import pytest

from pep_middleware.pdp import ReferencePDP
from tests.support.app_calls import RequestSpec, exchange
from tests.support.decisions import Decided
from tests.support.fake_keycloak import SECRET, FakeKeycloak, rule
from tests.support.realms import resource_server, user
from tests.support.sites import Asgi

NOTES = rule("/notes/*", "Notes")
MCP = "https://notes.example.org/mcp"


def client(name, audience=None, **more):
    config = {"included.custom.audience": audience, "access.token.claim": "true"}
    mapper = {"name": "aud", "protocol": "openid-connect", "protocolMapper": "oidc-audience-mapper"}
    mappers = [mapper | {"config": config}] if audience else []
    return {
        "clientId": name,
        "publicClient": True,
        "directAccessGrantsEnabled": True,
        "protocolMappers": mappers,
        **more,
    }


@pytest.fixture
def server():
    clients = [
        resource_server("api", SECRET, {"allowRemoteResourceManagement": True}),
        client("web", webOrigins=["https://web.example.org"]),
        client("lax", webOrigins=["*"]),
        client("agent", MCP),
        client("other-agent", "https://other.example.org/mcp"),
    ]
    fake = FakeKeycloak()
    fake.pdp = ReferencePDP({"realm": "shop", "enabled": True, "users": [user("alice")], "clients": clients})
    fake.api = fake.pdp.resource_server()
    fake.api.set_policy("alice", "user", users=["alice"])
    fake.add("Notes", to=["alice"])
    return fake


def token_of(server, client):
    return server.just_issued(server.pdp.token("alice", client=client))


@pytest.mark.parametrize(
    ("allowed", "admitted"),
    [
        (None, ["api", "web"]),
        (["admin-cli"], ["api", "admin-cli"]),
        ([], ["api"]),
        (["*"], ["api", "web", "admin-cli"]),
    ],
)
def test_allowed_clients(server, allowed, admitted):
    site = Decided(
        server, rule("/notes/*", GET={"scopes_enforcement_mode": "DISABLED"}), allowed_clients=allowed
    )
    for name in ("api", "web", "admin-cli"):
        decision = site.decide("/notes/1", token_of(server, name))
        assert decision.status == (None if name in admitted else 401)
        assert ("'allowed-clients'" in decision.detail) is (name not in admitted)


@pytest.mark.parametrize(("audience", "other"), [(None, 401), ([], None)])
def test_resource_metadata_gives_the_audience(server, audience, other):
    site = Decided(server, NOTES, resource_metadata={"resource": MCP}, audience=audience)
    assert site.decide("/notes/1", token_of(server, "agent")).status is None
    assert site.decide("/notes/1", server.rpt("alice", "Notes")).status is None
    assert site.decide("/notes/1", token_of(server, "other-agent")).status == other


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "https://app.test"}, 200),
        ({"Origin": "https://web.example.org"}, 200),
        ({"Origin": "null", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "https://elsewhere.example.org"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        (
            {
                "Origin": "https://app.test",
                "Sec-Fetch-Mode": "same-origin",
                "Accept": "application/xhtml+xml",
            },
            403,
        ),
    ],
)
@pytest.mark.parametrize("source", ["cookie", "header", "hook"])
def test_a_write_from_another_origin(server, framework, source, headers, status):
    token = token_of(server, "web")
    config = server.config(NOTES, token_sources=[{"cookie": "token"}, {"header": "X-Token"}])
    site = framework(config, server, token_source=lambda request: request.headers.get("X-Own"))
    carrier = {"cookie": {"Cookie": f"token={token}"}, "header": {"X-Token": token}, "hook": {"X-Own": token}}
    assert site.post("/notes/1", headers=carrier[source]).status == 200
    assert site.post("/notes/1", headers=carrier[source] | headers).status == status
    read = site.get("/notes/1", headers=carrier[source] | headers)
    assert (read.status, read.headers["Cache-Control"]) == (200, "private, no-store")
    assert site.post("/notes/1", token, headers=headers).status == 200


def test_the_web_origin_star_lets_no_site_write_by_cookie(server):
    site = Decided(server, NOTES, token_sources=[{"cookie": "token"}])
    headers = {"Cookie": f"token={token_of(server, 'lax')}", "Origin": "https://elsewhere.example.org"}
    assert site.reason("/notes/1", None, "POST", headers=headers) == "origin_not_allowed"


def test_a_websocket_from_another_origin(server):
    site = Asgi(server.config(NOTES, token_sources=[{"cookie": "token"}]), server)
    headers = {"Cookie": f"token={token_of(server, 'web')}", "Origin": "https://elsewhere.example.org"}
    scope = RequestSpec("GET", "/notes/1", headers=headers).scope() | {"type": "websocket"}
    sent = anyio.run(exchange, site.app, scope, [{"type": "websocket.connect"}])
    assert sent == [{"type": "websocket.close", "code": 1008}]
