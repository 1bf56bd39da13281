"""The threads that all background work shares."""

import gc
import itertools
import threading
import time

from pep_middleware.runtime import scheduler
from pep_middleware.runtime.epoch import Epoch
from pep_middleware.runtime.flows import done, run
from pep_middleware.runtime.scheduler import ThreadScheduler


class Job:
    def __init__(self, step=lambda: None, *, is_recheck=False):
        self._step, self.is_recheck, self.times = step, is_recheck, []

    def step(self):
        self.times.append(time.monotonic())
        return done(self._step())


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_many_jobs_share_a_few_threads_which_then_end():
    threads, seen = ThreadScheduler(), set()
    jobs = [Job(lambda: seen.add(threading.current_thread()) or time.sleep(0.002)) for _ in range(200)]
    for job in jobs:
        run(threads.keep_running(job))
    eventually(lambda: all(job.times for job in jobs) and not any(each.is_alive() for each in seen))
    assert all(each.daemon for each in seen)
    assert len(seen) <= 16


def test_rechecks_keep_to_their_rate():
    threads, jobs = ThreadScheduler(), [Job(is_recheck=True) for _ in range(12)]
    began = time.monotonic()
    for job in jobs:
        threads.wake(job)
    eventually(lambda: all(job.times for job in jobs))
    assert max(job.times[0] for job in jobs) - began >= 10 / scheduler.RECHECKS_PER_SECOND


def test_a_job_that_is_woken_while_it_runs_runs_again_but_never_twice_at_once():
    threads, held = ThreadScheduler(), threading.Event()
    job = Job(lambda: held.wait(20) and None)
    threads.wake(job)
    eventually(lambda: job.times)
    threads.wake(job)
    run(threads.keep_running(job))
    assert len(job.times) == 1
    held.set()
    eventually(lambda: len(job.times) == 2)


def test_no_thread_waits_for_a_step_that_was_brought_forward():
    threads, before, pauses = ThreadScheduler(), set(threading.enumerate()), [None, 3600]
    job = Job(pauses.pop)
    threads.wake(job)
    eventually(lambda: job.times)
    threads.wake(job)
    eventually(lambda: not pauses and set(threading.enumerate()) <= before)


def test_a_job_ends_with_its_owner():
    threads, steps = ThreadScheduler(), []
    job = Job(lambda: steps.append(threading.current_thread()) or 0.001)
    threads.wake(job)
    eventually(lambda: len(steps) > 2)
    del job
    eventually(lambda: gc.collect(0) >= 0 and not any(each.is_alive() for each in steps))


def test_a_job_that_raises_goes_on_and_its_message_stays_out_of_the_log(monkeypatch, caplog):
    monkeypatch.setattr(scheduler, "_RETRY_SECONDS", 0.001)
    threads, count = ThreadScheduler(), itertools.count()
    job = Job(lambda: None if next(count) else int("a secret"))
    threads.wake(job)
    eventually(lambda: len(job.times) == 2)
    assert caplog.messages == ["background work raised ValueError"]


def test_an_epoch_is_never_current_during_a_change_or_after_it():
    epoch = Epoch()
    before = epoch.current
    with epoch.change():
        with epoch.change():
            pass
        assert not epoch.is_still(epoch.current)
    assert (epoch.is_still(before), epoch.is_still(epoch.current)) == (False, True)
