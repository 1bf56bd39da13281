"""The copy finds the resources that the server's lookups find, and its cached decisions cover no others."""

import random

import pytest

from tests.support.decision_cache import never_caching
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

URIS = [
    *("/*", "/a/*", "/a", "/a/", "/a/{id}", "/a/{id}/*", "/a/{id}/b", "/a/7", "/a/7/", "/a/7/b", "/a/7/*"),
    *("/a/b", "/a/b/{id}", "/a/8?*", "/b/{id}", "/b/7", "/*.html"),
]
RULES = ["/a/{id}", "/a/{id}/*", "/a/{id}/b", "/a/*", "/b/{id}", "/a/7", "/*"]
SEGMENTS = ["a", "b", "7", "07", "8", "9", "x.html"]


@pytest.mark.parametrize("seed", range(25))
def test_the_same_answers_with_and_without_the_copy_and_its_cache(server, seed):
    rng = random.Random(seed)
    server.api.remove_resource("Charts")
    names = [f"r{number}" for number in range(7)]
    for name, uri in zip(names, rng.sample(URIS, len(names)), strict=True):
        server.api.set_resource(name, uris=[uri])
        if rng.random() < 0.6:
            server.api.set_permission(name, resources=[name], policies=["Analysts"])
    rules = [rule(path, rng.choice([None, *names])) for path in rng.sample(RULES, seed % 3)]
    keys = rng.choice([{}, {}, {"path_cache": {}}, {"enforcement_mode": "PERMISSIVE"}])
    paths = [*rules, public("/health")]
    synced, uncached = server.site(*paths, **keys), never_caching(Wsgi(server.synced(*paths, **keys), server))
    asking, token = Wsgi(server.config(*paths, **keys), server), server.token("carol")
    for _ in range(60):
        path = "/".join(["", rng.choice("aab"), *rng.choices(SEGMENTS, k=rng.randint(0, 2))]) + rng.choice(
            ["", "", "/"]
        )
        statuses = [site.get(path, token).status for site in (synced, uncached, asking)]
        assert len(set(statuses)) == 1, (path, statuses)
        if statuses[0] == 200:
            assert len({site.context.decision.resources for site in (synced, uncached, asking)}) == 1, path


def test_a_record_above_the_path_keeps_its_paths_apart(server):
    server.api.set_resource("Seven", uris=["/charts/7"], scopes=["view"])
    site, token = server.site(rule("/charts/{id}/*", "Charts", GET=["view"])), server.token("carol")
    assert [site.ask(token, f"/charts/{n}/data")[0] for n in (1, 2, 7)] == [200, 200, 403]


def test_a_new_resource_takes_its_path_from_a_cached_decision(server):
    site, token = server.site(), server.token("carol")
    assert site.ask(token, "/charts/7")[0] == 200
    server.api.set_resource("Seven", uris=["/charts/7"], scopes=["view"])
    server.advance(10)
    assert [site.ask(token, f"/charts/{n}")[0] for n in (8, 7)] == [200, 403]
    server.api.set_resource("Seven", uris=["/charts/8"], scopes=["view"])
    server.advance(10)
    assert [site.ask(token, f"/charts/{n}")[0] for n in (7, 8)] == [200, 403]
    server.api.remove_resource("Seven")
    server.advance(10)
    assert site.ask(token, "/charts/8") == (200, "local")
    assert len(site.components.sync.copy.resources.listing.by_id) == 1


def test_a_listing_that_is_full_of_removed_resources_is_replaced(server, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.resources.listing._MIN_REMOVED", 0)
    site, listings = server.site(), set()
    for number in range(6):
        server.api.set_resource("Moving", uris=[f"/charts/{number + 1}"], scopes=["view"])
        server.advance(10)
        assert [site.ask("carol", f"/charts/{n}")[0] for n in (number, number + 1)] == [200, 403]
        listings.add(site.components.sync.copy.resources)
    assert len(listings) > 1


def test_a_uri_that_guards_nothing_is_logged(server, caplog):
    server.api.set_resource("Odd", uris=["/odd/**"])
    server.site().ask("carol")
    assert "the URI '/odd/**' of the resource 'Odd' guards no path" in caplog.text


def test_an_rpts_cached_decision_ends_with_the_copy(server):
    site, rpt = server.site(), server.rpt("carol", "Charts#view")
    assert site.ask(rpt, "/charts/7") == (200, "token")
    server.api.set_resource("Seven", uris=["/charts/7"], scopes=["view"])
    server.advance(10)
    assert site.ask(rpt, "/charts/7")[0] == 403


@pytest.mark.parametrize(("uri", "path"), [("/charts/v{n}", "/charts/v1"), ("/charts/7px", "/charts/7.px")])
def test_the_copy_finds_what_keycloaks_lookup_can_miss(server, uri, path):
    server.api.set_resource("Narrower", uris=[uri], scopes=["view"])
    assert server.site().ask("carol", path) == (403, "local")
