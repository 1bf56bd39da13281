"""`policy-sync` on four worker processes, with real Keycloak and real Redis."""

import itertools
import json
import os
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.conformance.green_app import GEVENT
from tests.conformance.operations.load import Load, Question
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.synced_realm import imported_for_sync, permit
from tests.conformance.operations.workers import Caller, eventually, four_serving
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running
from tests.table.realms import MEMBERS, NOBODY

INTERVAL = 1000
# The running comparison would find a change before the read does, and its questions would be counted.
SYNC = {"interval": INTERVAL, "verify": False}
NO_RECHECKS = {"recheck-interval": 0}  # Their calls would be counted too.
NO_REDIS = {"shared-cache": None}
ADMITTED, DENIED = [200] * 4, [403] * 4


@pytest.fixture(scope="module")
def pool_realm(keycloak):
    with imported_for_sync(keycloak, "operations-sync") as realm:
        yield realm


@pytest.fixture(scope="module")
def four_workers(pool_folder):
    """Not those of the other modules, where the syncs' threads would go on."""
    with four_serving(pool_folder) as workers:
        yield workers


def new_album():
    return f"/albums/{uuid.uuid4().hex}"


def await_local_decisions(pool):
    token = pool.realm.token("alice")

    def are_local():
        # A new claim each time, so that no answer is a cached one.
        answers = [worker.ask(f"/mirror?say={uuid.uuid4()}", token) for worker in pool.workers]
        return {(answer.status, answer.source) for answer in answers} == {(200, "local")}

    eventually(are_local, 30, "every worker decides locally")


def open_synced(pool, settings=None, sync=None, **options):
    pool.open(NO_RECHECKS | {"policy-sync": SYNC | (sync or {})} | (settings or {}), **options)
    await_local_decisions(pool)


def without_keycloak(pool, path, token):
    """The statuses, or None if Keycloak was asked about any."""
    before = pool.relay.calls["decision"]
    statuses = pool.statuses(path, token)
    return statuses if pool.relay.calls["decision"] == before else None


def check_withdrawal(pool, capsys, *, delay=0):
    """Alice keeps asking, also for a URL whose answer is cached, while her permission is withdrawn."""
    token = pool.realm.token("alice")
    paths = itertools.cycle(["/albums/1", "/albums/{new}"])
    for path in ("/albums/1", new_album()):
        assert without_keycloak(pool, path, token) == [200] * len(pool.workers)
    permit(pool.realm, "view Album", NOBODY)
    withdrawn, answers = time.monotonic(), []
    try:
        while time.monotonic() < withdrawn + (stated := pool.relay.reads.stated_time(INTERVAL) + delay) + 0.5:
            question = Question("withdrawn", 403, next(paths), token)
            answers += [question.put_to(worker).answer for worker in pool.workers]
            time.sleep(0.05)
        lasted = max((each.started for each in answers if each.status != 403), default=withdrawn) - withdrawn
        with capsys.disabled():
            print(f"\nthe permission lasted {lasted:.2f} s; the stated time is {stated:.2f} s")
        assert {each.status for each in answers} <= {200, 403}
        assert lasted <= stated
        refused = [403] * len(pool.workers)
        eventually(lambda: without_keycloak(pool, new_album(), token) == refused, 10, "local refusals")
    finally:
        permit(pool.realm, "view Album", MEMBERS)


@contextmanager
def repeating(action, pause):
    """Yields what the action has returned so far."""
    results, stop = [], threading.Event()

    def repeat():
        while not stop.wait(pause):
            results.append(action())

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield results
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("fault", "settings"),
    [(Fault.DOWN, NO_REDIS), (Fault.SILENT, {})],
    ids=["refused", "hanging, with Redis"],
)
def test_in_an_outage_new_users_and_urls_are_decided_until_max_age(pool, fault, settings):
    # Longer than the four seconds after which a copy lapses when its read is merely late.
    max_age = 9
    open_synced(pool, settings | {"socket-timeout-millis": 1000}, {"max-age": max_age * 1000, "verify": True})
    bob, carol = pool.realm.token("bob"), pool.realm.token("carol")
    pool.relay.become(fault)
    cut = time.monotonic()
    oldest_copy = cut - pool.relay.reads.stated_time(INTERVAL)
    answered = set()
    while time.monotonic() < oldest_copy + max_age - 0.5:
        answered.add((*pool.statuses(new_album(), bob), *pool.statuses(new_album(), carol)))
        time.sleep(0.1)
    assert answered == {(*ADMITTED, *DENIED)}
    time.sleep(max(cut + max_age - time.monotonic(), 0))
    with ThreadPoolExecutor(4) as threads:  # Each may wait for its timeout.
        late = list(threads.map(lambda worker: worker.ask(new_album(), bob), pool.workers))
    assert [(each.status, each.reason) for each in late] == [(503, "server_unavailable")] * 4
    pool.relay.become(Fault.NONE)
    await_local_decisions(pool)


@pytest.mark.parametrize("settings", [NO_REDIS, {}], ids=["without Redis", "with Redis"])
def test_a_withdrawal_counts_in_the_stated_time(pool, settings, capsys):
    open_synced(pool, settings)
    check_withdrawal(pool, capsys)


@pytest.mark.parametrize("settings", [NO_REDIS, {}], ids=["without Redis", "with Redis"])
def test_it_does_so_while_resources_are_created_all_the_time(pool, settings, capsys):
    open_synced(pool, settings)
    by_the_app = Question("create", 200, "/close-album/{new}", pool.realm.token("bob"))

    def by_another_program():
        uri = new_album()
        pool.realm.create_resource("api", {"name": uri, "uris": [uri]})

    with (
        Load(pool.workers[2], [by_the_app], pause=0.1) as load,
        repeating(by_another_program, 0.1) as created,
    ):
        eventually(lambda: created and load.results, 10, "the first resources")
        check_withdrawal(pool, capsys)
    assert all(result.is_right for result in load.results)


def test_with_redis_one_workers_read_serves_all(pool):
    open_synced(pool, sync={"interval": 500, "max-age": 2500})
    start, token = time.monotonic() + 1, pool.realm.token("alice")
    # For longer than `max-age`, so that no worker gets by on a read of its own.
    while len(reads := pool.relay.reads.since(start)) < 6:
        assert without_keycloak(pool, f"/mirror?say={uuid.uuid4()}", token) == ADMITTED
        assert time.monotonic() < start + 30
        time.sleep(0.1)
    # Each worker needs a read every second and a half, so four that read by themselves would be closer.
    assert min(later.began - read.began for read, later in itertools.pairwise(reads)) >= 0.4


def test_with_redis_a_change_through_the_context_reaches_all_workers_with_no_read(pool, first):
    open_synced(pool, sync={"interval": 600_000, "max-age": -1})
    token, album, start = pool.realm.token("alice"), new_album(), time.monotonic()
    assert without_keycloak(pool, album, token) == ADMITTED
    assert pool.workers[first].ask(album.replace("albums", "close-album"), token).status == 200
    assert pool.workers[first].ask(album, token).status == 403
    assert pool.statuses_a_second_later(album, token) == DENIED
    assert without_keycloak(pool, new_album(), token) == ADMITTED
    assert pool.relay.reads.since(start) == []


# Before a read, a worker makes two calls to Redis, and waits half a second for each.
@pytest.mark.parametrize(("failure", "delay"), [("down", 0), ("silent", 1)])
def test_workers_read_by_themselves_while_redis_fails(pool, failure, delay, capsys):
    open_synced(pool)
    with getattr(pool.redis, failure)():
        await_local_decisions(pool)
        check_withdrawal(pool, capsys, delay=delay)


def test_workers_read_by_themselves_when_redis_loses_the_parts(pool, capsys):
    open_synced(pool)
    redis = pool.redis.client

    def lose_parts():
        return sum(redis.delete(name) for name in redis.keys("*:settings-part:*"))

    assert lose_parts()
    with repeating(lose_parts, 0.005) as lost:
        check_withdrawal(pool, capsys)
    assert any(lost)


def test_a_back_channel_logout_ends_a_locally_decided_token(pool, first):
    open_synced(pool, logouts_to=first)
    time.sleep(1)  # The workers' record of logouts vouches only for tokens that are younger than it.
    ended, other = pool.realm.sign_in("alice"), pool.realm.token("alice")
    pool.relay.calls.clear()
    assert pool.statuses("/reports", ended["access_token"]) == ADMITTED
    pool.realm.log_out(ended)
    assert pool.statuses_a_second_later("/reports", ended["access_token"]) == [401] * 4
    assert pool.statuses("/reports", other) == ADMITTED
    assert pool.relay.calls["decision"] == pool.relay.calls["introspect"] == 0


def test_a_gevent_worker_of_a_preloaded_app(pool, tmp_path, capsys):
    port, alice = free_port(), pool.realm.token("alice")
    config = pool.realm.config(
        pool.relay.url, NO_RECHECKS | {"policy-sync": SYNC, "shared-cache": {"url": pool.redis.url}}
    )
    command = f"{GEVENT} --preload".format(port=port, app="tests.conformance.green_app")
    with (
        running(
            [sys.executable, "-m", *command.split()],
            log=tmp_path / "server.log",
            ready=lambda: accepts_connections(port),
            env=os.environ | {"CONFIG": json.dumps(config)},
            cwd=ROOT,
        ),
        closing(Caller(port)) as worker,
    ):
        pool.workers = [worker]

        def is_local():
            # A new claim each time, since Keycloak's refusals are cached as its grants are.
            return without_keycloak(pool, f"/mirror?say={uuid.uuid4()}", alice) == [200]

        eventually(is_local, 30, "a local decision")
        check_withdrawal(pool, capsys)
    assert "Traceback" not in (tmp_path / "server.log").read_text()
