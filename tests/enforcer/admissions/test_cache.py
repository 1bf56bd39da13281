"""A cached decision never outlives a change to anything that it rested on."""

import logging

import httpx
import pytest

from tests.support.app_calls import RequestSpec
from tests.support.decision_cache import never_caching, pipeline_runs
from tests.support.fake_keycloak import public, rule
from tests.support.signing import (
    LOGOUT_PATH,
    SigningKeycloak,
    deny,
    grant_album,
    jwk,
    logout_token,
    permission,
    post_logout,
)
from tests.support.sites import Wsgi

ORIGIN = "https://shop.test"


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = server.add("Album", scopes=["view", "edit"])
    server.add("Admin")
    return server


def config_of(server, *paths, **keys):
    albums = rule("/albums/*", "Album", GET=["view"], POST=["edit"], OPTIONS=["view"])
    return server.config(albums, rule("/admin/*", "Admin"), *paths, **keys)


def rpt_of(server, **changes):
    return server.holding(permission(server.album, "view"), **changes)


def warm_up(site, token, path="/albums/7", **details):
    """Leaves the request's decision in the cache, or fails."""
    for _ in range(2):
        assert site.get(path, token, **details).status == 200
    with pipeline_runs() as runs:
        assert site.get(path, token, **details).status == 200
    assert runs == []


def test_a_repeat_has_a_context_and_a_decision_of_its_own(framework, server):
    grant_album(server)
    site = framework(config_of(server), server)
    token = server.sign()
    warm_up(site, token)
    site.context.claims["sub"] = "changed"
    site.get("/albums/7", token)
    assert len({served.context.decision.id for served in site.served}) == 4
    assert (site.context.decision.source, site.context.claims["sub"]) == ("cache", "someone")
    assert site.context.has_permission(server.album, "view")


def test_it_covers_no_other_request(framework, server):
    site, rpt = framework(config_of(server), server), rpt_of(server)
    warm_up(site, rpt)
    both = [("Authorization", f"Bearer {rpt}"), ("Authorization", "Bearer other")]
    assert site.post("/albums/7", rpt).status == 403
    assert site.get("/admin/7", rpt).status == 403
    assert site.get("/albums/7", rpt, mount="/albums").status == 403
    assert site.get("/albums/7", server.sign()).status == 403
    assert site.get("/albums/7", rpt[:-4] + "AAAA").status == 401
    assert site.get("/albums/7", headers=both).status == 401
    assert site.get("/albums/7").status == 401


@pytest.mark.parametrize("lookups", ["none", "lazy", "the server's resources are the rules"])
def test_the_paths_of_one_rule_share_it_and_no_others(server, lookups):
    server.add("Private album", "/albums/9", "/numbered/9", scopes=["view"])
    server.add("Any album", "/albums/*", scopes=["view"])
    rules = [
        rule("/albums/secret/*", "Admin"),
        rule("/albums/*.csv", "Admin"),
        rule("/numbered/{id}", "Album"),
    ]
    keys = {"on_deny_redirect_to": "/admin/sorry", "backchannel_logout_path": "/open/logout"}
    config = config_of(server, *rules, public("/open/*"), lazy_load_paths=lookups == "lazy", **keys)
    if lookups not in ("none", "lazy"):
        config = server.config(public("/*"), public("/open/*"), **keys)
    warm, cold = Wsgi(config, server), never_caching(Wsgi(config, server))
    rpt = rpt_of(server)
    paths = [
        *("/other", "/albums/1", "/albums/2", "/albums/9", "/albums/9/", "/albums/secret/1", "/albums/a.csv"),
        *("/albums//secret/1", "/albums/secret;a/1", "/albums/../admin", "/albums/%00"),
        *("/numbered/1", "/numbered/9", "/admin/sorry", "/admin/1", "/admin/sorry/"),
        *("/open/1", "/open/logout", "/open/2"),
    ]

    def outcome(site, method, path):
        if (status := site.call(RequestSpec(method, path, rpt)).status) != 200:
            return status
        decision = site.context.decision
        return decision.path, decision.reason, decision.rule, decision.resources, decision.permissions

    requests = [("GET", path) for path in paths] + [("POST", "/open/1"), ("POST", "/open/logout")]
    expected = {each: outcome(cold, *each) for each in requests}
    for _ in range(2):
        with pipeline_runs() as runs:
            assert {each: outcome(warm, *each) for each in requests} == expected
    assert len(runs) == sum(isinstance(each, int) for each in expected.values()) < len(requests) - 4
    cold_status = cold.get("/albums/never-seen", rpt).status
    with pipeline_runs() as runs:
        assert warm.get("/albums/never-seen", rpt).status == cold_status
    assert bool(runs) == (lookups != "none")


def test_it_covers_no_other_mount_point(framework, server):
    site, token = framework(config_of(server, on_deny_redirect_to="/shop/sorry"), server), server.sign()
    assert site.get("/shop/sorry", token, mount="/shop").status == 200
    assert site.get("/other/sorry", token, mount="/other").status == 302


def test_it_covers_no_other_origin_host_or_scheme(framework, server):
    site = framework(config_of(server, enable_cors=True), server)
    rpt, own = rpt_of(server, **{"allowed-origins": [ORIGIN]}), {"Origin": "http://app.test"}
    for headers in ({}, {"Origin": ORIGIN}, own):
        warm_up(site, rpt, headers=headers)
    assert site.get("/albums/7", rpt, headers={"Origin": "https://other.test"}).status == 403
    assert site.get("/albums/7", rpt, headers=own | {"Host": "other.test"}).status == 403
    assert site.get("/albums/7", rpt, headers=own, scheme="https").status == 403
    allowed = site.get("/albums/7", rpt, headers={"Origin": ORIGIN})
    assert allowed.headers["Access-Control-Allow-Origin"] == ORIGIN
    assert "Access-Control-Allow-Origin" not in site.get("/albums/7", rpt).headers


def test_it_covers_no_other_pushed_claim(driver, server):
    orders = rule("/orders", "Album", claims={"org": "{request.header['X-Org']}"})
    site, rpt = driver(config_of(server, orders), server), server.holding(permission(server.album, org=["a"]))
    assert [site.get("/orders", rpt, headers={"X-Org": org}).status for org in "aaab"] == [200, 200, 200, 403]


def test_it_covers_no_other_cookie(driver, server):
    site, rpt = driver(config_of(server, token_sources=[{"cookie": "token"}]), server), rpt_of(server)
    cookies = [f"token={rpt}"] * 3 + [f"token={server.sign()}", "other=1"]
    statuses = [site.get("/albums/7", headers={"Cookie": cookie}).status for cookie in cookies]
    assert statuses == [200, 200, 200, 403, 401]


def test_it_covers_no_other_tenant(driver, server):
    configs = {"app.test": config_of(server), "other.test": server.config(rule("/albums/*", "Admin"))}
    site, rpt = driver(lambda request: configs[request.host], server), rpt_of(server)
    hosts = ["app.test"] * 3 + ["other.test"]
    assert [site.get("/albums/7", rpt, headers={"Host": host}).status for host in hosts] == [
        200,
        200,
        200,
        403,
    ]


def test_it_ends_with_the_token(driver, server):
    site, rpt = driver(config_of(server), server), rpt_of(server, exp=server.now() + 10)
    warm_up(site, rpt)
    server.advance(15)
    assert site.get("/albums/7", rpt).status == 401


def test_it_ends_with_the_grant_though_it_began_later(server):
    grant_album(server)
    site, token = Wsgi(config_of(server), server), server.sign()
    site.get("/albums/1", token)
    deny(server)
    server.advance(4)
    warm_up(site, token)
    server.advance(1)
    assert site.get("/albums/7", token).status == 403


def test_there_is_none_with_the_decision_cache_off(server):
    grant_album(server)
    site, token = Wsgi(config_of(server, decision_cache={"lifespan": 0}), server), server.sign()
    assert site.get("/albums/7", token).status == 200
    deny(server)
    assert site.get("/albums/7", token).status == 403


def test_there_is_none_under_introspection(server):
    site, rpt = Wsgi(config_of(server, token_validation="INTROSPECT"), server), rpt_of(server)
    for active, status in ((True, 200), (True, 200), (False, 401)):
        server.answer("introspection", 200, {"active": active})
        assert site.get("/albums/7", rpt).status == status


def test_it_ends_with_the_path_cache(server):
    site, rpt = Wsgi(config_of(server), server), rpt_of(server)
    warm_up(site, rpt)
    server.api.remove_resource("Album")
    server.advance(30)
    assert site.get("/albums/7", rpt).status == 403


def test_a_permissive_one_ends_when_the_resource_appears(server):
    site, token = Wsgi(config_of(server, rule("/new", enforcement_mode="PERMISSIVE")), server), server.sign()
    warm_up(site, token, "/new")
    server.add("New", "/new")
    server.advance(30)
    assert site.get("/new", token).status == 403


@pytest.mark.parametrize("learnt", ["as the keys expire", "from a token of the next key"])
def test_it_ends_with_its_key(server, learnt):
    site, rpt = Wsgi(config_of(server, public_key_cache_ttl=20), server), rpt_of(server)
    warm_up(site, rpt)
    server.keys = [jwk("next")]
    if learnt == "as the keys expire":
        server.advance(20)
    else:
        assert site.get("/albums/8", rpt_of(server, key="next")).status == 200
    assert site.get("/albums/7", rpt).status == 401


def test_it_ends_with_the_session(driver, server):
    grant_album(server)
    site = driver(config_of(server, backchannel_logout_path=LOGOUT_PATH), server)
    tokens = [rpt_of(server, sid="one"), server.sign(sid="one")]
    for token in tokens:
        warm_up(site, token)
    post_logout(site, logout_token(server))
    assert [site.get("/albums/7", token).status for token in tokens] == [401, 401]


@pytest.mark.parametrize("how", ["invalidate", "client"])
def test_it_ends_with_a_resource_change(server, how):
    site, rpt = Wsgi(config_of(server), server), rpt_of(server)
    warm_up(site, rpt)
    if how == "client":
        site.context.client.delete_resource(server.album)
    else:
        server.api.remove_resource("Album")
        site.context.invalidate()
    assert site.get("/albums/7", rpt).status == 403


@pytest.mark.parametrize(("change", "statuses"), [("invalidation", [200, 403]), ("logout", [401, 401])])
def test_a_decision_that_was_under_way_during_a_change_is_not_repeated(server, change, statuses):
    site, token = Wsgi(config_of(server, backchannel_logout_path=LOGOUT_PATH), server), server.sign(sid="one")
    site.get("/albums/1", rpt_of(server))
    grant_album(server)
    granting = server.scripts["decision"]

    def grant_after_the_change(call):
        deny(server)
        if change == "logout":
            post_logout(site, logout_token(server))
        else:
            site.context.invalidate()
        return granting(call)

    server.scripts["decision"] = grant_after_the_change
    assert [site.get("/albums/7", token).status for _ in range(2)] == statuses


def test_a_cached_decision_is_logged_and_reported_as_its_own(framework, server, caplog):
    grant_album(server)
    reported, token = [], server.sign()
    site = framework(
        config_of(server), server, on_decision=lambda *both: reported.append(both), telemetry=True
    )
    with caplog.at_level(logging.DEBUG, "pep_middleware"):
        warm_up(site, token)
        with pipeline_runs() as runs:
            assert site.get("/albums/8", token).status == 200
    request, decision = reported[-1]
    assert (runs, request.path, request.claims["sub"]) == ([], "/albums/8", "someone")
    assert (decision.path, decision.source, decision.duration > 0) == ("/albums/8", "cache", True)
    assert decision is site.context.decision
    logged = [record.decision["id"] for record in caplog.records if record.name == "pep_middleware"]
    assert logged == [decision.id for _, decision in reported]
    assert len(set(logged)) == 4


def test_tenants_cookie_tokens_am_patterns_and_claims_are_cached_too(driver, server):
    rpt = server.holding(permission(server.album, "view", org=["a"]))
    warm_up(driver(lambda request: config_of(server), server), rpt)
    by_cookie = config_of(server, token_sources=[{"cookie": "token"}])
    warm_up(driver(by_cookie, server), None, headers={"Cookie": f"token={rpt}"})
    site = driver(config_of(server, rule("/albums/7?do=x", "Admin"), pattern_syntax="AM"), server)
    warm_up(site, rpt)
    assert site.get("/albums/7?do=x", rpt).status == 403
    site = driver(
        config_of(server, rule("/o/{org}", "Album", claims={"org": "{request.pathParameter['org']}"})), server
    )
    warm_up(site, rpt, "/o/a")
    assert site.get("/o/b", rpt).status == 403


@pytest.mark.parametrize(
    ("placeholder", "same", "other"),
    [
        ("header['x']", {"headers": {"X": "a"}}, {"headers": [("X", "a"), ("X", "a")]}),
        ("cookie['x']", {"headers": {"Cookie": "x=a"}}, {"headers": {"Cookie": "x=b"}}),
        ("parameter['x']", {"target": "/o?x=a"}, {"target": "/o?x=b"}),
        ("body", {"body": b"a"}, {"body": b"b"}),
        ("secure", {"scheme": "http"}, {"scheme": "https"}),
        ("uri", {"target": "/o"}, {"target": "/m/o", "mount": "/m"}),
    ],
)
def test_whatever_a_claim_reads_is_part_of_the_cached_decision(driver, server, placeholder, same, other):
    site = driver(config_of(server, rule("/o", "Album", claims={"x": f"{{request.{placeholder}}}"})), server)
    rpt = server.holding(permission(server.album, x=[{"secure": "false", "uri": "/o"}.get(placeholder, "a")]))
    with pipeline_runs() as runs:
        statuses = [
            site.call(RequestSpec(**{"method": "POST", "target": "/o", "token": rpt} | each)).status
            for each in (same, same, other)
        ]
    assert (statuses[:2], statuses[2] in (400, 403)) == ([200, 200], True)
    assert len(runs) == (3 if placeholder == "body" else 2)


def test_a_decision_that_a_hook_or_a_service_had_a_part_in_is_not_cached(server):
    rpt, plans = server.holding(permission(server.album, "view", plan=["gold"])), iter(["gold", "free"] * 2)
    server.scripts["other"] = lambda _: httpx.Response(200, json={"plan": next(plans)})
    keywords = {
        "claim_providers": {"plan": lambda *_: {"plan": [next(plans)]}},
        "http_client": httpx.Client(transport=server),
    }
    for point in ({"plan": {}}, {"http": {"url": "http://localhost/plan"}}):
        site = Wsgi(config_of(server, claim_information_point=point), server, **keywords)
        assert [site.get("/albums/7", rpt).status for _ in range(2)] == [200, 403]
    tokens = iter([rpt, None])
    site = Wsgi(config_of(server), server, token_source=lambda request: next(tokens))
    assert [site.get("/albums/7").status for _ in range(2)] == [200, 401]
