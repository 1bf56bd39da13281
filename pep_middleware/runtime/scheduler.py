"""Work that no request should wait for, and the ways of running it."""

import heapq
import itertools
import logging
import threading
import time
import weakref
from typing import Protocol

from .flows import Flow, run
from .process_state import ProcessState

RECHECKS_PER_SECOND = 50
LATE_RECHECK_SECONDS = 5.0

_MAX_THREADS = 8
_RETRY_SECONDS = 1.0


class Job(Protocol):
    """Recurring work. A scheduler holds it weakly, so it ends with its owner."""

    is_recheck: bool
    """Whether each step takes one of the process's `RECHECKS_PER_SECOND`."""

    def step(self) -> Flow[float | None]:
        """Do what is due, which may be nothing. Return the seconds to the next step, or None to rest."""


class Scheduler:
    """Runs jobs. This base class never does, which suits a command."""

    def keep_running(self, job: Job) -> Flow[None]:
        """Start the job unless it is running. Requests call this for as long as they need it."""
        yield from ()

    def wake(self, job: Job) -> None:
        """Bring the job's next step forward, or start it."""


class InlineScheduler(Scheduler):
    """The request that needs a job does what is due. So a test needs no waiting, and has only one clock."""

    def keep_running(self, job: Job) -> Flow[None]:
        yield from job.step()


class ThreadScheduler(Scheduler, ProcessState):
    """Runs the jobs of all configs in the process on a few threads."""

    def __init__(self) -> None:
        self._new_pools()
        super().__init__()

    def reset(self) -> None:
        # No lock is taken, since after a fork it may be held for ever.
        self._jobs.is_closed = self._rechecks.is_closed = True
        self._new_pools()

    def _new_pools(self) -> None:
        self._jobs = _Pool("pep-middleware-jobs", pause=0.0)
        self._rechecks = _Pool("pep-middleware-rechecks", pause=1 / RECHECKS_PER_SECOND)

    def keep_running(self, job: Job) -> Flow[None]:
        pool = self._rechecks if job.is_recheck else self._jobs
        if not pool.has(job):
            pool.add(job)
        yield from ()

    def wake(self, job: Job) -> None:
        (self._rechecks if job.is_recheck else self._jobs).add(job)

    @property
    def recheck_delay(self) -> float:
        """The seconds by which the most overdue recheck is late."""
        return self._rechecks.delay


class _Turn:
    """A job's place in the queue. It is void once the job has another."""

    def __init__(self, job: Job) -> None:
        self.job = weakref.ref(job)
        self.is_running = False
        self.is_wanted_again = False


class _Pool:
    """Daemon threads that run jobs, the most overdue first, with `pause` seconds between two starts.

    Threads start as they are needed, and end when no job is left.
    """

    def __init__(self, name: str, pause: float) -> None:
        self._name = name
        self._pause = pause
        self._changed = threading.Condition()
        self._turns: weakref.WeakKeyDictionary[Job, _Turn] = weakref.WeakKeyDictionary()
        self._queue: list[tuple[float, int, _Turn]] = []
        self._order = itertools.count()
        self._next_start = 0.0
        self._threads = 0
        self._busy_threads = 0
        self.is_closed = False

    @property
    def delay(self) -> float:
        with self._changed:
            return max(time.monotonic() - self._queue[0][0], 0.0) if self._queue else 0.0

    def has(self, job: Job) -> bool:
        return self._threads > 0 and job in self._turns

    def add(self, job: Job) -> None:
        with self._changed:
            turn = self._turns.get(job)
            if turn is not None and turn.is_running:
                turn.is_wanted_again = True
            else:
                self._enqueue(job, 0.0)

    def _enqueue(self, job: Job, seconds: float) -> None:
        turn = self._turns[job] = _Turn(job)
        heapq.heappush(self._queue, (time.monotonic() + seconds, next(self._order), turn))
        self._changed.notify()
        self._keep_a_thread_free()

    def _keep_a_thread_free(self) -> None:
        if self._queue and not self.is_closed and self._busy_threads == self._threads < _MAX_THREADS:
            try:
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
            except RuntimeError:  # The process has no thread to spare. The next request tries again.
                return
            self._threads += 1

    def _work(self) -> None:
        while (job := self._take()) is not None:
            try:
                seconds = run(job.step())
            except Exception as error:
                # The type alone, since a message could hold a token.
                logging.getLogger("pep_middleware").error("background work raised %s", type(error).__name__)
                seconds = _RETRY_SECONDS
            with self._changed:
                self._busy_threads -= 1
                if self._turns.pop(job).is_wanted_again:
                    seconds = 0.0
                if seconds is not None:
                    self._enqueue(job, seconds)
            del job  # Or it would live for as long as this thread waits.

    def _take(self) -> Job | None:
        """Wait for the next job that is due. None ends the thread."""
        with self._changed:
            while self._queue and not self.is_closed:
                due, _, turn = self._queue[0]
                job = turn.job()
                if job is None or self._turns.get(job) is not turn:
                    heapq.heappop(self._queue)
                    continue
                now = time.monotonic()
                if (seconds := max(due, self._next_start) - now) > 0:
                    del job  # Or it would live for as long as this thread waits.
                    self._changed.wait(seconds)
                    continue
                heapq.heappop(self._queue)
                turn.is_running = True
                # From the planned time, or waking up late would lower the rate.
                self._next_start = max(self._next_start, now - self._pause) + self._pause
                self._busy_threads += 1
                self._keep_a_thread_free()
                return job
            self._changed.notify()  # Another thread may still wait for a turn that is gone.
            self._threads -= 1
            return None


threads = ThreadScheduler()
