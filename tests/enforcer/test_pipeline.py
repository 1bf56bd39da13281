"""The order of the steps, and what each leaves to the next."""

import gc
import weakref

import pytest

from pep_middleware import wsgi
from pep_middleware.enforcer.request.wsgi import WsgiRequest
from tests.support.app_calls import RequestSpec
from tests.support.decisions import Decided
from tests.support.fake_keycloak import public, rule
from tests.support.signing import SigningKeycloak, permission
from tests.support.sites import Wsgi

ALBUM = rule("/album", "Album")
PREFLIGHT = {"Origin": "https://other.test", "Access-Control-Request-Method": "GET"}


@pytest.fixture
def server():
    return SigningKeycloak()


@pytest.fixture
def rpt(server):
    return server.holding(permission(server.add("Album", "/album")))


def test_a_refusal_is_not_cached_as_an_admission(server, rpt):
    site, token = Decided(server, ALBUM), server.sign()
    assert [site.get("/album", token).status for _ in range(2)] == [403, 403]


def test_disabled_enforcement_asks_only_for_the_token_that_bearer_only_needs(server, rpt):
    site = Decided(server, ALBUM, enforcement_mode="DISABLED", bearer_only=True, enable_cors=True)
    for path in ("/album", "/a/../album"):
        assert site.reason(path) == "no_token"
        assert site.reason(path, rpt, headers={"Origin": "https://other.test"}) == "enforcement_disabled"


def test_without_cors_neither_a_preflight_nor_an_origin_counts(server, rpt):
    site = Decided(server, ALBUM)
    assert site.reason("/album", method="OPTIONS", headers=PREFLIGHT) == "no_token"
    assert site.reason("/album", rpt, headers={"Origin": "https://other.test"}) == "granted"


def test_a_preflight_is_no_refusal(server):
    refused = []
    site = Wsgi(server.config(enable_cors=True), server, on_deny=lambda *both: refused.append(both))
    assert site.call(RequestSpec("OPTIONS", "/album", headers=PREFLIGHT)).status < 300
    assert refused == []


def test_a_bad_token_gets_no_ticket(server, rpt):
    assert Decided(server, ALBUM, user_managed_access={}).reason("/album", "junk") == "invalid_token"


@pytest.mark.parametrize("first", [public("/a/*"), rule("/a/*", enforcement_mode="PERMISSIVE")])
def test_an_anonymous_caller_is_refused_in_an_outage_if_any_reading_of_the_path_needs_a_token(server, first):
    site = Decided(server, first, rule("/a/b"))
    server.answer("lookup", 503)
    decision = site.decide("/a//b")
    assert decision.reason == "no_token"
    assert first["enforcement-mode"] == "PERMISSIVE" or decision.rule == "/a/b"


def test_an_anonymous_caller_is_refused_in_an_outage_on_a_permissive_path_that_needs_a_token(server):
    server.answer("lookup", 503)
    site = Decided(server, rule("/a", enforcement_mode="PERMISSIVE"), bearer_only=True)
    assert site.reason("/a") == "no_token"


class TestTheContextOnAPublicPath:
    def holds(self, site, rpt):
        assert site.reason("/album", rpt) == "public"
        return bool(site.context.permissions)

    def test_it_holds_permissions_only_while_the_token_is_active(self, server, rpt):
        site = Decided(server, public("/album"), token_validation="INTROSPECT")
        for is_active in (False, True, False):
            server.answer("introspection", 200, {"active": is_active})
            assert self.holds(site, rpt) is is_active

    def test_it_follows_the_resource(self, server, rpt):
        site = Decided(server, public("/album"))
        server.answer("lookup", 503)
        assert not self.holds(site, rpt)
        del server.scripts["lookup"]
        assert self.holds(site, rpt)
        server.api.remove_resource("Album")
        server.advance(31)
        assert not self.holds(site, rpt)


@pytest.mark.parametrize("token", [None, "junk"])
def test_a_refused_request_is_freed_without_the_garbage_collector(server, monkeypatch, token):
    server.add("Album", "/album")
    site, seen = Wsgi(server.config(), server), weakref.WeakSet()
    monkeypatch.setattr(wsgi, "WsgiRequest", lambda environ: seen.add(made := WsgiRequest(environ)) or made)
    gc.disable()
    try:
        assert (site.get("/album", token).status, len(seen)) == (401, 0)
    finally:
        gc.enable()


def test_a_claim_comes_from_the_path_as_its_rule_reads_it(server):
    server.add("Any")
    site = Wsgi(
        server.config(public("/*"), rule("/t/{id}", "Any", claims={"id": "{request.pathParameter['id']}"})),
        server,
    )
    site.get("//t/7", server.sign())
    assert [call.pushed for call in server.made("decision")] == [{"id": ["7"]}]


def test_no_entries_turns_the_path_cache_off_whatever_its_lifespan(server):
    first = server.add("First", "/first")
    site = Wsgi(server.config(rule("/first"), path_cache={"lifespan": -1, "max-entries": 0}), server)
    assert site.get("/first", server.holding(permission(first))).status == 200
    server.api.remove_resource("First")
    assert site.get("/first", server.holding(permission(first), sub="second")).status == 403


def test_a_uri_with_a_trailing_slash_is_apart_from_the_one_without(server):
    plain = server.add("Plain", "/a")
    server.add("Slashed", "/a/")
    site, rpt = Wsgi(server.config(), server), server.holding(permission(plain))
    assert [site.get(path, rpt).status for path in ("/a", "/a/")] == [200, 403]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_path_with_seven_variants_is_compared_with_a_listing_unless_loading_is_lazy(server, is_lazy):
    rpt = server.holding(permission(server.add("Any")))
    site = Wsgi(server.config(rule("/{a}/{b}/{c}", "Any"), lazy_load_paths=is_lazy), server)
    assert site.get("/01/02/03", rpt).status == 200
    filters = [
        {"uri", "name", "owner", "_id"} & set(call.request.url.params) for call in server.made("lookup")
    ]
    assert all(filters) == is_lazy
