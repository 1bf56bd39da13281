"""`apply` between generated settings, while callers ask, and with Ctrl-C at any write."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import pytest

from pep_middleware.keycloak import admin
from tests.conformance.policies.live import IS_FULL_SIZE, signed_in_as
from tests.support.commands import run, write
from tests.support.policy_pairs import SCOPES, USERS, Caller, random_pair

pytestmark = pytest.mark.every_keycloak

DEPLOYER = signed_in_as("deployer")


@contextmanager
def after_each_write(monkeypatch, action):
    call = admin.call

    def watched(realm, method, *arguments, **options):
        reply = yield from call(realm, method, *arguments, **options)
        if method != "GET":
            action()
        return reply

    with monkeypatch.context() as patch:
        patch.setattr(admin, "call", watched)
        yield


@contextmanager
def throughout(action):
    """Repeat an action in another thread for the length of the block."""
    is_over = threading.Event()

    def repeat():
        while not is_over.is_set():
            action()

    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            is_over.set()
        repeating.result()


@pytest.mark.parametrize("seed", range(40 if IS_FULL_SIZE else 4))
def test_apply_never_grants_what_neither_side_would(realm, seed, monkeypatch, record_property):
    rng = random.Random(seed)
    old, new = random_pair(seed)
    # One caller for each user, so that nobody's groups change while another thread asks.
    callers = [Caller.random(rng)._replace(user=user) for user in USERS]
    questions = [(caller, scopes) for caller in callers for scopes in (tuple(SCOPES), (rng.choice(SCOPES),))]
    with realm.server(old) as server, realm.server(new) as model:
        expected = {question: model.granted(*question) for question in questions}
        allowed = {question: server.granted(*question) | expected[question] for question in questions}
        asked = []
        writes_left = rng.randint(1, 16)

        def ask():
            for question in questions:
                # A resource may have lost the scope since it was listed. That is no grant.
                with suppress(httpx.HTTPStatusError):
                    assert server.granted(*question) <= allowed[question], question
                    asked.append(question)

        def ask_and_interrupt():
            nonlocal writes_left
            server.list_resources()
            ask()
            writes_left -= 1
            if writes_left == 0:
                raise KeyboardInterrupt

        command = ("apply", server.config(), write("new.json", new), "--prune", "--yes")
        with throughout(ask), after_each_write(monkeypatch, ask_and_interrupt):
            result = run(*command, env=DEPLOYER)
            if writes_left <= 0:
                assert result.exit_code == 1
                result = run(*command, env=DEPLOYER)
        assert result.exit_code == 0, result.output
        assert {question: server.granted(*question) for question in questions} == expected
        assert "Nothing to change." in run(*command, env=DEPLOYER).stdout
        pulled = [run("pull", each.config(), env=DEPLOYER).stdout for each in (server, model)]
        assert pulled[0] == pulled[1] != ""
    assert len(asked) >= len(questions)
    record_property("answers during apply", len(asked))
