"""Four worker processes, real Redis and real Keycloak."""

import json
import time
import uuid
from contextlib import ExitStack

import jwt
import pytest

from tests.conformance.operations.load import Load, usual_questions
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.workers import eventually, serving
from tests.table.realms import SECRET

LASTING = {"decision-cache": {"lifespan": 600_000}}
ADMITTED, DENIED = [200] * 4, [403] * 4


def sources(pool, path, token):
    return [(answer.status, answer.source) for answer in (worker.ask(path, token) for worker in pool.workers)]


def is_shared(pool):
    return sources(pool, "/reports", pool.realm.token("alice")) == [(200, "server")] + [(200, "cache")] * 3


def name_sought_for(pool, path, token):
    """What anyone with access to Redis can find out."""
    with pool.redis.client.monitor() as monitor:
        pool.workers[0].ask(path, token)
        pool.redis.client.echo("done")
        commands = iter(lambda: monitor.next_command()["command"], "ECHO done")
        (name,) = [line.split()[1] for line in commands if line.startswith("GET") and ":grant:" in line]
    return name


def test_one_workers_decision_serves_all(pool, first):
    pool.open(LASTING)
    token = pool.realm.token("alice")
    assert pool.workers[first].ask("/reports", token).source == "server"
    assert sources(pool, "/reports", token) == [(200, "cache")] * 4
    assert pool.relay.calls["decision"] == 1


def test_a_grant_serves_no_other_token_resource_or_claim(pool):
    pool.open(LASTING)
    alice = pool.realm.token("alice")
    assert pool.statuses("/reports", alice) == ADMITTED
    assert pool.statuses("/reports", pool.realm.token("carol")) == DENIED
    assert pool.statuses("/admin/users", alice) == DENIED
    assert len(pool.grant_names()) == 1
    asked = [worker.ask(f"/mirror?say={number // 2}", alice) for number, worker in enumerate(pool.workers)]
    assert [answer.source for answer in asked] == ["server", "cache", "server", "cache"]


def test_apps_with_different_secrets_share_nothing(pool):
    token, found = pool.realm.token("alice"), []
    for secret in ("a" * 32, "b" * 32, "a" * 32):
        pool.open(LASTING | {"shared-cache": {"url": pool.redis.url, "secret": secret}})
        found.append(pool.workers[0].ask("/reports", token).source)
    assert found == ["server", "server", "cache"]


def test_nothing_is_shared_with_the_decision_cache_off(pool):
    pool.open({"decision-cache": {"lifespan": 0}})
    assert sources(pool, "/reports", pool.realm.token("alice")) == [(200, "server")] * 4
    assert pool.grant_names() == []


def test_a_resource_change_reaches_all(pool, first):
    pool.open(LASTING)
    token, album = pool.realm.token("alice"), uuid.uuid4().hex
    assert pool.statuses(f"/albums/{album}", token) == ADMITTED
    assert pool.workers[first].ask(f"/close-album/{album}", token).status == 200
    assert pool.workers[first].ask(f"/albums/{album}", token).status == 403
    assert pool.statuses_a_second_later(f"/albums/{album}", token) == DENIED
    assert is_shared(pool)


def test_a_change_made_while_redis_is_down_reaches_all_once_it_is_back(pool, first):
    pool.open(LASTING | {"path-cache": {"lifespan": -1}})
    token, album = pool.realm.token("alice"), uuid.uuid4().hex
    assert pool.statuses(f"/albums/{album}", token) == ADMITTED
    with pool.redis.down():
        assert pool.workers[first].ask(f"/close-album/{album}", token).status == 200
    others = [worker for worker in pool.workers if worker is not pool.workers[first]]
    eventually(
        lambda: [worker.ask(f"/albums/{album}", token).status for worker in others] == [403] * 3,
        10,
        "the change is passed on, though its worker gets no more requests",
    )


def test_a_change_that_redis_loses_still_reaches_a_worker_that_was_idle(pool):
    pool.open(LASTING | {"path-cache": {"lifespan": -1}})
    token, album = pool.realm.token("alice"), uuid.uuid4().hex
    assert pool.statuses(f"/albums/{album}", token) == ADMITTED
    assert pool.workers[0].ask(f"/close-album/{album}", token).status == 200
    with pool.redis.down():
        time.sleep(1)
    eventually(lambda: pool.statuses(f"/albums/{album}", token) == DENIED, 10, "the caches are dropped")


def test_resolved_paths_outlast_an_outage_in_which_redis_is_emptied(pool):
    pool.open({"path-cache": {}})
    rpt = pool.realm.report_rpt(pool.realm.token("alice"))
    assert pool.workers[0].ask(f"/close-album/{uuid.uuid4().hex}", rpt).status == 200
    assert pool.statuses_a_second_later("/reports", rpt) == ADMITTED
    pool.relay.become(Fault.DOWN)
    pool.redis.client.flushall()
    assert pool.statuses_a_second_later("/reports", rpt) == ADMITTED


def test_the_copy_of_the_resources_outlasts_an_outage_in_which_redis_is_emptied(pool):
    pool.open()
    rpt = pool.realm.report_rpt(pool.realm.token("alice"))
    assert pool.statuses(f"/close-album/{uuid.uuid4().hex}", pool.realm.token("carol")) == DENIED
    eventually(lambda: pool.redis.client.keys("*:settings:*"), 10, "the resources are copied")
    assert pool.statuses_a_second_later("/reports", rpt) == ADMITTED
    pool.relay.become(Fault.DOWN)
    pool.redis.client.flushall()
    time.sleep(0.3)
    # The copy rests until a read has shown that Keycloak is down.
    eventually(lambda: pool.statuses("/reports", rpt) == ADMITTED, 15, "the copy serves")
    time.sleep(1.5)
    pool.redis.client.flushall()
    for _ in range(10):
        assert pool.statuses("/reports", rpt) == ADMITTED
        time.sleep(0.1)


def test_a_grant_cannot_be_forged_or_moved(pool):
    pool.open(LASTING)
    redis, carol = pool.redis.client, pool.realm.token("carol")
    alice = pool.realm.token("alice")
    assert pool.statuses("/reports", alice) == ADMITTED
    (genuine,) = map(redis.get, pool.grant_names())
    claims = jwt.decode(pool.realm.report_rpt(alice), options={"verify_signature": False})
    plain = json.dumps([time.time(), time.time() + 600, claims["authorization"]["permissions"]]).encode()
    name = name_sought_for(pool, "/reports", carol)

    for value in (genuine, plain, genuine[:16] + plain, genuine[:-1], genuine[:16], b"", b"\xff" * 100_000):
        redis.set(name, value)
        assert pool.statuses("/reports", carol) == DENIED
    redis.delete(name)
    redis.lpush(name, genuine)
    assert pool.statuses("/reports", carol) == DENIED


def test_an_altered_grant_is_passed_over(pool):
    pool.open(LASTING)
    redis, token = pool.redis.client, pool.realm.token("alice")
    assert pool.workers[0].ask("/reports", token).source == "server"
    (name,) = pool.grant_names()
    for worker, position in zip(pool.workers[1:], (0, 20, -1), strict=True):
        value = bytearray(redis.get(name))
        value[position] ^= 1
        redis.set(name, bytes(value))
        assert worker.ask("/reports", token).source == "server"


def test_a_grant_cannot_be_replayed_past_its_life(pool):
    pool.open()
    redis, tokens = pool.redis.client, pool.realm.sign_in("alice")
    assert pool.statuses("/reports", pool.realm.report_rpt(tokens["access_token"])) == ADMITTED
    granted = pool.workers[0].ask("/reports", tokens["access_token"])
    (name,) = pool.grant_names()
    assert 0 < redis.pttl(name) <= 5000
    redis.persist(name)
    # A late reader's own cache must not give the grant a new life either.
    time.sleep(1.5)
    assert pool.workers[2].ask("/reports", tokens["access_token"]).source == "cache"
    pool.realm.log_out(tokens)
    time.sleep(max(0, granted.ended + 5 - time.monotonic()))
    assert redis.exists(name)
    assert pool.statuses("/reports", tokens["access_token"]) == [401] * 4


def test_redis_holds_no_token_claim_or_name(pool):
    pool.open(LASTING, logouts_to=0)
    redis, tokens = pool.redis.client, pool.realm.sign_in("alice")
    token = tokens["access_token"]
    assert pool.workers[0].ask("/mirror?say=a-private-matter", token).status == 200
    assert pool.workers[2].ask(f"/mirror?say={token}", token).status == 200
    pool.realm.log_out(tokens)

    names = redis.keys()
    values = [redis.xrange(name) if redis.type(name) == b"stream" else redis.get(name) for name in names]
    assert len(pool.grant_names()) == 2
    assert any(isinstance(value, list) and value for value in values)
    assert all(name.startswith(b"pep-middleware:v1:") for name in names)
    claims = jwt.decode(token, options={"verify_signature": False})
    private = [*token.split("."), "a-private-matter", claims["sub"], claims["sid"], "Mirror", SECRET]
    assert [text[:20] for text in private if text[:20] in repr((names, values))] == []


@pytest.mark.parametrize(
    ("fault", "with_logout"), [("down at start", True), ("down", False), ("down", True), ("silent", True)]
)
def test_the_workers_go_on_without_redis(pool, fault, with_logout):
    pool.open(logouts_to=0 if with_logout else None)
    member = pool.realm.token("alice")
    questions = usual_questions(member, pool.realm.report_rpt(member), pool.realm.token("carol"))

    def all_are_answered():
        for load in loads:
            load.await_right_answers(15)

    loads = [Load(worker, questions, pause=0.3) for worker in pool.workers[1:3]]
    with ExitStack() as running:
        if fault == "down at start":
            pool.redis.close()
        for load in loads:
            running.enter_context(load)
        all_are_answered()
        with pool.redis.silent() if fault == "silent" else pool.redis.down():
            time.sleep(2)
            all_are_answered()
            assert sources(pool, "/reports", pool.realm.token("alice")) == [(200, "server")] * 4
        eventually(lambda: is_shared(pool), 15, "decisions are shared again")
    assert [each for load in loads for each in load.results if not each.is_right] == []


def test_a_silent_redis_holds_up_only_the_requests_that_find_it_out(pool, first):
    pool.open()
    worker, rpt = pool.workers[first], pool.realm.report_rpt(pool.realm.token("alice"))
    assert worker.ask("/reports", rpt).status == 200
    with pool.redis.silent():
        answers = []
        for _ in range(12):
            time.sleep(0.3)
            answers.append(worker.ask("/reports", rpt))
    assert {answer.status for answer in answers} == {200}
    assert 1 <= sum(answer.seconds >= 0.5 for answer in answers) <= 3


def test_workers_forked_from_a_parent_that_has_served_a_request(pool):
    pool.open(LASTING, logouts_to=0)
    tokens = pool.realm.sign_in("alice")
    member = tokens["access_token"]
    environment = {"BEFORE_FORK": f"/{pool.site}/reports {member}"}
    pool.workers = pool.enter_context(serving("sync", pool.folder, processes=4, environment=environment))
    for worker in pool.workers:
        worker.site = pool.site
    assert sources(pool, "/reports", member) == [(200, "cache")] * 4
    assert pool.relay.calls["decision"] == 1
    # On an inherited connection, one process would read the answer that was meant for another.
    assert len({client["addr"] for client in pool.redis.client.client_list()}) >= 6
    rpt = pool.realm.report_rpt(member)
    with Load(
        pool.workers[0], usual_questions(member, rpt, pool.realm.token("carol")) * 2, pause=0.02
    ) as load:
        eventually(lambda: len(load.results) >= 500, 60, "the load is answered")
    assert [each for each in load.results if not each.is_right] == []

    pool.realm.send_logouts_to(pool.workers[0])
    pool.realm.log_out(tokens)
    assert pool.statuses_a_second_later("/reports", rpt) == [401] * 4
