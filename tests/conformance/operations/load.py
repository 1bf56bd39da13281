"""Concurrent callers, each of whom knows the right answer to their requests."""

import base64
import itertools
import json
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from tests.conformance.operations.workers import Answer, Caller

_numbers = itertools.count(1000)


@dataclass(frozen=True)
class Question:
    name: str
    right: int
    """The status when nothing fails."""
    path: str
    """`{new}` is a number that no request had before."""
    token: str | Callable[[], str] | None = field(default=None, repr=False)
    needs_server: bool = False

    def put_to(self, caller):
        token = self.token() if callable(self.token) else self.token
        return Result(self, caller.ask(self.path.format(new=next(_numbers)), token))


@dataclass(frozen=True)
class Result:
    question: Question
    answer: Answer

    @property
    def is_right(self):
        return self.answer.status == self.question.right

    def __repr__(self):
        answer = self.answer
        return f"<{self.question.name}: {answer.status} {answer.reason} after {answer.seconds:.2f} s>"


def usual_questions(member, rpt, outsider):
    return [
        Question("public", 200, "/public"),
        Question("public, with a token", 200, "/public", member),
        Question("RPT", 200, "/reports", rpt),
        Question("no token", 401, "/reports"),
        Question("forged RPT", 401, "/reports", lambda: forged(rpt() if callable(rpt) else rpt)),
        Question("member", 200, "/items/{new}", member, needs_server=True),
        Question("new URL", 200, "/albums/{new}", member, needs_server=True),
        Question("outsider", 403, "/reports", outsider, needs_server=True),
        Question("RPT for another path", 403, "/admin/{new}", rpt, needs_server=True),
    ]


def forged(token, **header):
    """Other claims under the old signature."""
    old_header, claims, signature = token.split(".")
    return f"{_changed(old_header, header)}.{_changed(claims, {'jti': str(uuid.uuid4())})}.{signature}"


def _changed(part, changes):
    members = json.loads(base64.urlsafe_b64decode(part + "==")) | changes
    return base64.urlsafe_b64encode(json.dumps(members).encode()).decode().rstrip("=")


class Load:
    """One connection for each question, which is asked again and again for the length of the block."""

    def __init__(self, caller, questions, *, pause=0.2):
        self.questions = questions
        self.results = []
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=[caller, question, pause], daemon=True)
            for question in questions
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def between(self, start, end=float("inf")):
        return [each for each in self.results[:] if start <= each.answer.started and each.answer.ended <= end]

    def await_right_answers(self, seconds):
        """Waits until every question has been asked again and answered rightly."""
        start = time.monotonic()
        while lacking := set(self.questions) - {
            each.question for each in self.between(start) if each.is_right
        }:
            latest = {each.question: each for each in self.results[:] if each.question in lacking}
            assert time.monotonic() < start + seconds, f"still wrong after {seconds} s: {[*latest.values()]}"
            time.sleep(0.1)

    def _repeat(self, like, question, pause):
        with closing(Caller(like.port, like.site)) as caller:
            while not self._stop.is_set():
                self.results.append(question.put_to(caller))
                self._stop.wait(pause)
