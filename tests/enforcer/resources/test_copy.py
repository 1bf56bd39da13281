"""The copy of the resources that every config has, unless it asks for lookups."""

import pytest

from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule

NOTE = rule("/notes/{id}", "Notes")


@pytest.fixture(autouse=True)
def notes(server):
    server.add("Notes", to=["alice", "bob"])
    server.scheduler.is_on = True


def lookups_for(server, site, token, paths):
    site.decide("/notes/0", token)
    server.calls.clear()
    assert all(site.decide(path, token).allowed for path in paths)
    return [call.request.url.params["uri"] for call in server.made("lookup")]


def test_new_urls_cause_no_call(server):
    assert lookups_for(server, Decided(server, NOTE), server.token("alice"), ["/notes/1", "/notes/2"]) == []
    assert server.calls == []


@pytest.mark.parametrize("keys", [{"lazy_load_paths": True}, {"path_cache": {}}])
def test_a_config_can_ask_for_lookups(server, keys):
    assert "/notes/1" in lookups_for(
        server, Decided(server, NOTE, **keys), server.token("alice"), ["/notes/1"]
    )


def test_a_large_server_is_looked_up(server, monkeypatch, caplog):
    monkeypatch.setattr("pep_middleware.enforcer.policy_sync.refresher.LARGE_SERVER", 1)
    server.add("Other")
    assert "/notes/1" in lookups_for(server, Decided(server, NOTE), server.token("alice"), ["/notes/1"])
    assert caplog.messages == []


def test_a_templates_first_narrower_resource_counts_with_the_next_read(server):
    site, bob = Decided(server, NOTE), server.token("bob")
    assert site.decide("/notes/7", bob).allowed
    server.add("Hers", "/notes/7", to=["alice"])
    server.advance(10)
    assert site.reason("/notes/7", bob) == "denied"


@pytest.mark.parametrize("keys", [{}, {"policy_sync": {}}], ids=str)
@pytest.mark.parametrize(
    ("pattern", "ending", "path"),
    [
        ("/notes/{id}", "", "/notes/8"),
        ("/notes/{id}/*", "", "/notes/8/a"),
        ("/notes/{id}/*", "/*", "/notes/8/a"),
    ],
)
def test_the_next_record_is_private_at_once(server, keys, pattern, ending, path):
    server.add("First", f"/notes/7{ending}", to=["alice"])
    site, bob = Decided(server, rule(pattern, "Notes"), **keys), server.token("bob")
    assert lookups_for(server, site, bob, [path]) == [f"/notes/8{ending}"]
    server.add("Second", f"/notes/8{ending}", to=["alice"])
    assert site.reason(path, bob) == "denied"
    assert lookups_for(server, site, server.token("alice"), [path]) == []


def test_a_path_with_a_rule_of_its_own_is_no_record(server):
    server.add("New", "/notes/new", to=["alice"])
    site = Decided(server, NOTE, rule("/notes/new"))
    assert lookups_for(server, site, server.token("alice"), ["/notes/1"]) == []


@pytest.mark.parametrize(("keys", "status"), [({}, 503), ({"policy_sync": {}}, None)])
def test_a_failed_lookup(server, keys, status):
    server.add("First", "/notes/7", to=["alice"])
    site, bob = Decided(server, NOTE, **keys), server.token("bob")
    site.decide("/notes/1", bob)
    server.answer("lookup", 500)
    assert site.decide("/notes/2", bob).status == status


@pytest.mark.parametrize(("is_shared", "calls"), [(False, 1), (True, 3)])
def test_a_denial_is_kept_for_a_second_unless_the_owner_may_approve(server, is_shared, calls):
    server.api.set_resource("Closed", owner_managed=is_shared)
    site, bob = Decided(server, rule("/closed", "Closed")), server.token("bob")
    assert [site.reason("/closed", bob) for _ in range(3)] == ["denied"] * 3
    assert len(server.made("decision")) == calls
    server.advance(1)
    site.decide("/closed", bob)
    assert len(server.made("decision")) == calls + 1
