"""Readiness, and workers that start during an outage, with real Keycloak and real Redis.

`renew` gives a worker process an enforcer that knows nothing yet, which is quicker than a new process.
"""

import json
import time
import uuid

import pytest

from tests.conformance.operations.relay import Fault
from tests.conformance.operations.synced_realm import imported_for_sync
from tests.conformance.operations.workers import DRIVERS, eventually, serving, side_by_side

SETTINGS = {
    "ready-path": "/ready",
    "policy-sync": {"interval": 1000, "verify": False},
    "socket-timeout-millis": 1500,
}


@pytest.fixture(scope="module")
def pool_realm(keycloak):
    with imported_for_sync(keycloak, "operations-restarts") as realm:
        yield realm


@pytest.fixture(scope="module")
def four_workers(pool_folder):
    """Two will do here, one of each kind."""
    with side_by_side(*(serving(driver, pool_folder) for driver in DRIVERS)) as workers:
        yield workers


def probe(worker):
    worker.begin("/ready")
    response = worker.connection.getresponse()
    body = json.loads(response.read())
    return response.status, body["waiting_for"], body["degraded"]


def await_probe(worker, *expected):
    eventually(lambda: probe(worker) == expected, 30, f"a probe gets {expected}")


def open_ready(pool, settings=None):
    pool.open(SETTINGS | (settings or {}))
    for worker in pool.workers:
        await_probe(worker, 200, [], [])


def renew(pool, worker, changes=None):
    config = json.loads((pool.folder / f"{pool.site}.json").read_text())
    worker.site = uuid.uuid4().hex
    (pool.folder / f"{worker.site}.json").write_text(json.dumps(config | (changes or {})))


def new_album():
    return f"/albums/{uuid.uuid4().hex}"


def test_a_wrong_secret_is_never_ready_though_redis_has_keys_and_a_copy(pool):
    open_ready(pool, {"shared-cache": {"url": pool.redis.url, "secret": "s" * 32}})
    for worker in pool.workers:
        renew(pool, worker, {"credentials": {"secret": "wrong"}})
        await_probe(worker, 503, ["credentials", "copy"], ["credentials", "copy"])
    before, started = pool.relay.calls["own token"], time.monotonic()
    assert {probe(worker)[0] for worker in pool.workers for _ in range(100)} == {503}
    # Each try is two calls, for the two ways to send a secret, and a try follows a pause of half a second.
    assert pool.relay.calls["own token"] - before <= 10 + 8 * (time.monotonic() - started)


def test_a_realm_that_does_not_exist_is_never_ready(pool):
    pool.open(SETTINGS | {"realm": "no-such-realm"})
    await_probe(pool.workers[0], 503, ["keys", "credentials", "copy"], ["keycloak", "copy"])


def test_a_worker_gets_ready_while_redis_is_down(pool):
    pool.open(SETTINGS)
    with pool.redis.down():
        await_probe(pool.workers[0], 200, [], ["shared-cache"])


def test_a_ready_worker_names_what_is_degraded(pool):
    open_ready(pool)
    with pool.redis.down():
        for worker in pool.workers:
            await_probe(worker, 200, [], ["shared-cache"])
    pool.relay.become(Fault.DOWN)
    for worker in pool.workers:
        await_probe(worker, 200, [], ["keycloak", "copy"])
    pool.relay.become(Fault.NONE)
    for worker in pool.workers:
        await_probe(worker, 200, [], [])


def test_a_rolling_restart_in_an_outage_causes_no_503(pool):
    alice, carol = pool.realm.token("alice"), pool.realm.token("carol")
    pool.open(SETTINGS)
    old = [serving(driver, pool.folder) for driver in DRIVERS]
    with side_by_side(*old) as workers:
        for worker in workers:
            worker.site = pool.site
            await_probe(worker, 200, [], [])
        pool.relay.become(Fault.DOWN)
        workers += [pool.start_worker(DRIVERS[0])]
        assert [worker.ask(new_album(), alice).status for worker in workers] == [200] * 3
    # No process is left that has ever reached Keycloak. These get no probe, as when gunicorn recycles one.
    for worker in (workers[-1], pool.start_worker(DRIVERS[1])):
        answers = [worker.ask(new_album(), token) for token in (alice, carol) * 20]
        assert [answer.status for answer in answers] == [200, 403] * 20
        assert answers[0].source == "local"
        await_probe(worker, 200, [], ["keycloak", "copy"])


@pytest.mark.parametrize("fault", [Fault.SILENT, Fault.SERVER_ERRORS, Fault.HTML], ids=lambda each: each.name)
def test_a_new_workers_first_request_is_decided_in_any_outage(pool, fault):
    alice = pool.realm.token("alice")
    open_ready(pool)
    pool.relay.become(fault)
    for worker in pool.workers:
        renew(pool, worker)
        assert worker.ask(new_album(), alice).status == 200


def test_without_policy_sync_a_new_worker_checks_rpts(pool):
    rpt = pool.realm.report_rpt(pool.realm.token("alice"))
    open_ready(pool, {"policy-sync": None})
    pool.relay.become(Fault.DOWN)
    for worker in pool.workers:
        renew(pool, worker)
    assert pool.statuses("/reports", rpt) == [200, 200]


def test_a_resource_that_was_made_after_the_last_read_still_guards_its_path(pool):
    alice = pool.realm.token("alice")
    open_ready(pool, {"policy-sync": {"interval": 60_000, "verify": False}})
    closed = uuid.uuid4().hex
    assert pool.workers[0].ask(f"/close-album/{closed}", alice).status == 200
    pool.relay.become(Fault.DOWN)
    eventually(lambda: pool.workers[1].ask(f"/albums/{closed}", alice).status == 503, 5, "it is announced")
    for worker in pool.workers:
        renew(pool, worker)
    assert pool.statuses(f"/albums/{closed}", alice) == [503, 503]
    assert pool.statuses(new_album(), alice) == [200, 200]


def test_a_copy_that_is_past_max_age_is_not_taken(pool):
    alice = pool.realm.token("alice")
    open_ready(pool, {"policy-sync": {"interval": 1000, "max-age": 1500, "verify": False}})
    pool.relay.become(Fault.DOWN)
    eventually(lambda: pool.statuses(new_album(), alice) == [503, 503], 10, "the copy lapses")
    renew(pool, pool.workers[0])
    assert pool.workers[0].ask(new_album(), alice).status == 503
    assert probe(pool.workers[0])[:2] == (503, ["copy"])


def test_nothing_is_taken_that_came_from_another_server(pool):
    alice = pool.realm.token("alice")
    open_ready(pool)
    pool.relay.become(Fault.DOWN)
    worker = pool.workers[0]
    renew(pool, worker, {"auth-server-url": f"{pool.relay.url}/another"})
    assert worker.ask(new_album(), alice).status == 503
    assert probe(worker)[:2] == (503, ["keys", "credentials", "copy"])


def test_a_removed_key_in_redis_counts_only_while_keycloak_is_down(pool):
    key_id = pool.realm.add_key("rsa-generated", "RS256", 500)
    token = pool.realm.token("alice")
    open_ready(pool, {"recheck-interval": 0})
    pool.realm.withdraw_key(key_id)
    started_in_outage, started_after = pool.workers

    pool.relay.become(Fault.DOWN)
    renew(pool, started_in_outage)
    assert started_in_outage.ask("/albums/1", token).status == 200
    pool.relay.become(Fault.NONE)
    renew(pool, started_after)
    assert started_after.ask("/albums/1", token).status == 401
    eventually(lambda: started_in_outage.ask("/albums/1", token).status == 401, 5, "the key is dropped")

    pool.relay.become(Fault.DOWN)
    renew(pool, started_in_outage)
    assert started_in_outage.ask("/albums/1", token).status == 503  # It may be a key that is too new.


def test_redis_keeps_one_copy_for_longer_than_it_may_serve(pool):
    alice = pool.realm.token("alice")
    open_ready(pool)
    redis = pool.redis.client
    first = redis.keys("*:settings-part:*")
    assert pool.workers[0].ask(f"/close-album/{uuid.uuid4().hex}", alice).status == 200

    def has_only_a_new_one():
        parts = redis.keys("*:settings-part:*")
        return len(parts) == 1 and parts != first and redis.ttl(parts[0]) > 600

    eventually(has_only_a_new_one, 15, "the copy is replaced")
