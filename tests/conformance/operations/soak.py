"""Runs a sync and an async worker under load on loopback, while Keycloak and Redis fail in turn.

    .venv/bin/python -m tests.conformance.operations.soak [--minutes 10]

It uses the Keycloak at KEYCLOAK_URL, or else starts one. The exit code is 1 after a wrong answer, a wait of
over 15 seconds, a failure to recover, or memory that still grows in the second half. Linux only.
"""

import argparse
import collections
import itertools
import os
import re
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from tests.conformance.keycloak_server import Keycloak, start_keycloak
from tests.conformance.operations.load import Load, Question, forged, usual_questions
from tests.conformance.operations.minting import Mint
from tests.conformance.operations.realm import imported
from tests.conformance.operations.relay import Fault
from tests.conformance.operations.worker_pool import WorkerPool
from tests.conformance.operations.workers import DRIVERS, logged, serving, side_by_side

LONGEST_WAIT = 15
FAULT_SECONDS = 8
CALM_SECONDS = 10
PAUSE_SECONDS = 0.05
ALLOWED_GROWTH = 0.03
# Small enough to be full early, after which memory must be flat.
SETTINGS = {"decision-cache": {"max-entries": 1000}}


class Soak:
    def __init__(self, pool):
        self.pool, self.realm = pool, pool.realm
        self.failures = []
        self.statuses = collections.Counter()
        self.memory = []
        self._longest_wait = 0
        self._ended_rpt = None
        self._started = time.monotonic()
        self._mint = Mint(self.realm)
        pool.open(SETTINGS, logouts_to=0)
        self._log_out()
        time.sleep(1)
        self._sign_in()
        questions = [
            *usual_questions(lambda: self._member(), lambda: self._rpt(), lambda: self._outsider()),
            Question("the same RPT", 200, "/reports", lambda: self._same_rpt),
            Question("logged out", 401, "/reports", lambda: self._ended_rpt),
        ]
        self._loads = [Load(worker, questions, pause=PAUSE_SECONDS) for worker in pool.workers]

    def run(self, seconds):
        relayed = [fault for fault in Fault if fault not in (Fault.NONE, Fault.STARTING, Fault.HELD)]
        phases = {
            **{f"Keycloak: {fault.name.lower()}": partial(self._relay_fails, fault) for fault in relayed},
            "Keycloak: restart": self._restart,
            "keys rotate": self._rotate,
            "logout": self._log_out,
            "resource change": self._change,
            "flood of bad tokens": self._flood,
            "Redis: silent": partial(self._redis_fails, self.pool.redis.silent),
            "Redis: down, then empty": partial(self._redis_fails, self.pool.redis.down),
            "both down": self._both_down,
        }
        print(f"{'time':>6} {'phase':30} {'requests':>8} {'503s':>6} {'back in':>8}  MiB {DRIVERS}")
        with ExitStack() as running:
            for load in self._loads:
                running.enter_context(load)
            for name, phase in itertools.cycle(phases.items()):
                self._go_through(name, phase)
                if time.monotonic() - self._started >= seconds:
                    break
        self._check("the end", may_refuse=False)
        self._check_memory()
        log = logged(self.pool.folder)
        self.failures += [f"a worker logged {text!r}" for text in ("eyJ", "Traceback") if text in log]
        print(f"{self.statuses.total()} requests; by status: {dict(sorted(self.statuses.items()))}")
        print(f"longest wait: {self._longest_wait:.1f} s")

    def _go_through(self, name, phase):
        before = self.statuses.copy()
        phase()
        ended = time.monotonic()
        try:
            for load in self._loads:
                load.await_right_answers(LONGEST_WAIT)
        except AssertionError as error:
            self.failures.append(f"{name}: {error}")
        recovery = time.monotonic() - ended
        self._check(name, may_refuse=name.startswith(("Keycloak", "both")) and "keep_alive" not in name)
        time.sleep(CALM_SECONDS)
        self._check(f"after {name}", may_refuse=False)
        self.memory.append([_resident_mib(worker.pid) for worker in self.pool.workers])
        new = self.statuses - before
        figures = f"{new.total():8} {new[503]:6} {recovery:6.1f} s  " + " ".join(
            map("{:6.1f}".format, self.memory[-1])
        )
        print(f"{time.monotonic() - self._started:6.0f} {name:30} {figures}", flush=True)

    def _check(self, phase, *, may_refuse):
        for load in self._loads:
            count = len(load.results)
            for result in load.results[:count]:
                answer, question = result.answer, result.question
                self.statuses[answer.status] += 1
                self._longest_wait = max(self._longest_wait, answer.seconds)
                # Without Redis, Keycloak has to say whether a session is alive.
                is_rpt = question.name in ("RPT", "the same RPT", "logged out") and phase == "both down"
                is_excused = may_refuse and (question.needs_server or is_rpt)
                is_fine = result.is_right or (is_excused and answer.reason == "server_unavailable")
                if not is_fine or answer.seconds > LONGEST_WAIT:
                    self.failures.append(f"{phase}: {result}, where {question.right} is right")
            del load.results[:count]

    def _check_memory(self):
        for driver, samples in zip(DRIVERS, zip(*self.memory, strict=True), strict=True):
            half = len(samples) // 2
            full, later = max(samples[: half + 1]), max(samples[half:])
            print(f"{driver} worker: at most {full:.1f} MiB in the first half, {later:.1f} in the second")
            if later > full * (1 + ALLOWED_GROWTH):
                self.failures.append(f"the {driver} worker's memory still grows")

    def _sign_in(self):
        member = self.realm.token("alice")
        self._same_rpt = self.realm.report_rpt(member)
        self._member, self._rpt = self._mint.like(member), self._mint.like(self._same_rpt)
        self._outsider = self._mint.like(self.realm.token("carol"))

    def _relay_fails(self, fault):
        self.pool.relay.become(fault)
        time.sleep(FAULT_SECONDS)
        self.pool.relay.become(Fault.NONE)

    def _restart(self):
        self.pool.relay.become(Fault.DOWN)
        time.sleep(FAULT_SECONDS / 2)
        self.pool.relay.spoil_own_tokens()
        self._relay_fails(Fault.STARTING)

    def _rotate(self):
        self._mint.rotate()
        self._sign_in()

    def _log_out(self):
        tokens = self.realm.sign_in("alice")
        rpt = self.realm.report_rpt(tokens["access_token"])
        self._expect(200, "before a logout", self.pool.statuses("/reports", rpt))
        self.realm.log_out(tokens)
        self._expect(401, "after a logout", self.pool.statuses_a_second_later("/reports", rpt))
        self._ended_rpt = rpt

    def _change(self):
        album, token = uuid.uuid4().hex, self._member()
        self._expect(200, "before a change", self.pool.statuses(f"/albums/{album}", token))
        self.pool.workers[-1].ask(f"/close-album/{album}", token)
        self._expect(403, "after a change", self.pool.statuses_a_second_later(f"/albums/{album}", token))

    def _flood(self):
        junk = Question("junk", 401, "/albums/{new}", lambda: forged(self._same_rpt, kid=uuid.uuid4().hex))
        with ExitStack() as running:
            floods = [running.enter_context(Load(each, [junk] * 2, pause=0.01)) for each in self.pool.workers]
            time.sleep(FAULT_SECONDS)
        for load, flood in zip(self._loads, floods, strict=True):
            load.results += flood.results

    def _redis_fails(self, failing):
        with failing():
            time.sleep(FAULT_SECONDS)
        self._await_redis()

    def _both_down(self):
        with self.pool.redis.down():
            self._relay_fails(Fault.DOWN)
        self._await_redis()

    def _await_redis(self):
        time.sleep(4)
        self._sign_in()  # Keycloak would have to vouch for tokens from before Redis lost its data.

    def _expect(self, right, when, statuses):
        if set(statuses) != {right}:
            self.failures.append(f"{when}: {statuses}, where {right} is right")


def _resident_mib(pid):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@contextmanager
def _pool():
    url = os.environ.get("KEYCLOAK_URL")
    with (
        closing(Keycloak(url)) if url else start_keycloak() as keycloak,
        imported(keycloak, "operations-soak") as realm,
        tempfile.TemporaryDirectory() as folder,
        side_by_side(*(serving(driver, Path(folder)) for driver in DRIVERS)) as workers,
        WorkerPool(realm, workers, Path(folder)) as pool,
    ):
        yield pool


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    minutes = parser.parse_args().minutes
    with _pool() as pool:
        soak = Soak(pool)
        soak.run(minutes * 60)
    print(*soak.failures[:40], f"{len(soak.failures)} failures", sep="\n")
    return 1 if soak.failures else 0


if __name__ == "__main__":
    sys.exit(main())
