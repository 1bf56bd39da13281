"""Which rule a path falls under, and what the rule then asks for."""

import copy

import pytest

from pep_middleware import ConfigError
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi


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


def test_no_header_changes_the_path_that_is_decided(server, framework):
    server.add("Admin", "/admin", to=["alice"])
    site = framework(server.config(public("/health"), rule("/admin")), server)
    hosts = [f"app.test{end}" for end in ("/health?", "/health#", ":80/health?x=", "@x/health?")]
    others = ("X-Original-URL", "X-Rewrite-URL", "X-Forwarded-Uri", "X-Forwarded-Prefix", "Path-Info")
    for headers in [*({"Host": host} for host in hosts), *({name: "/health"} for name in others)]:
        assert site.get("/admin", headers=headers).status == 401
        assert site.get("/admin", server.token("bob"), headers=headers).status == 403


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
        server.advance(1)  # A denial's time.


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
