"""Real Redis fails over, evicts and pauses, with real Keycloak."""

import itertools
import tempfile
import time
import uuid
from contextlib import closing
from pathlib import Path

import pytest

from pep_middleware.client import Resource
from tests.conformance.operations.first_release import FirstRelease
from tests.conformance.operations.redis_relay import RedisRelay
from tests.conformance.operations.redis_server import LIMITED, RedisServer
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.test_logout import (
    LASTING,
    REFUSED,
    Session,
    logout_token_for,
    settle,
    warm_session,
)
from tests.conformance.operations.test_shared_cache import is_shared
from tests.conformance.operations.workers import eventually
from tests.support.signing import LOGOUT_PATH, post_logout
from tests.support.sites import Wsgi

POLL_SECONDS = 0.3
POLICIES = [
    "noeviction",
    *("allkeys-lru", "allkeys-lfu", "allkeys-random"),
    *("volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"),
]


class App:
    """Workers in this process, which are cheap enough to start by the dozen."""

    def __init__(self, pool):
        self._pool = pool
        self.realm, self.redis, self.calls = pool.realm, pool.redis.client, pool.relay.calls
        self.old = FirstRelease(self.redis, self._config(pool.redis.url))
        self._token = self.realm.token("bob")

    def _config(self, url):
        settings = {
            "shared-cache": {"url": url},
            "backchannel-logout-path": LOGOUT_PATH,
            "clock-skew-seconds": 0,
        }
        return self.realm.config(self._pool.relay.url, LASTING | settings)

    def new_worker(self, url=None):
        # A URL of its own, or it would share its connections and its view of Redis's health.
        return Wsgi(self._config(url or f"{self._pool.redis.url}?client_name={uuid.uuid4().hex}"))

    def running_worker(self, url=None):
        worker = self.new_worker(url)
        assert worker.get("/reports", self._token).status == 200
        return worker

    def session(self):
        """One that is younger than Redis's data, so that nobody needs to ask Keycloak about it."""
        time.sleep(1.01 - time.time() % 1)
        return Session(self.realm, "alice")

    def log_out(self, session, worker):
        assert post_logout(worker, logout_token_for(self.realm, session)).status == 200


@pytest.fixture
def app(pool):
    return App(pool)


def statuses(worker, session):
    return [worker.get("/reports", token).status for token in (session.token, session.rpt)]


def source(worker, path, token):
    assert worker.get(path, token).status == 200
    return worker.context.decision.source


def close_album(app, worker, album):
    """No permission names the new resource. The change is in Redis on return."""
    before = app.old.changes()
    worker.context.client.create_resource(Resource(name=album, uris=[album], scopes=["view"]))
    eventually(lambda: app.old.changes() != before, 5, "the change is published")


def new_album():
    return f"/albums/{uuid.uuid4().hex}"


@pytest.mark.parametrize("replicates", [True, False], ids=["in step", "cut off"])
def test_workers_leave_a_primary_that_has_become_a_replica(pool, replicates):
    old = pool.redis
    new = pool.enter_context(closing(RedisServer(Path(tempfile.mkdtemp(dir=pool.folder)))))
    new.start()
    new.client.replicaof("127.0.0.1", old.port)
    address = pool.enter_context(closing(RedisRelay(old)))
    pool.open(LASTING | {"shared-cache": {"url": address.url}}, logouts_to=2)
    settle(pool)
    ended = warm_session(pool)
    eventually(lambda: new.client.info()["master_link_status"] == "up", 10, "the replica is in step")

    new.client.replicaof("NO", "ONE")
    if not replicates:
        old.client.config_set("masterauth", "another")
    old.client.replicaof("127.0.0.1", new.port)
    address.server = new
    ended.log_out()
    assert pool.statuses_a_second_later("/reports", ended.rpt) == REFUSED

    pool.relay.become(Fault.DOWN)  # So that only Redis can tell them.
    eventually(lambda: pool.statuses("/reports", ended.token) == REFUSED, 10, "the logout is passed on")
    pool.relay.become(Fault.NONE)
    eventually(lambda: is_shared(pool), 10, "decisions are shared again")
    assert old.client.info()["role"] == "slave"


@pytest.mark.parametrize("policy", POLICIES)
def test_a_logout_holds_under_each_eviction_policy(app, policy):
    redis, receiver, idle = app.redis, app.running_worker(), app.running_worker()
    redis.config_set("maxmemory-policy", policy)
    before = app.session()
    assert statuses(idle, before) == [200, 200]
    app.log_out(before, receiver)
    app.old.store_logouts(["another"])  # It gives the stream an expiry, which the volatile policies need.

    redis.config_set("maxmemory", 1)
    eventually(lambda: policy == "noeviction" or not redis.exists(app.old.stream), 5, "it is evicted")
    redis.config_set("maxmemory", 0)
    assert (redis.info()["evicted_keys"] > 0) == (policy != "noeviction")
    assert statuses(app.new_worker(), before) == [401, 401]

    reader = app.running_worker()
    while_full = app.session()
    assert statuses(reader, while_full) == [200, 200]
    redis.config_set("maxmemory", 1)
    app.log_out(while_full, receiver)
    time.sleep(POLL_SECONDS)
    assert reader.get("/reports", while_full.rpt).status == 401
    assert statuses(app.new_worker(), while_full) == [401, 401]
    redis.config_set("maxmemory", 0)
    assert statuses(idle, before) == [401, 401]


@pytest.mark.parametrize("stream_restarts", [False, True], ids=["quiet", "a logout follows"])
def test_a_logout_and_a_change_hold_whichever_keys_are_evicted(app, stream_restarts):
    kinds = [b"logouts", b"since", b"primary", b"grant"]
    losses = [lost for size in range(5) for lost in itertools.combinations(kinds, size)]
    redis, receiver, album = app.redis, app.running_worker(), new_album()
    ended, alive = app.session(), Session(app.realm, "alice")
    idle_workers = [app.new_worker() for _ in losses]
    for worker in idle_workers:
        assert statuses(worker, ended) == [200, 200]
        assert worker.get(album, alive.token).status == 200
    app.log_out(ended, receiver)
    close_album(app, receiver, album)
    time.sleep(POLL_SECONDS)
    snapshot = {name: redis.dump(name) for name in redis.scan_iter()}
    assert {name.split(b":")[3] for name in snapshot} == {*kinds, b"keys"}  # The realm's.

    for lost, idle in zip(losses, idle_workers, strict=True):
        for worker in (app.new_worker(), idle):  # Each is the first to find the loss.
            redis.flushall()
            for name, value in snapshot.items():
                if name.split(b":")[3] not in lost:
                    redis.restore(name, 0, value)
            if stream_restarts:
                app.old.store_logouts(["another"])
            assert statuses(worker, ended) == [401, 401], lost
            assert worker.get(album, alive.token).status == 403, lost
            assert statuses(worker, alive) == [200, 200], lost


def test_a_pause_that_one_worker_sees_costs_the_others_nothing(app, pool, caplog):
    address = pool.enter_context(closing(RedisRelay(pool.redis)))
    paused, other = app.running_worker(address.url), app.running_worker()
    session, since = app.session(), app.old.since()
    assert statuses(paused, session) == statuses(other, session) == [200, 200]
    time.sleep(POLL_SECONDS)
    with address.paused():
        assert paused.get("/reports", session.token).status == 200
        time.sleep(0.2)
    assert "failed with TimeoutError" in caplog.text
    eventually(lambda: paused.get("/reports", session.token) and "is back" in caplog.text, 5, "it recovers")

    time.sleep(POLL_SECONDS)
    app.calls.clear()
    assert statuses(other, session) == statuses(paused, session) == [200, 200]
    assert app.calls == {}
    assert app.old.since() == since


def test_a_change_voids_the_shared_grants_of_its_resource_alone(app):
    changer, running, token = app.running_worker(), app.running_worker(), app.realm.token("alice")
    assert [source(changer, path, token) for path in ("/reports", "/items/1")] == ["server", "server"]
    (granted,), client, before = changer.context.permissions, changer.context.client, app.old.changes()
    client.update_resource(client.get_resource(granted.resource_id))
    eventually(lambda: app.old.changes() != before, 5, "the change is published")
    time.sleep(POLL_SECONDS)
    grants = {name: app.redis.get(name) for name in app.redis.keys("*:grant:*")}
    for worker in (app.new_worker(), running, changer):
        app.redis.mset(grants)
        assert [source(worker, path, token) for path in ("/reports", "/items/1")] == ["cache", "server"]
    assert source(app.new_worker(), "/items/1", token) == "cache"

    before = app.old.changes()
    changer.context.invalidate()
    eventually(lambda: app.old.changes() != before, 5, "the change is published")
    time.sleep(POLL_SECONDS)
    assert [source(running, path, token) for path in ("/reports", "/items/1")] == ["server", "server"]


def test_logouts_that_the_first_release_stored_are_read(app):
    app.old.start()
    before_upgrade = app.session()
    app.old.store_logouts([before_upgrade.claims["sid"]])  # Keycloak would call these sessions active.
    worker = app.running_worker()
    assert statuses(worker, before_upgrade) == [401, 401]

    from_old, from_new = app.session(), Session(app.realm, "alice")
    assert statuses(worker, from_old) == [200, 200]
    app.old.store_logouts([from_old.claims["sid"]])
    time.sleep(POLL_SECONDS)
    assert statuses(worker, from_old) == [401, 401]

    app.log_out(from_new, worker)
    claim, value, at = app.old.logouts()[-1]
    assert (claim, value) == ("sid", from_new.claims["sid"])
    assert from_new.claims["iat"] <= at <= time.time()
    assert app.old.since() <= from_new.claims["iat"]


def test_a_user_with_only_the_documented_commands(app, pool):
    pool.redis.add_limited_user("Always", "With a database", "With `client_name`", "With `health_check")
    url = f"redis://{LIMITED}@{pool.redis.address}/3?client_name=app&health_check_interval=1"
    pool.redis.client.execute_command("SELECT", 3)
    one, other = app.running_worker(url), app.running_worker(url)
    session, album = app.session(), new_album()
    assert [source(worker, album, session.token) for worker in (one, other)] == ["server", "cache"]
    close_album(app, one, album)
    time.sleep(POLL_SECONDS)
    assert other.get(album, session.token).status == 403
    app.log_out(session, one)
    time.sleep(POLL_SECONDS)
    assert statuses(other, session) == [401, 401]
    synced = Wsgi(app.realm.config(pool.relay.url, {"shared-cache": {"url": url}}))
    assert synced.get("/reports", app.realm.token("alice")).status == 200
    eventually(lambda: app.redis.keys("*:settings:*"), 10, "the copy of the resources is stored")
    assert pool.redis.refused_commands() == set()


@pytest.mark.parametrize(
    "options",
    [
        "decode_responses=True",
        "decode_responses=False&encoding=utf-16&encoding_errors=none",
        "protocol=3&legacy_responses=false&retry_on_timeout=true&max_connections=1",
    ],
)
def test_options_meant_for_the_apps_own_use_of_redis_do_no_harm(app, pool, options, caplog):
    odd = app.running_worker(f"{pool.redis.url}?client_name=odd&{options}&socket_timeout=2")
    usual, session = app.running_worker(), Session(app.realm, "alice")
    assert [source(worker, "/reports", session.token) for worker in (usual, odd)] == ["server", "cache"]
    app.log_out(session, usual)
    time.sleep(POLL_SECONDS)
    assert statuses(odd, session) == [401, 401]
    assert "odd" in [client["name"] for client in app.redis.client_list()]
    assert "shared cache failed" not in caplog.text
