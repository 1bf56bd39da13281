"""`name-template`: a resource that is named after a part of the request."""

import json
from urllib.parse import quote

import pytest

from pep_middleware import ConfigError
from pep_middleware.client import AuthzClient
from tests.support.fake_keycloak import rule
from tests.support.sites import Asgi, Wsgi

BY_PATH = rule("/t/{t}/*", name_template="tenant:{request.pathParameter['t']}", GET=["view"])


@pytest.fixture(autouse=True)
def tenants(server):
    server.add("tenant:acme", scopes=["view", "delete"], to={"view": ["alice"]})
    server.add("tenant:globex", scopes=["view"], to=["bob"])


@pytest.fixture(params=[{}, {"lazy_load_paths": True}, {"policy_sync": {}}], ids=["eager", "lazy", "synced"])
def keys(request):
    return request.param


def test_each_tenant_has_its_resource(server, driver, keys):
    site, alice, bob = (
        driver(server.config(BY_PATH, **keys), server),
        server.token("alice"),
        server.token("bob"),
    )
    for _ in range(2):
        statuses = [
            site.get(f"/t/{name}/a", token).status for token in (alice, bob) for name in ("acme", "globex")
        ]
        assert statuses == [200, 403, 403, 200]
    assert site.context.decision.resources == ("tenant:globex",)
    assert site.get("/t/acme/a").status == 401


@pytest.mark.parametrize(
    "value", ["ACME", "acme#view", "x,tenant:acme", "acme ", "%", "*", "x" * 300, "none"]
)
def test_a_value_is_only_ever_a_name(server, keys, value):
    refused = Wsgi(server.config(BY_PATH, **keys), server).get(f"/t/{quote(value)}/a", server.token("alice"))
    assert (refused.problem["reason"], server.made("decision")) == ("resource_not_found", [])


def test_a_users_resource_of_that_name_does_not_count(server, keys):
    server.add("tenant:new", scopes=["view"], to=["bob"], owner="bob")
    assert Wsgi(server.config(BY_PATH, **keys), server).get("/t/new/a", server.token("bob")).status == 403


@pytest.mark.parametrize(
    ("source", "good", "other", "repeated"),
    [
        (
            "header['t']",
            {"headers": {"t": "acme"}},
            {"headers": {"t": "globex"}},
            {"headers": [("t", "acme")] * 2},
        ),
        ("parameter['t']", {"query": "t=acme"}, {"query": "t=globex"}, {"query": "t=acme&t=globex"}),
        ("body['/t']", {"t": "acme"}, {"t": "globex"}, {"t": ["acme", "globex"]}),
    ],
)
def test_a_missing_or_repeated_value_refuses(server, source, good, other, repeated):
    site, alice = (
        Asgi(server.config(rule("/a", name_template=f"tenant:{{request.{source}}}")), server),
        server.token("alice"),
    )

    def status(parts):
        body = json.dumps({"t": parts["t"]}).encode() if "t" in parts else b""
        return site.post(
            f"/a?{parts.get('query', '')}", alice, headers=parts.get("headers", {}), body=body
        ).status

    empty = {"headers": {"t": ""}, "query": "t=", "t": ""}
    assert [status(each) for each in (good, other, repeated, {}, empty, good)] == [
        200,
        403,
        400,
        400,
        400,
        200,
    ]


def test_a_name_from_the_token_is_not_shared_with_a_like_token(server, keys):
    server.api.set_policy("Anyone", "client", clients=["api"])
    server.add("home:alice", to=["Anyone"])
    entry = rule("/home", name_template="home:{keycloak.access_token['/preferred_username']}")
    site = Wsgi(server.config(entry, **keys), server)
    assert [site.get("/home", server.token(user)).status for user in ("alice", "bob")] == [200, 403]


def test_two_requests_never_get_one_name(server):
    server.add("a:b:c", to=["alice"])
    entry = rule("/{x}/{y}", name_template="{request.pathParameter['x']}:{request.pathParameter['y']}")
    site, alice = Wsgi(server.config(entry), server), server.token("alice")
    assert [site.get(path, alice).status for path in ("/a/b:c", "/a:b/c")] == [200, 400]


def test_a_narrower_resource_is_needed_too(server, keys):
    server.add("Payroll", "/t/acme/payroll", scopes=["view"], to=["bob"])
    site = Wsgi(server.config(BY_PATH, **keys), server)
    assert [site.get("/t/acme/payroll", server.token(user)).status for user in ("alice", "bob")] == [403, 403]
    assert site.get("/t/acme/other", server.token("alice")).status == 200


def test_an_rpt_opens_only_its_tenant(server):
    site = Wsgi(server.config(BY_PATH, user_managed_access={}), server)
    rpt = server.rpt("alice", "tenant:acme#view")
    assert site.get("/t/acme/a", rpt).status == 200
    assert site.get("/t/globex/a", rpt).challenge.startswith("UMA ")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": "Notes"}, "both a 'name' and a 'name-template'"),
        ({"enforcement-mode": "PERMISSIVE"}, "cannot be PERMISSIVE"),
        ({"name-template": "Notes"}, "has no placeholder"),
        ({"name-template": "{request.pathParameter['x']}"}, "has no parameter 'x'"),
        ({"name-template": "{keycloak.access_token}"}, "put the token into a name"),
        ({"name-template": "{request.method}{request.uri}"}, "text between two placeholders"),
    ],
)
def test_a_bad_template_is_an_error(server, changes, words):
    with pytest.raises(ConfigError, match=words):
        Wsgi(server.config(BY_PATH | changes), server)


def test_a_decision_lasts_no_longer_than_the_names_lookup(server):
    entries = (rule(path, name_template="tenant:{request.header['t']}") for path in ("/a", "/b"))
    site, rpt = Wsgi(server.config(*entries), server), server.rpt("alice", "tenant:acme#view")

    def status_after(seconds, path):
        server.advance(seconds)
        return site.get(path, rpt, headers={"t": "acme"}).status

    assert [status_after(0, "/a"), status_after(20, "/b")] == [200, 200]
    with AuthzClient(server.config(), pdp=server) as client:
        client.delete_resource(site.context.permissions[0].resource_id)
    assert status_after(11, "/b") == 403


@pytest.mark.parametrize("query", ["", "t=none"])
def test_a_caller_with_no_token_learns_nothing_of_the_names(server, query):
    site = Wsgi(
        server.config(rule("/a", name_template="tenant:{request.parameter['t']}"), user_managed_access={}),
        server,
    )
    assert site.get(f"/a?{query}").problem["reason"] == "no_token"


def test_a_claim_that_the_token_lacks_is_not_the_callers_fault(server):
    site = Wsgi(server.config(rule("/a", name_template="tenant:{keycloak.access_token['/tenant']}")), server)
    assert site.get("/a", server.token("alice")).problem["reason"] == "resource_not_found"
