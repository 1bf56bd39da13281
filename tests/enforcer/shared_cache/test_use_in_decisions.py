"""What the pipeline does with the shared cache's news. The conformance tests try it on Redis."""

import math

import pytest

from pep_middleware.keycloak.events import Logout
from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.signing import LOGOUT_PATH, SigningKeycloak, logout_token, permission, post_logout


class StandIn:
    informed_since, is_sharing = -math.inf, True

    def __init__(self):
        self.polls, self.grants, self.announced = [], {}, []

    def connect(self, settings, url, listener):
        self.listener = listener
        return self

    def catch_up(self):
        yield from ()
        if self.polls:
            self.polls.pop(0)()

    def grant_key(self, ids, identity):
        return identity if self.is_sharing else None

    def find(self, key):
        yield from ()
        assert key is not None
        return self.grants.get(key)

    def offer(self, key, value, seconds):
        yield from ()
        assert key is not None
        self.grants[key] = value

    def announce_logout(self, logout):
        yield from ()
        self.announced.append(logout.value)

    def logout(self, server):
        return lambda: self.listener.on_logout(Logout("sid", "one", server.now()))


@pytest.fixture
def shared(monkeypatch):
    shared = StandIn()
    monkeypatch.setattr("pep_middleware.enforcer.components.SharedCache", shared.connect)
    return shared


@pytest.fixture
def server():
    server = SigningKeycloak()
    server.album = permission(server.add("Album"))
    return server


def worker(server, *paths, seconds=10):
    keys = {"shared_cache": {"url": "redis://127.0.0.1"}, "decision_cache": {"lifespan": seconds * 1000}}
    return Decided(server, rule("/album", "Album"), *paths, backchannel_logout_path=LOGOUT_PATH, **keys)


def test_another_workers_logout_counts_for_a_cached_admission(server, shared):
    site, rpt = worker(server), server.holding(server.album, sid="one")
    assert site.reason("/album", rpt) == "granted"
    shared.polls = [shared.logout(server)]
    assert site.reason("/album", rpt) == "invalid_token"


def test_another_workers_logout_leaves_a_public_path_with_no_subject(server, shared):
    shared.polls = [shared.logout(server)]
    assert worker(server).decide("/open", server.sign(sid="one")).subject is None


def test_another_workers_change_reaches_an_anonymous_request(server, shared):
    site = worker(server, rule("/new", enforcement_mode="PERMISSIVE"))
    assert site.reason("/new") == "permissive"
    server.add("New", "/new")
    shared.polls = [lambda: shared.listener.on_change(is_certain=True)]
    assert site.reason("/new") == "no_token"


def test_the_server_vouches_for_a_token_that_is_older_than_the_last_loss(server, shared):
    shared.informed_since = server.now() + 1
    server.answer("introspection", 200, {"active": False})
    assert worker(server).reason("/album", server.holding(server.album)) == "invalid_token"


def test_a_logout_is_announced_once(server, shared):
    site, token = worker(server), logout_token(server)
    assert [post_logout(site, token).status for _ in range(2)] == [200, 200]
    assert shared.announced == ["one"]


@pytest.mark.parametrize(("theirs", "ours", "ahead"), [(10, 20, 0), (20, 10, 0), (20, 10, 5)])
def test_a_shared_grant_lasts_no_longer_than_either_worker_allows(server, shared, theirs, ours, ahead):
    token = server.sign()
    server.answer("decision", 200, [server.album])
    assert worker(server, seconds=theirs).reason("/album", token) == "granted"
    shared.grants = {key: (at + ahead, *rest) for key, (at, *rest) in shared.grants.items()}
    server.answer("decision", 403, {"error": "access_denied"})
    site = worker(server, seconds=ours)
    server.advance(0 if ahead else 9)
    assert site.reason("/album", token) == "granted"
    if ahead:
        shared.grants.clear()
    server.advance(11 if ahead else 2)
    assert site.reason("/album", token) == "denied"


def test_a_worker_that_keeps_no_grants_or_cannot_share_asks_the_server(server, shared):
    token = server.sign()
    server.answer("decision", 200, [server.album])
    assert worker(server, seconds=0).reason("/album", token) == "granted"
    assert shared.grants == {}
    shared.is_sharing = False
    assert worker(server).reason("/album", token) == "granted"


def test_one_workers_finding_of_a_dead_token_serves_the_others(server, shared):
    server.scheduler.is_on = True
    server.answer("decision", 400, {"error": "unauthorized_client", "error_description": "Invalid identity"})
    keys, rpt = {"shared_cache": {"url": "redis://127.0.0.1"}}, server.holding(server.album)
    assert Decided(server, rule("/album", "Album"), **keys).reason("/album", rpt) == "invalid_token"
    other = Decided(server, rule("/album", "Album"), recheck_interval=0, **keys)
    assert other.reason("/album", rpt) == "granted"
    shared.listener.on_logout(Logout("token", *shared.announced, server.now()))
    assert other.reason("/album", rpt) == "invalid_token"
