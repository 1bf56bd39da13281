"""Runs a sync and an async worker under load on loopback, while Keycloak and Redis fail in turn.

    .venv/bin/python -m tests.conformance.operations.soak [--minutes 10] [--policy-sync]

It uses the Keycloak at KEYCLOAK_URL, or else starts one. The exit code is 1 after a wrong answer, a wait of
over 15 seconds, a failure to recover, or memory that still grows in the second half. Linux only.

With `--policy-sync` a permission also changes again and again. The old answer is then wrong after the stated
time, and the run also fails unless most decisions were local.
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
from tests.conformance.operations.synced_realm import NON_MEMBERS, imported_for_sync, permit
from tests.conformance.operations.worker_pool import WorkerPool
from tests.conformance.operations.workers import DRIVERS, logged, serving, side_by_side
from tests.table.realms import MEMBERS

LONGEST_WAIT = 15
FAULT_SECONDS = 8
CALM_SECONDS = 10
PAUSE_SECONDS = 0.05
ALLOWED_GROWTH = 0.03
# Small enough to be full early, after which memory must be flat.
SETTINGS = {"decision-cache": {"max-entries": 1000}}
SYNC_INTERVAL = 2000
LEAST_LOCAL_SHARE = 0.8


class Soak:
    settings = SETTINGS
    calm_seconds = CALM_SECONDS

    def __init__(self, pool):
        self.pool, self.realm = pool, pool.realm
        self.failures = []
        self.statuses = collections.Counter()
        self.memory = []
        self._longest_wait = 0
        self._ended_rpt = None
        self._started = time.monotonic()
        self._mint = Mint(self.realm)
        pool.open(self.settings, logouts_to=0)
        self._log_out()
        time.sleep(1)
        self._sign_in()
        questions = self._questions()
        self._loads = [Load(worker, questions, pause=PAUSE_SECONDS) for worker in pool.workers]

    def _questions(self):
        return [
            *usual_questions(lambda: self._member(), lambda: self._rpt(), lambda: self._outsider()),
            Question("the same RPT", 200, "/reports", lambda: self._same_rpt),
            Question("logged out", 401, "/reports", lambda: self._ended_rpt),
        ]

    def _phases(self):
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
        return phases.items()

    def run(self, seconds):
        print(f"{'time':>6} {'phase':30} {'requests':>8} {'503s':>6} {'back in':>8}  MiB {DRIVERS}")
        with ExitStack() as running:
            for load in self._loads:
                running.enter_context(load)
            for name, phase in itertools.cycle(self._phases()):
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
        time.sleep(self.calm_seconds)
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
                answer = result.answer
                self.statuses[answer.status] += 1
                self._longest_wait = max(self._longest_wait, answer.seconds)
                if not self._is_fine(result, phase, may_refuse) or answer.seconds > LONGEST_WAIT:
                    self.failures.append(f"{phase}: {result}, where {result.question.right} is right")
            del load.results[:count]

    def _is_fine(self, result, phase, may_refuse):
        question = result.question
        # Without Redis, Keycloak has to say whether a session is alive.
        is_rpt = question.name in ("RPT", "the same RPT", "logged out") and phase == "both down"
        is_excused = may_refuse and (question.needs_server or is_rpt)
        return result.is_right or (is_excused and result.answer.reason == "server_unavailable")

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


class SyncedSoak(Soak):
    """`/mirror` is for members and for everyone else in turn."""

    settings = SETTINGS | {"policy-sync": {"interval": SYNC_INTERVAL}}
    # It has more phases, and each must have come once by half time, when memory is taken as full.
    calm_seconds = 4

    def __init__(self, pool):
        self._is_for_members = True
        self._change_began = self._changed = self._counts_from = 0
        self._old_answers_lasted = []
        self._decided = 0
        super().__init__(pool)

    def run(self, seconds):
        self.pool.relay.calls.clear()
        super().run(seconds)
        # The running comparison's questions are among the calls, so the true share is higher.
        share = 1 - self.pool.relay.calls["decision"] / self._decided
        print(f"{self._decided} decisions needed the policies, and at least {share:.1%} were local")
        lasted = self._old_answers_lasted
        print(f"{len(lasted)} policy changes; the old answer lasted at most {max(lasted, default=0):.1f} s")
        if share < LEAST_LOCAL_SHARE:
            self.failures.append("too few decisions were local")
        if "No change explains that" in logged(self.pool.folder):
            self.failures.append("the running comparison found a lasting difference")

    def _questions(self):
        def token(is_permitted):
            return lambda: self._member() if is_permitted == self._is_for_members else self._outsider()

        return [
            *super()._questions(),
            Question("permitted", 200, "/mirror", token(True), needs_server=True),
            Question("withdrawn", 403, "/mirror", token(False), needs_server=True),
        ]

    def _phases(self):
        for number, phase in enumerate(super()._phases()):
            if number % 3 == 0:
                yield "policy change", self._change_policy
            yield phase

    def _change_policy(self):
        self._change_began = time.monotonic()
        self._is_for_members = not self._is_for_members
        permit(self.realm, "Mirror", MEMBERS if self._is_for_members else NON_MEMBERS)
        self._changed = time.monotonic()
        self._old_answers_lasted.append(0)
        time.sleep(FAULT_SECONDS)
        stated = self.pool.relay.reads.stated_time(
            SYNC_INTERVAL, since=self._change_began - self.calm_seconds
        )
        self._counts_from = self._changed + stated

    def _is_fine(self, result, phase, may_refuse):
        answer, question = result.answer, result.question
        self._decided += question.needs_server and answer.status != 503
        is_changing = self._change_began <= answer.ended and answer.started <= self._counts_from
        if is_changing and question.path == "/mirror" and not result.is_right:
            self._old_answers_lasted[-1] = max(self._old_answers_lasted[-1], answer.started - self._changed)
            return answer.status in (200, 403)
        # The copy serves through any fault of Keycloak's. Only a session may be in doubt, without Redis.
        return super()._is_fine(result, phase, may_refuse and phase == "both down")


def _resident_mib(pid):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@contextmanager
def _pool(import_realm):
    url = os.environ.get("KEYCLOAK_URL")
    with (
        closing(Keycloak(url)) if url else start_keycloak() as keycloak,
        import_realm(keycloak, "operations-soak") as realm,
        tempfile.TemporaryDirectory() as folder,
        side_by_side(*(serving(driver, Path(folder)) for driver in DRIVERS)) as workers,
        WorkerPool(realm, workers, Path(folder)) as pool,
    ):
        yield pool


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--policy-sync", action="store_true")
    options = parser.parse_args()
    kind, import_realm = (SyncedSoak, imported_for_sync) if options.policy_sync else (Soak, imported)
    with _pool(import_realm) as pool:
        soak = kind(pool)
        soak.run(options.minutes * 60)
    print(*soak.failures[:40], f"{len(soak.failures)} failures", sep="\n")
    return 1 if soak.failures else 0


if __name__ == "__main__":
    sys.exit(main())
