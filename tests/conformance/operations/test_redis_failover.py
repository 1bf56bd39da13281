"""The primary dies under real Sentinels and in a real Cluster, with logouts that its replica never got."""

import time
from contextlib import ExitStack

import pytest

from tests.conformance.operations.load import Load, Question, usual_questions
from tests.conformance.operations.redis_groups import Cluster, Sentinels
from tests.conformance.operations.test_logout import LASTING, REFUSED, settle, warm_session
from tests.conformance.operations.test_redis_events import rpt, running_worker, server, status  # noqa: F401
from tests.conformance.operations.test_shared_cache import is_shared
from tests.conformance.operations.workers import eventually
from tests.support.signing import logout_token, post_logout

_LONGEST_SECONDS = 15


@pytest.fixture(params=[Sentinels, Cluster])
def group(request, tmp_path):
    with request.param(tmp_path) as group:
        group.start()
        yield group


def test_four_workers_under_load_admit_no_logged_out_token(pool, group, record_property):
    """`LASTING` has no rechecks, which would end each session whatever Redis did."""
    pool.open(LASTING | {"shared-cache": {"url": group.url}}, logouts_to=2)
    settle(pool)
    assert is_shared(pool)
    alive = warm_session(pool)
    sessions = {name: warm_session(pool) for name in ("replicated", "lost", "during", "after")}
    questions = usual_questions(alive.token, alive.rpt, pool.realm.token("carol"))
    for name, session in sessions.items():
        questions += [Question(name, 401, "/reports", token) for token in (session.token, session.rpt)]
    ended_at = {}

    def end(name):
        ended_at[name] = time.monotonic()
        sessions[name].log_out()

    with ExitStack() as stack:
        loads = [stack.enter_context(Load(worker, questions, pause=0.4)) for worker in pool.workers]
        primary = group.primary_in_use()
        end("replicated")
        group.stop_replicating(primary)
        end("lost")
        assert primary.refused_commands() == set()
        primary.kill()
        killed_at = time.monotonic()
        end("during")
        group.await_promotion(primary)
        eventually(lambda: is_shared(pool), 30, "decisions are shared again")
        record_property("seconds until shared again", time.monotonic() - killed_at)
        end("after")
        for load in loads:
            load.await_right_answers(_LONGEST_SECONDS)
    assert group.replicas[primary].refused_commands() == set()

    results = [each for load in loads for each in load.results]
    assert [each for each in results if each.question.name not in sessions and not each.is_right] == []
    of_ended = [each for each in results if each.question.name in sessions]
    assert {each.answer.status for each in of_ended} == {200, 401}
    latest = max(each.answer.started - ended_at[each.question.name] for each in of_ended if not each.is_right)
    record_property("requests, and latest admission after a logout", (len(results), latest))
    assert latest < _LONGEST_SECONDS
    for _ in range(2):
        for session in sessions.values():
            assert pool.statuses("/reports", session.token) == REFUSED
            assert pool.statuses("/reports", session.rpt) == REFUSED
        pool.open(
            LASTING | {"shared-cache": {"url": group.url}}, logouts_to=2
        )  # As if all had started since.


def test_a_failover_that_no_worker_saw_counts_as_lost_events(group, server):  # noqa: F811
    receiver = running_worker(server, group.url)
    ended = rpt(server, "one")
    assert status(receiver, ended) == 200
    primary = group.primary_in_use()
    group.stop_replicating(primary)
    assert post_logout(receiver, logout_token(server)).status == 200
    primary.kill()
    group.await_promotion(primary)
    separator = "&" if "?" in group.url else "?"
    newcomer = running_worker(server, f"{group.url}{separator}socket_timeout=2")  # It shares no connection.
    eventually(lambda: status(newcomer, rpt(server, "later")) == 200, 15, "later tokens are trusted")
    assert status(newcomer, ended) == 401


def test_workers_leave_a_primary_that_sentinel_replaces_while_it_lives(server, tmp_path):  # noqa: F811
    with Sentinels(tmp_path) as group:
        group.start()
        receiver = running_worker(server, group.url)
        primary = group.primary_in_use()
        group.sentinels[0].client.sentinel_failover("app")
        group.await_promotion(primary)
        other = running_worker(server, f"{group.url}&socket_timeout=2")
        ended = rpt(server, "one")
        assert status(other, ended) == 200
        assert post_logout(receiver, logout_token(server)).status == 200  # The old primary takes it.
        eventually(lambda: status(receiver, ended) == status(other, ended) == 401, 15, "the logout counts")
