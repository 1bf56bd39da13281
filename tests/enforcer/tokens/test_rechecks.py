"""Tokens that are admitted without Keycloak seeing them are confirmed with it."""

import time

import httpx
import pytest

from pep_middleware.client import AuthzClient
from tests.support.configs import save
from tests.support.decisions import Decided
from tests.support.fake_keycloak import FakeKeycloak, public, rule
from tests.support.signing import LOGOUT_PATH, SigningKeycloak, jwk, logout_token, permission, post_logout
from tests.support.sites import Wsgi

PATHS = rule("/notes", "Notes"), rule("/me", GET={"scopes_enforcement_mode": "DISABLED"})
DEAD = {"error": "unauthorized_client", "error_description": "Invalid identity"}


@pytest.fixture
def server():
    server = FakeKeycloak()
    server.add("Notes", to=["alice", "bob"])
    server.scheduler.is_on = True
    return server


def rechecks(server):
    return [call for call in server.calls if call.kind in ("introspection", "decision", "other")]


WAYS = {
    "an RPT": lambda server: (server.rpt("alice", "Notes"), "/notes", {}),
    "token only": lambda server: (server.token("alice"), "/me", {}),
    "local": lambda server: (server.token("alice"), "/notes", {"policy_sync": {"verify": False}}),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_logout_counts_within_the_interval(server, way):
    token, path, keys = WAYS[way](server)
    site, bobs = Decided(server, *PATHS, recheck_interval=10_000, **keys), server.token("bob")
    assert site.reason(path, token) in ("granted", "valid_token")
    server.pdp.logout("alice")
    server.advance(9)
    assert site.decide(path, token).allowed
    server.advance(1)
    assert site.reason(path, token) == "invalid_token"
    assert site.decide(path, bobs).allowed
    server.calls.clear()
    assert (site.decide("/open", token).subject, server.calls) == (None, [])


def test_calls_grow_with_the_tokens_and_not_with_the_requests(server):
    site, tokens = Decided(server, *PATHS), [server.rpt(user, "Notes") for user in ("alice", "bob")]
    for _ in range(20):
        assert all(site.decide("/notes", token).allowed for token in tokens)
        server.advance(1)
    assert [call.kind for call in rechecks(server)] == ["introspection"] * 4


def test_a_token_that_keycloak_sees_needs_none(server):
    assert Decided(server, *PATHS).reason("/notes", server.token("alice")) == "granted"
    assert [call.kind for call in rechecks(server)] == ["decision"]


def test_they_can_be_turned_off(server):
    site, rpt = Decided(server, *PATHS, recheck_interval=0), server.rpt("alice", "Notes")
    server.pdp.logout("alice")
    assert (site.reason("/notes", rpt), rechecks(server)) == ("granted", [])


def test_a_dead_token_stops_causing_calls(server):
    site, token = Decided(server, *PATHS), server.token("alice")
    server.pdp.logout("alice")
    assert site.reason("/notes", token) == "invalid_token"
    server.calls.clear()
    assert (site.reason("/notes", token), server.calls) == ("invalid_token", [])


def test_the_running_comparison_finds_a_dead_token(server):
    site, token = Decided(server, *PATHS, policy_sync={}, recheck_interval=60_000), server.token("alice")
    assert site.decide("/notes", token).source == "local"
    server.pdp.logout("alice")
    server.advance(1)
    assert site.reason("/notes", token) == "invalid_token"


@pytest.mark.parametrize(
    ("status", "body", "is_admitted"),
    [
        (500, {}, True),
        (404, {"error": "Unable to find matching target resource method"}, True),
        (401, {"error": "unauthorized_client"}, True),
        (401, {"error": "invalid_client"}, False),
        (403, {"error": "access_denied", "error_description": "Realm not enabled"}, False),
        (404, {"error": "Realm does not exist"}, False),
    ],
)
def test_an_outage_refuses_nobody_and_a_closed_realm_everybody(server, status, body, is_admitted):
    site, rpt = Decided(server, *PATHS), server.rpt("alice", "Notes")
    assert site.decide("/notes", rpt).allowed
    for kind in ("introspection", "decision", "other"):
        server.answer(kind, status, body)
    server.advance(10)
    assert site.decide("/notes", rpt).allowed is is_admitted
    server.scripts.clear()
    server.advance(10)
    assert site.decide("/notes", rpt).allowed


def test_a_live_token_from_another_host_name_is_not_locked_out(caplog):
    server = SigningKeycloak()
    server.scheduler.is_on = True
    server.answer("decision", 400, DEAD)
    site = Decided(server, *PATHS, issuer=[server.pdp.issuer, "https://public.test/realms/shop"])
    assert site.decide("/me", server.sign(iss="https://public.test/realms/shop")).allowed
    assert "another host name" in caplog.text
    assert not site.decide("/me", server.sign()).allowed


def test_a_removed_key_makes_no_more_tokens():
    server = SigningKeycloak()
    server.add("Notes")
    site = Decided(server, *PATHS)
    assert site.decide("/me", server.sign()).allowed
    server.keys, server.scheduler.is_on = [jwk("next")], True
    server.answer("decision", 400, DEAD)
    assert not site.decide("/me", server.sign(sub="first")).allowed
    server.scheduler.is_on = False
    assert not site.decide("/me", server.sign(sub="second")).allowed


def test_no_request_waits_for_one(server):
    site = Wsgi(server.config(*PATHS, public("/open")), http_client=httpx.Client(transport=server))
    token = server.token("alice")
    server.pdp.logout("alice")
    is_held = [True]

    def hold(_):
        while is_held:
            time.sleep(0.01)

    server.scripts["decision"] = hold
    assert [site.get("/me", token).status for _ in range(3)] == [200] * 3
    is_held.clear()
    deadline = time.monotonic() + 20
    while site.get("/me", token).status != 401:
        assert time.monotonic() < deadline
        time.sleep(0.01)


class TestARefreshedRpt:
    def refreshed(self, server):
        client = AuthzClient(server.config(), pdp=server)
        rpt = client.authorize(server.pdp.token("alice", client="api"), ["Notes"])
        return server.just_issued(client.refresh(rpt.refresh_token).access_token)

    @pytest.mark.parametrize(
        ("keys", "refusal"), [({}, "denied"), ({"user_managed_access": {}}, "permission_required")]
    )
    def test_the_policies_decide(self, server, keys, refusal):
        site, token = Decided(server, *PATHS, **keys), self.refreshed(server)
        assert site.decide("/notes", token).source == "server"
        server.api.set_policy("alice", "user", users=["bob"])
        server.advance(5)
        assert site.reason("/notes", token) == refusal

    @pytest.mark.parametrize(
        ("claims", "is_fresh"),
        [
            ({}, True),
            ({"aud": "account"}, False),
            ({"aud": ["api", "account"]}, False),
            ({"scope": "openid profile"}, False),
            ({"jti": "ntrtna:1", "aud": ["api", "account"]}, True),
            ({"jti": "onrtrt:1"}, False),
        ],
    )
    def test_it_is_told_from_a_fresh_one(self, claims, is_fresh):
        server = SigningKeycloak()
        rpt = server.holding(permission(server.add("Notes")), **claims)
        assert Decided(server, *PATHS).decide("/notes", rpt).allowed is is_fresh


def test_a_logout_outlasts_a_change_of_the_tenants_file(tmp_path):
    server, file = SigningKeycloak(), tmp_path / "keycloak.json"
    save(file, server.config(*PATHS, backchannel_logout_path=LOGOUT_PATH))
    site, token = Wsgi(lambda request: file, server), server.sign(sid="one")
    assert site.get("/me", token).status == 200
    post_logout(site, logout_token(server))
    file.write_text(file.read_text() + "\n")
    assert site.get("/me", token).status == 401


def test_a_queue_is_called_late_only_once_the_promise_is_at_risk(server, monkeypatch, caplog):
    monkeypatch.setattr("pep_middleware.runtime.scheduler.ThreadScheduler.recheck_delay", 9.0)
    tenants = [Decided(server, rule("/a", GET={"scopes_enforcement_mode": "DISABLED"})) for _ in range(2)]
    token = server.token("alice")
    for seconds, warnings in [(0, 0), (12, 0), (17, 1)]:
        server.advance(seconds)
        assert [each.decide("/a", token).allowed for each in tenants] == [True, True]
        assert caplog.text.count("rechecks are 7 s late") == caplog.text.count("late") == warnings
