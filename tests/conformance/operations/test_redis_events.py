"""Events on real Redis, in numbers and at times that a test must sign its own tokens to reach."""

import gc
import json
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import dataclass, field

import pytest

from pep_middleware.config.loading import load
from pep_middleware.enforcer.components import Components
from pep_middleware.enforcer.shared_cache.cache import SharedCache
from pep_middleware.keycloak.events import ResourceChange
from pep_middleware.runtime.flows import run
from tests.conformance.operations.first_release import FirstRelease
from tests.conformance.operations.redis_relay import RedisRelay
from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.workers import eventually
from tests.support.fake_keycloak import rule
from tests.support.paths import ROOT
from tests.support.signing import LOGOUT_PATH, SigningKeycloak, logout_token, permission, post_logout
from tests.support.sites import Wsgi

POLL_SECONDS = 0.3


@pytest.fixture
def redis(tmp_path):
    with closing(RedisServer(tmp_path)) as redis:
        redis.start()
        yield redis


@pytest.fixture
def server():
    """It calls every token inactive, so a 200 shows that it was not asked."""
    server = SigningKeycloak()
    server.now, server.album = time.time, server.add("Album")
    server.answer("introspection", 200, {"active": False})
    return server


def config(server, url, skew=0):
    keys = {"shared_cache": {"url": url}, "backchannel_logout_path": LOGOUT_PATH, "clock_skew_seconds": skew}
    return server.config(rule("/albums", "Album"), decision_cache={"lifespan": 600_000}, **keys)


def rpt(server, session_id, ahead=0):
    now = time.time() + ahead
    return server.holding(permission(server.album), sid=session_id, iat=now, exp=now + 3000)


def status(worker, token):
    return worker.get("/albums", token).status


def running_worker(server, url, skew=0):
    worker = Wsgi(config(server, url, skew), server)
    status(worker, rpt(server, "first"))
    return worker


def test_logouts_past_the_limit_of_the_queue_make_the_others_ask(redis, server):
    with closing(RedisRelay(redis)) as address:
        cut_off, other = running_worker(server, address.url), running_worker(server, redis.url)
        dropped = rpt(server, "1099")
        assert status(other, dropped) == 200
        logouts = [logout_token(server, sid=str(number)) for number in range(1100)]
        with address.paused():
            assert {post_logout(cut_off, token).status for token in logouts} == {200}
        # Until then the other worker may refuse only because it is reading the backlog.
        eventually(lambda: status(cut_off, rpt(server, "fresh")) == 200, 20, "all has been sent")
        eventually(lambda: status(other, dropped) == 401, 10, "the loss is reported")
    stored = {value for _, value, _ in FirstRelease(redis.client, config(server, redis.url)).logouts()}
    assert stored == set(map(str, range(1000)))
    assert status(Wsgi(config(server, redis.url), server), dropped) == 401
    eventually(lambda: status(other, rpt(server, "later")) == 200, 5, "later tokens are trusted again")


@pytest.mark.parametrize("is_new", [True, False], ids=["new", "idle"])
def test_no_request_waits_for_a_backlog_or_slips_past_it(redis, server, monkeypatch, is_new):
    idle = running_worker(server, redis.url)
    ended, alive, ordinary = rpt(server, "49999"), rpt(server, "alive"), server.sign(sid="49999")
    server.answer("decision", 200, [permission(server.album)])
    assert [status(idle, token) for token in (ended, alive, ordinary)] == [200] * 3
    server.answer("decision", 403, {"error": "access_denied"})
    FirstRelease(redis.client, config(server, redis.url)).store_logouts(map(str, range(50_000)))
    time.sleep(POLL_SECONDS)

    read_in_requests, answered, end = [], threading.Event(), Components.on_logout

    def counting_end(components, logout):
        if threading.current_thread() is threading.main_thread():
            read_in_requests.append(logout)
        else:
            answered.wait(10)
        return end(components, logout)

    monkeypatch.setattr(Components, "on_logout", counting_end)
    worker = Wsgi(config(server, redis.url), server) if is_new else idle
    first_answers = [status(worker, ended), status(worker, ordinary)]
    answered.set()
    assert len(read_in_requests) <= 1000
    assert first_answers == [401, 403]
    eventually(lambda: status(worker, alive) == 200, 60, "the backlog is read")
    server.calls.clear()
    assert [status(worker, ended), status(worker, ordinary)] == [401, 401]
    assert server.calls == []
    assert len(read_in_requests) <= 1000


@pytest.mark.parametrize("ahead", [299, 4, -299])
def test_a_lost_logout_holds_when_keycloaks_clock_differs(redis, server, ahead):
    skew = abs(ahead) + 1
    receiver = running_worker(server, redis.url, skew)
    ended, now = rpt(server, "one", ahead), time.time() + ahead
    assert post_logout(receiver, logout_token(server, iat=now, exp=now + 120)).status == 200
    assert status(Wsgi(config(server, redis.url, skew), server), ended) == 401
    redis.client.flushall()
    assert status(Wsgi(config(server, redis.url, skew), server), ended) == 401


def test_150_greenlets_and_a_slow_redis_are_no_outage(redis):
    with closing(RedisRelay(redis, delay=0.1)) as address:
        url = f"{address.url}?socket_timeout=5"
        command = [sys.executable, "-m", "tests.conformance.operations.gevent_callers", url]
        ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False)
    assert ended.stderr == ""
    assert json.loads(ended.stdout) == [200] * 150
    assert len(redis.client.keys("*:grant:*")) == 151


def test_configs_share_connections_and_threads_and_idle_ones_make_no_call(redis, server):
    def tenant(number):
        settings = load(config(server, redis.url) | {"resource": f"tenant-{number}"})
        return SharedCache(settings, redis.url, Listener())

    def commands():
        return redis.client.info()["total_commands_processed"]

    threads = threading.active_count()
    tenants = [tenant(number) for number in range(200)]
    with redis.silent():
        for each in tenants:
            each.announce_change(None)
        assert threading.active_count() <= threads + 8
    eventually(lambda: len(redis.client.keys("*:since")) == 200, 30, "each has published its change")
    assert len(redis.client.client_list()) <= 1 + 8
    eventually(lambda: threading.active_count() <= threads, 10, "the threads end")
    before = commands()
    time.sleep(2 * POLL_SECONDS)
    assert commands() == before + 1


def test_a_config_that_has_been_replaced_still_sends_its_events(redis, server):
    with redis.down():
        shared_cache(server, redis)[0].announce_change(None)
        time.sleep(0.1)
        gc.collect()
    stored = FirstRelease(redis.client, config(server, redis.url))
    eventually(stored.changes, 10, "the change is published")


@dataclass
class Listener:
    heard: list = field(default_factory=list)

    def on_change(self, *, is_certain):
        self.heard.append("all" if is_certain else "perhaps all")

    def on_resource_change(self, change):
        self.heard.append(change)


def shared_cache(server, redis):
    listener = Listener()
    cache = SharedCache(load(config(server, redis.url)), redis.url, listener)
    run(cache.catch_up())
    listener.heard.clear()
    return cache, listener.heard


def test_the_others_hear_which_resource_changed(redis, server):
    (sender, echoes), (receiver, heard) = shared_cache(server, redis), shared_cache(server, redis)
    changes = [ResourceChange("1", "Café", ("/a/*", "/b"), "urn:note"), None, ResourceChange("2")]
    for change in changes:
        sender.announce_change(change)
    eventually(lambda: run(receiver.catch_up()) or len(heard) >= 3, 5, "the changes arrive")
    assert heard == [changes[0], "all", changes[2]]
    assert echoes == []


def test_a_change_that_is_no_longer_indexed_still_voids_its_grants(redis, server, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.shared_cache.change_index.MAX_RESOURCES", 2)
    (sender, _), (receiver, heard) = shared_cache(server, redis), shared_cache(server, redis)
    run(sender.offer(sender.grant_key(("0",), ("token",)), "grant", 60))
    assert run(receiver.find(receiver.grant_key(("0",), ("token",)))) == "grant"
    for number in range(3):
        sender.announce_change(ResourceChange(str(number)))
    assert run(sender.find(sender.grant_key(("0",), ("token",)))) is None
    eventually(lambda: run(receiver.catch_up()) or len(heard) >= 3, 5, "the changes arrive")
    assert run(receiver.find(receiver.grant_key(("0",), ("token",)))) is None
