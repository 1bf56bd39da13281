"""Kinds of fault that users of other enforcers have met.

Those about the server's error answers, the decision cache, key rotation, WebSockets and tenants are with
the other tests of their subject.
"""

import copy
import json
import logging
import re
from datetime import datetime

import httpx
import pytest

from pep_middleware import ConfigError
from pep_middleware.client import AuthzClient, Resource
from tests.support.fake_keycloak import public, rule
from tests.support.signing import SigningServer, permission
from tests.support.sites import Wsgi

LOADING = {
    "eager": {},
    "lazy": {"lazy_load_paths": True},
    "cached": {"path_cache": {"lifespan": 1000}},
    "uncached": {"path_cache": {"lifespan": 0}},
}


@pytest.fixture(params=LOADING)
def loading(request):
    return LOADING[request.param]


@pytest.mark.parametrize(
    ("mount", "page"), [("", "/denied"), ("", "/denied?why=no"), ("/app", "/app/denied")]
)
def test_only_the_deny_page_itself_is_exempt(server, framework, mount, page):
    server.add("All", "/*", to=["alice"])
    site, bob = framework(server.config(on_deny_redirect_to=page), server), server.token("bob")
    near_misses = (
        "/admin/denied /admin/x?a=/denied /admin/x?/denied /admin;/denied /admin%3F/denied /admin%23/denied "
        "/denied/admin /denied/ /deniedx /denied;x /Denied //denied /app/denied /denie"
    )
    for token in (bob, None):
        assert site.get(f"{mount}/denied?any=query", token, mount=mount).status == 200
        assert site.post(f"{mount}/denied", token, mount=mount).status == 302
        for path in near_misses.split():
            answer = site.get(mount + path, token, mount=mount, headers={"Referer": page})
            assert (answer.status, answer.headers["Location"]) == (302, page), path
        assert site.get(f"{mount}/denied/../admin", token, mount=mount).status == 400


@pytest.mark.parametrize("target", ["https://other.test/denied", "//other.test/denied"])
def test_a_deny_page_on_another_site_opens_no_path_here(server, target):
    site = Wsgi(server.config(on_deny_redirect_to=target), server)
    assert site.get("/denied").status == 302
    assert site.get("/denied", headers={"Host": "other.test"}).status == 401


@pytest.mark.parametrize("rest", ["a public catch-all", "permissive"])
def test_doubled_slashes_do_not_hide_a_protected_path(server, framework, rest):
    server.add("Reports", "/reports", "/reports/daily", to=["alice"])
    rules = [rule("/reports"), rule("/reports/daily")]
    is_permissive = rest == "permissive"
    config = (
        server.config(*rules, enforcement_mode=rest) if is_permissive else server.config(*rules, public("/*"))
    )
    site = framework(config, server)
    assert site.get("/about").status == 200
    for path in (
        "//reports",
        "///reports",
        "/reports//",
        "/%2Freports",
        "/reports//daily",
        "//reports;a//daily/",
    ):
        assert site.get(path).status == 401, path
        assert site.get(path, server.token("bob")).status == 403, path


def test_no_header_changes_the_path_that_is_judged(server, framework):
    server.add("Admin", "/admin", to=["alice"])
    site = framework(server.config(public("/health"), rule("/admin")), server)
    hosts = [f"app.test{end}" for end in ("/health?", "/health#", ":80/health?x=", "@x/health?")]
    others = ("X-Original-URL", "X-Rewrite-URL", "X-Forwarded-Uri", "X-Forwarded-Prefix", "Path-Info")
    for headers in [*({"Host": host} for host in hosts), *({name: "/health"} for name in others)]:
        assert site.get("/admin", headers=headers).status == 401
        assert site.get("/admin", server.token("bob"), headers=headers).status == 403


def test_a_request_cannot_push_the_servers_own_attributes(server, caplog):
    resource, now = server.add("Desk", "/desk"), datetime.now()
    server.api.set_policy("Next decade", "time", nbf=f"{now.year + 10}-01-01")
    server.grant(resource, ["Next decade"])
    points = {"claims": {"kc.time.date_time": "{request.parameter['now']}", "a": "1"}, "mine": {}}
    site = Wsgi(
        server.config(claim_information_point=points),
        server,
        claim_providers={"mine": lambda config, request: {"kc.client.network.ip_address": ["10.0.0.1"]}},
    )
    assert [record.levelno for record in caplog.records if "kc." in record.getMessage()] == [logging.WARNING]
    assert site.get(f"/desk?now={now.year + 11}-01-01+12:00:00", server.token("alice")).status == 403
    assert [call.pushed for call in server.made("decision")] == [{"a": ["1"]}]


def test_the_servers_other_tokens_are_no_bearer_tokens(server):
    resource = server.add("Album", "/album", to=["alice"])
    server.pdp.add_user("carol", password="pw")
    config = server.config(rule("/album", GET={"scopes_enforcement_mode": "DISABLED"}))
    form = {"grant_type": "password", "username": "carol", "password": "pw", "scope": "openid"}
    tokens = httpx.Client(transport=server).post(
        f"{server.pdp.issuer}/protocol/openid-connect/token",
        data=form | {"client_id": "api", "client_secret": config["credentials"]["secret"]},
    )
    tokens = tokens.json() | {"ticket": AuthzClient(config, pdp=server).create_ticket({resource: []})}
    site = Wsgi(config, server)
    statuses = [site.get("/album", tokens[kind]).status for kind in ("refresh_token", "id_token", "ticket")]
    assert statuses == [401] * 3
    assert site.get("/album", server.just_issued(tokens["access_token"])).status == 200


@pytest.mark.parametrize("pattern", ["/item/*", "/item/{id}", "/item/{id}/*", "/item*"])
def test_a_rules_methods_and_claims_stay_when_a_narrower_resource_is_found(server, pattern):
    server.add("Items", pattern, scopes=["view", "edit"], to=["bob"])
    server.add("Item 1", "/item/1", scopes=["view", "edit"], to={"view": ["alice"]})
    entry = rule(pattern, GET=["view"], POST=["edit"], claims={"m": "{request.method}"})
    site, alice = Wsgi(server.config(entry, lazy_load_paths=True), server), server.token("alice")
    for _ in ("cold", "warm"):
        assert site.get("/item/1", alice).status == 200
        assert site.post("/item/1", alice).status == 403
        assert server.made("decision")[-1].pushed == {"m": ["POST"]}
        assert site.get("/item/1", server.token("bob")).status == 403


@pytest.mark.parametrize("name", [{"rsname": "Another name"}, {"rsname": ""}, {}])
def test_a_grant_is_recognised_by_its_id_whatever_its_name(name):
    server = SigningServer()
    resource = server.add("Document", "/document", scopes=["read"])
    server.answer("decision", 200, [permission(resource, "read") | name])
    assert (
        Wsgi(server.config(rule("/document", GET=["read"])), server).get("/document", server.sign()).status
        == 200
    )


@pytest.mark.parametrize("uri", ["/{ver}/tenants/1", "/v1/tenants/{id}", "/v1/tenants/1"])
def test_a_templated_path_is_decided_alike_cold_warm_and_expired(server, loading, uri):
    server.add("Tenant", uri, to=["alice"])
    site = Wsgi(server.config(rule("/{ver}/tenants/{id}"), **loading), server)
    for seconds in (0, 0, 31, 0):
        server.advance(seconds)
        assert site.get("/v1/tenants/1", server.token("alice")).status == 200
        assert site.get("/v1/tenants/1", server.token("bob")).status == 403


@pytest.mark.parametrize("rules", [[rule("/thing", "Thing")], []])
def test_method_scopes_do_not_pile_up(server, driver, rules):
    thing = server.add("Thing", "/thing", scopes=["GET", "DELETE"], to={"GET": ["alice"]})
    config = server.config(*rules, http_method_as_scope=True, decision_cache={"lifespan": 0})
    as_given = copy.deepcopy(config)
    site, alice, methods = driver(config, server), server.token("alice"), ["GET", "DELETE"] * 2
    assert [site.send(method, "/thing", alice).status for method in methods] == [200, 403] * 2
    assert [call.form["permission"] for call in server.made("decision")] == [
        [f"{thing}#{m}"] for m in methods
    ]
    assert config == as_given


@pytest.mark.parametrize("mount", ["/api/app", "/health", "/admin"])
def test_paths_are_matched_below_the_mount_point(server, framework, mount):
    server.add("Admin", "/admin/*", to=["alice"])
    site = framework(server.config(public("/health/*"), rule("/admin/*")), server)
    assert site.get(f"{mount}/health", mount=mount).status == 200
    assert site.get(f"{mount}/admin", mount=mount).status == 401
    assert site.get(f"{mount}/admin", server.token("alice"), mount=mount).status == 200
    assert site.get(f"{mount}/admin", server.token("bob"), mount=mount).status == 403


def test_a_public_catch_all_opens_the_root_and_nothing_that_is_protected(server, framework, loading):
    server.add("API", "/api/*", to=["alice"])
    site = framework(server.config(public("/*"), rule("/api/*"), **loading), server)
    expected = {
        "/": 200,
        "/?a=1": 200,
        "/about": 200,
        "/apiary": 200,
        "/api": 401,
        "/api/": 401,
        "/api/x": 401,
    }
    assert {path: site.get(path).status for path in expected} == expected


@pytest.mark.parametrize(
    "broken", ["/api/{id", "/api/id}", "/api/{}", "/api/{{id}}", "/api/{a/b}", "/api/*/x"]
)
def test_a_malformed_pattern_is_refused_in_a_config_and_matches_nothing_on_the_server(
    server, loading, broken
):
    with pytest.raises(ConfigError, match=r"paths\[0\]"):
        Wsgi(server.config(rule(broken)), server)
    good = server.add("Good", "/good", to=["alice"])
    stored = [
        {"_id": good, "name": "Broken", "uris": [broken]},
        {"_id": good + "2", "name": "None", "uris": []},
    ]
    server.answer("lookup", 200, stored)
    site = Wsgi(server.config(**loading), server)
    for path in (broken, "/api/7", "/api/7/x"):
        assert site.get(path, server.token("alice")).problem["reason"] == "no_resource"


def test_public_paths_cause_no_call_and_no_complaint_while_the_server_is_down(
    server, driver, loading, caplog
):
    rules = public("/health/*"), public("/probe/{id}"), rule("/shop", GET={"enforcement_mode": "DISABLED"})
    site = driver(server.config(*rules, **loading), server)
    with server.pdp.outage():
        for path in ("/health", "/health/live", "/health/live/", "/probe/7", "/shop"):
            assert [site.get(path, token).status for token in (None, "junk")] == [200, 200]
        assert (server.calls, caplog.records) == ([], [])
        assert site.get("/health/live", server.token("alice")).status == 200


def test_no_token_gets_a_bearer_challenge_and_costs_the_server_nothing(server, framework):
    site = framework(server.config(rule("/v1/*")), server)
    for headers in ({}, {"Authorization": ""}, {"Authorization": "Bearer"}, {"Authorization": "Basic YTpi"}):
        for path in ("/v1/x", "/no/rule"):
            answer = site.get(path, headers=headers)
            assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop"')
            assert answer.problem["status"] == 401
    assert server.calls == []


@pytest.mark.parametrize("death", ["expiry", "logout"])
def test_a_dead_token_gets_401_so_that_its_client_refreshes(server, framework, death):
    server.add("Album", "/album", to=["alice"])
    site, token = framework(server.config(), server), server.token("alice")
    assert site.get("/album", token).status == 200
    server.pdp.logout("alice") if death == "logout" else server.advance(600)
    server.advance(6)
    answer = site.get("/album", token)
    assert (answer.status, answer.challenge) == (401, 'Bearer realm="shop", error="invalid_token"')


def test_a_resource_that_was_deleted_meanwhile_is_a_denial(server, framework):
    server.add("Album", "/album", to=["alice"])
    site = framework(server.config(), server)
    assert site.get("/album", server.token("alice")).status == 200
    server.api.remove_resource("Album")
    assert site.get("/album", server.token("alice")).status == 403


@pytest.mark.parametrize("bringing", ["nothing", "an access token", "too little"])
def test_the_uma_challenge_arrives_and_its_ticket_opens_the_path(server, framework, bringing):
    server.add("Album", "/album", scopes=["view", "edit"], to=["alice"])
    config = server.config(rule("/album", POST=["edit"], claims={"a": "1"}), user_managed_access={})
    site, alice = framework(config, server), server.token("alice")
    token = {"an access token": alice, "too little": server.rpt("alice", "Album#view")}.get(bringing)
    answer = site.post("/album", token)
    assert answer.status == 401
    found = re.fullmatch(r'UMA realm="shop", as_uri="([^"]+)", ticket="([^"]+)"', answer.challenge)
    assert found[1] == server.pdp.issuer
    rpt = AuthzClient(config, pdp=server).authorize(alice, ticket=found[2]).access_token
    assert site.post("/album", server.just_issued(rpt)).status == 200


def test_an_app_that_starts_before_the_server_recovers_unaided(server, driver, loading):
    server.add("Album", "/album", to=["alice"])
    alice = server.token("alice")
    with server.pdp.outage():
        site = driver(server.config(public("/health"), **loading), server)
        assert server.calls == []
        assert [site.get(path, alice).status for path in ("/album", "/health", "/album")] == [503, 200, 503]
    assert site.get("/album", alice).status == 200


@pytest.mark.parametrize("rules", [[], [rule("/albums/{id}", "Albums")]])
@pytest.mark.parametrize("means", ["the context's client", "invalidate"])
def test_a_new_resource_counts_at_once(server, loading, rules, means):
    server.add("Albums", "/albums/{id}", to=["bob"])
    site = Wsgi(server.config(*rules, **loading), server)
    alice, bob = server.token("alice"), server.token("bob")
    assert [site.get("/albums/9", token).status for token in (alice, bob)] == [403, 200]
    if means == "invalidate":
        server.add("Album 9", "/albums/9", to=["alice"])
        site.context.invalidate()
    else:
        server.grant(site.context.client.create_resource(Resource("Album 9", ("/albums/9",))).id, ["alice"])
    assert [site.get("/albums/9", token).status for token in (alice, bob)] == [200, 403]


@pytest.mark.parametrize(("answer", "status"), [("grant", 200), ("deny", 403)])
def test_a_token_for_another_audience_is_left_to_the_server(answer, status):
    server = SigningServer()
    album = server.add("Album", "/album")
    server.answer("decision", 200, [permission(album)] if answer == "grant" else [])
    token = server.sign(aud="account")
    assert Wsgi(server.config(verify_token_audience=True), server).get("/album", token).status == 401
    assert server.made("decision") == []
    assert Wsgi(server.config(), server).get("/album", token).status == status
    assert len(server.made("decision")) == 1


def test_a_token_with_many_roles_works(server, framework):
    server.pdp.add_user("carol", roles=[f"a-role-with-a-long-name-{number}" for number in range(320)])
    server.api.set_policy("carol", "user", users=["carol"])
    server.add("Album", "/album", to=["carol"])
    token = server.token("carol")
    assert len(token) > 12_000
    assert framework(server.config(), server).get("/album", token).status == 200


@pytest.mark.parametrize("value", ["x", "???>>>~~~", "Zürich 東京", 'a","b'])
def test_pushed_claims_reach_the_policies_as_a_claim_token(server, value):
    resource = server.add("DAG", "/dag")
    server.api.set_policy(
        "That DAG", "regex", targetClaim="dag_id", pattern=re.escape(value), targetContextAttributes="true"
    )
    server.grant(resource, ["That DAG"])
    site = Wsgi(server.config(rule("/dag", claims={"dag_id": "{request.body['/id']}"})), server)
    assert site.post("/dag", server.token("alice"), body=json.dumps({"id": value}).encode()).status == 200
    (call,) = server.made("decision")
    assert call.pushed == {"dag_id": [value]}
    assert call.form["claim_token_format"] == ["urn:ietf:params:oauth:token-type:jwt"]
    assert site.post("/dag", server.token("alice"), body=b'{"id": "another"}').status == 403
