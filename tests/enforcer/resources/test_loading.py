"""However resources are loaded and cached, the decisions are the same."""

import pytest

from pep_middleware.client import Resource
from tests.support.fake_keycloak import public, rule
from tests.support.signing import SigningKeycloak, permission
from tests.support.sites import Wsgi


@pytest.mark.parametrize("uri", ["/{ver}/tenants/1", "/v1/tenants/{id}", "/v1/tenants/1"])
def test_a_templated_path_is_decided_alike_cold_warm_and_expired(server, loading, uri):
    server.add("Tenant", uri, to=["alice"])
    site = Wsgi(server.config(rule("/{ver}/tenants/{id}"), **loading), server)
    for seconds in (0, 0, 31, 0):
        server.advance(seconds)
        assert site.get("/v1/tenants/1", server.token("alice")).status == 200
        assert site.get("/v1/tenants/1", server.token("bob")).status == 403


def test_a_resource_that_was_deleted_meanwhile_is_a_denial(server, framework):
    server.add("Album", "/album", to=["alice"])
    site = framework(server.config(), server)
    assert site.get("/album", server.token("alice")).status == 200
    server.api.remove_resource("Album")
    assert site.get("/album", server.token("alice")).status == 403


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


def test_an_app_that_starts_before_the_server_recovers_unaided(server, driver, loading):
    server.add("Album", "/album", to=["alice"])
    alice = server.token("alice")
    with server.pdp.outage():
        site = driver(server.config(public("/health"), **loading), server)
        assert server.calls == []
        assert [site.get(path, alice).status for path in ("/album", "/health", "/album")] == [503, 200, 503]
    assert site.get("/album", alice).status == 200


@pytest.mark.parametrize("name", [{"rsname": "Another name"}, {"rsname": ""}, {}])
def test_a_grant_is_recognised_by_its_id_whatever_its_name(name):
    server = SigningKeycloak()
    resource = server.add("Document", "/document", scopes=["read"])
    server.answer("decision", 200, [permission(resource, "read") | name])
    assert (
        Wsgi(server.config(rule("/document", GET=["read"])), server).get("/document", server.sign()).status
        == 200
    )
