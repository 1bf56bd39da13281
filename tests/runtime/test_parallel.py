"""Running many flows at once."""

import contextvars
import threading

import pytest

from pep_middleware.runtime.flows import Call, done, run
from pep_middleware.runtime.parallel import Parallel
from tests.support.concurrency import PATIENCE


def calling(function, *arguments):
    return (yield Call(function, *arguments))


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_results_are_in_the_order_of_the_flows(drive, count):
    flows = [calling(str, number) for number in range(count)]
    assert drive(Parallel(4).run(flows)) == [str(number) for number in range(count)]


def test_as_many_run_at_once_as_the_limit_allows(drive):
    together = threading.Barrier(3, timeout=PATIENCE)
    running = set()

    def meet(number):
        running.add(number)
        together.wait()
        count = len(running)
        together.wait()
        running.remove(number)
        return count

    assert drive(Parallel(3).run([calling(meet, number) for number in range(9)])) == [3] * 9


def test_no_flow_starts_after_an_error(drive):
    started = []
    flows = [calling(started.append, "before"), calling(int, "x"), calling(started.append, "after")]
    with pytest.raises(ValueError, match="invalid literal"):
        drive(Parallel(1).run(flows))
    assert started == ["before"]


def test_each_thread_sees_the_callers_context():
    variable = contextvars.ContextVar("variable")
    variable.set("caller")
    together = threading.Barrier(3, timeout=PATIENCE)

    def read():
        together.wait()
        return variable.get()

    assert run(Parallel(3).run([calling(read) for _ in range(3)])) == ["caller"] * 3


def test_the_caller_does_the_work_if_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert run(Parallel(4).run([done(number) for number in range(5)])) == [0, 1, 2, 3, 4]
