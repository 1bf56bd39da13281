"""A pytest plugin that runs the tests once, and then for each mutant those that it can affect."""

import gc
import os
import signal
import sys
import time
from collections import Counter, defaultdict
from itertools import accumulate, pairwise
from pathlib import Path

import pytest

_GRACE_SECONDS = 5


class Runner:
    """Each mutant gets a fork of the process that has collected and run the tests.

    One that has passed `patience` seconds' worth of tests counts as a survivor.
    """

    def __init__(self, switchboard, mutants, patience):
        self._switchboard, self._mutants, self._patience = switchboard, mutants, patience
        self._tests_that_saw = defaultdict(set)
        self._seconds = {}
        self._catches = defaultdict(Counter)
        self._trusted = set()
        self._pipe = None
        self.survivors = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        if session.testsfailed:
            raise session.Failed("the tests cannot be collected")
        for test, following in pairwise([*session.items, None]):
            self._switchboard.seen = seen = set()
            started = time.process_time()
            test.ihook.pytest_runtest_protocol(item=test, nextitem=following)
            self._seconds[test] = time.process_time() - started
            for each in seen.copy():
                self._tests_that_saw[each].add(test)
            if session.testsfailed:
                raise session.Failed("a test fails before anything is removed")
        gc.freeze()  # Or each fork would copy all objects when it collects garbage.
        survivors = []
        for mutant in self._mutants:
            test = self._catcher(mutant)
            print(f"\ncaught   {mutant}  by {test.name[:60]}" if test else f"\nSURVIVED {mutant}", end="")
            survivors += [] if test else [mutant]
        self.survivors = survivors
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if self._pipe is not None and call.excinfo is not None:
            os._exit(1)  # Before pytest spends time on a report.

    def _catcher(self, mutant):
        """A test that fails with the mutant, and passes without it."""
        catches, tests = self._catches[mutant.file], self._likeliest_first(mutant)
        while tests and (test := self._first_failure(tests, mutant)):
            tests = tests[tests.index(test) + 1 :]
            if test in self._trusted or not self._first_failure([test], None):
                self._trusted.add(test)
                catches[test] += 1
                return test
        return None

    def _likeliest_first(self, mutant):
        truths = (True, False) if mutant.removal.truth is None else (mutant.removal.truth,)
        tests = set().union(*(self._tests_that_saw[mutant.watched, truth] for truth in truths))
        file, catches, turns, cost = Path(mutant.file), self._catches[mutant.file], Counter(), {}
        for test in sorted(tests, key=self._seconds.get):
            turns[test.function] += 1  # One case of each test goes before the second case of any.
            nearness = 5 ** ((file.parent.name in test.path.parts) + (file.stem in test.path.stem))
            odds = nearness * (1 + 10 * catches[test]) / turns[test.function] ** 2
            cost[test] = (self._seconds[test] + 0.005) / odds
        ordered = sorted(tests, key=cost.get)
        starts = accumulate(map(self._seconds.get, ordered), initial=0)
        return [test for test, start in zip(ordered, starts, strict=False) if start < self._patience]

    def _first_failure(self, tests, mutant):
        """The first of the tests that fails or hangs, in a process of its own."""
        sys.stdout.flush()
        reading, writing = os.pipe()
        if child := os.fork():
            os.close(writing)
            with open(reading, "rb") as pipe:
                begun = len(pipe.read())
            return tests[begun - 1] if os.waitpid(child, 0)[1] else None
        try:
            self._pipe, self._switchboard.active = writing, id(mutant)
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            for test, following in pairwise([*tests, None]):
                os.write(writing, b".")
                signal.alarm(_GRACE_SECONDS + int(10 * self._seconds[test]))
                test.ihook.pytest_runtest_protocol(item=test, nextitem=following)
            os._exit(0)
        finally:
            os._exit(1)
