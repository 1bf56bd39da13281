"""Keycloak fails while requests keep coming. The settings are the defaults unless a scenario says otherwise.

Scenarios mostly wait, so they run side by side, each with a relay and an enforcer of its own.
"""

import statistics
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

import jwt
import pytest

from tests.conformance.operations.load import Load, Question, forged, usual_questions
from tests.conformance.operations.realm import imported
from tests.conformance.operations.relay import Fault, Relay
from tests.conformance.operations.workers import (
    DRIVERS,
    Caller,
    eventually,
    logged,
    serving,
    side_by_side,
    write_site,
)
from tests.table.realms import SECRET

LONGEST_WAIT = 15
DECISION_LIFE = 5
KEY_FETCH_INTERVAL = 10
NO_RECHECKS = {"recheck-interval": 0}
SLOW_FAULTS = (Fault.SILENT, Fault.TRICKLING_HEADERS, Fault.TRICKLING_BODY)


class Environment(ExitStack):
    def __init__(self, realm, folder, port, driver):
        super().__init__()
        self.fetchers = 2 if driver == "async" else 1
        self.realm, self._folder = realm, folder
        self.relay = self.enter_context(closing(Relay(realm.keycloak.url)))
        self.caller = self.enter_context(closing(Caller(port, uuid.uuid4().hex)))

    def use_own_realm(self):
        self.realm = self.enter_context(imported(self.realm.keycloak, f"operations-{self.caller.site}"))

    def open(self, settings=None):
        write_site(self._folder, self.caller.site, self.realm.config(self.relay.url, settings))
        self.member = self.realm.token("alice")
        self.rpt = self.realm.report_rpt(self.member)
        self.questions = usual_questions(self.member, self.rpt, self.realm.token("carol"))

    def load(self):
        return Load(self.caller, self.questions)

    def fail_for(self, fault, seconds):
        self.relay.become(fault)
        start = time.monotonic()
        time.sleep(seconds)
        return start, time.monotonic()

    def recover(self, load):
        self.relay.become(Fault.NONE)
        load.await_right_answers(LONGEST_WAIT)


def assert_safe(load, *, ever_reached=True):
    """Each answer is the right one or a timely 503, and what needs no server is always right."""
    spared = {"public", "public, with a token", "no token"}
    if ever_reached:
        spared = {question.name for question in load.questions if not question.needs_server}
    wrong = [each for each in load.results if not each.is_right]
    assert [each for each in wrong if each.answer.status != 503 or each.question.name in spared] == []
    assert {(each.answer.reason, each.answer.retry_after) for each in wrong} <= {("server_unavailable", "5")}
    assert [each for each in load.results if each.answer.seconds > LONGEST_WAIT] == []


def assert_all_right(load):
    assert {each.question for each in load.results} == set(load.questions)
    assert [each for each in load.results if not each.is_right] == []


def assert_refused_meanwhile(load, start, end):
    results = load.between(start + DECISION_LIFE + 1, end)
    assert {each.question for each in load.between(start, end)} == set(load.questions)
    assert {each.answer.status for each in results if each.question.needs_server} == {503}


def outage(environment, fault, settings=None):
    environment.open(settings)
    with environment.load() as load:
        load.await_right_answers(30)
        start, end = environment.fail_for(fault, 8)
        if fault in SLOW_FAULTS:
            calls = environment.relay.calls.total()
            noticed, end = environment.fail_for(fault, 8)
            probes = environment.relay.calls.total() - calls
        environment.recover(load)
    assert_safe(load)
    assert_refused_meanwhile(load, start, end)
    if fault in SLOW_FAULTS:
        waits = [each.answer.seconds for each in load.between(noticed, end) if each.answer.status == 503]
        assert statistics.quantiles(waits, n=10)[-1] < 1
        assert 1 <= probes <= 4


def outage_outlasts_every_cache(environment, fault):
    brief = {"path-cache": {"lifespan": 1000}, "public-key-cache-ttl": 1, "min-time-between-jwks-requests": 1}
    outage(environment, fault, brief)


def failing_at_start(environment, fault):
    environment.open()
    environment.relay.become(fault)
    with environment.load() as load:
        start, end = environment.fail_for(fault, 9)
        environment.recover(load)
    assert_safe(load, ever_reached=False)
    assert_refused_meanwhile(load, start, end)
    assert {each.answer.status for each in load.between(start, end) if each.question.name == "RPT"} == {503}


def dropped_keep_alive(environment):
    environment.open()
    with environment.load() as load:
        load.await_right_answers(30)
        environment.relay.become(Fault.DROPPED_KEEP_ALIVE)
        eventually(lambda: environment.relay.calls["dropped"] >= 100, 60, "connections are used again")
        environment.recover(load)
    assert_all_right(load)


def restart(environment):
    environment.open()
    with environment.load() as load:
        load.await_right_answers(30)
        start, _ = environment.fail_for(Fault.DOWN, 4)
        environment.relay.spoil_own_tokens()
        _, end = environment.fail_for(Fault.STARTING, 4)
        environment.recover(load)
    assert_safe(load)
    assert_refused_meanwhile(load, start, end)
    assert environment.relay.calls["own token refused"] >= 1
    # One before and one after. An event loop and the background work may each fetch it at the same moment.
    assert 2 <= len(environment.relay.own_tokens) <= 2 * environment.fetchers


def own_token_expires(environment, *, unexpectedly):
    environment.use_own_realm()
    environment.realm.set_attributes("api", {"access.token.lifespan": "4"})
    environment.relay.overstates_token_life = unexpectedly
    environment.open()
    with environment.load() as load:
        renewed_twice = 2 * environment.fetchers + 1
        eventually(
            lambda: len(environment.relay.own_tokens) >= renewed_twice, 60, "the token is renewed twice"
        )
        load.await_right_answers(LONGEST_WAIT)
    assert_all_right(load)
    assert environment.relay.calls["own token refused"] >= 2 * unexpectedly


def keys_and_algorithm_rotate(environment):
    environment.use_own_realm()
    environment.open(NO_RECHECKS)  # They would find the withdrawn key sooner.
    realm, ask = environment.realm, environment.caller.ask
    with environment.load() as load:
        load.await_right_answers(30)
        realm.add_key("ecdsa-generated", "ES256", 1000)
        member = realm.token("alice")
        rpt = realm.report_rpt(member)
        assert jwt.get_unverified_header(rpt)["alg"] == "ES256"
        with Load(environment.caller, usual_questions(member, rpt, realm.token("carol"))) as newer:
            newer.await_right_answers(LONGEST_WAIT)
    assert_all_right(load)
    assert_all_right(newer)
    assert environment.relay.calls["keys"] == 2

    # The withdrawal is learnt with the next fetch, which a token of the next key brings about.
    realm.withdraw_key(jwt.get_unverified_header(environment.rpt)["kid"])
    realm.add_key("eddsa-generated", "EdDSA", 2000)
    newest = realm.report_rpt(realm.token("alice"))
    assert ask("/reports", environment.rpt).status == 200
    eventually(lambda: ask("/reports", newest).status == 200, KEY_FETCH_INTERVAL + 5, "the key is fetched")
    assert [ask("/reports", token).status for token in (environment.rpt, rpt)] == [401, 200]
    assert ask("/albums/1", member).status == 200


def client_leaves_a_shared_call(environment):
    environment.open(NO_RECHECKS)
    relay, outsider = environment.relay, environment.realm.token("carol")
    assert environment.caller.ask("/reports", environment.rpt).status == 200

    def ask(token):
        with closing(Caller(environment.caller.port, environment.caller.site)) as caller:
            return caller.ask("/reports", token).status

    for token, right in ((environment.member, 200), (outsider, 403)):
        relay.calls.clear()
        relay.become(Fault.HELD)
        environment.caller.begin("/reports", token)
        eventually(lambda: relay.calls["decision"], 10, "the first client's call is made")
        with ThreadPoolExecutor(8) as pool:
            others = pool.map(ask, [token] * 8)
            time.sleep(1)
            environment.caller.close()
            time.sleep(0.5)
            calls = relay.calls["decision"]
            relay.become(Fault.NONE)
            assert list(others) == [right] * 8
        assert calls <= 2  # One more if the first was cancelled.


def flood_of_bad_tokens(environment):
    # Caches so small that the flood would flush them, and so lasting that nothing expires meanwhile.
    small = {"max-entries": 10, "lifespan": 600_000}
    environment.open({"decision-cache": small, "path-cache": small} | NO_RECHECKS)
    tokens = environment.realm.sign_in("alice")
    good = [
        Question("member", 200, "/albums/1", environment.member),
        Question("RPT", 200, "/reports", environment.rpt),
    ]
    bad = {
        "wrong signature": lambda: forged(environment.rpt),
        "invented key": lambda: forged(environment.rpt, kid=uuid.uuid4().hex),
        "another invented key": lambda: forged(environment.rpt, kid=uuid.uuid4().hex),
        "no algorithm": lambda: forged(environment.rpt, alg="none"),
        "noise": lambda: uuid.uuid4().hex,
        "refresh token": tokens["refresh_token"],
        "ID token": tokens["id_token"],
    }
    assert all(question.put_to(environment.caller).is_right for question in good)
    environment.relay.calls.clear()
    start = time.monotonic()
    questions = [Question(name, 401, "/albums/{new}", token) for name, token in bad.items()]
    with Load(environment.caller, questions, pause=0.02) as flood:
        eventually(lambda: len(flood.results) >= 2000, 90, "the flood is answered")
    assert_all_right(flood)
    assert all(question.put_to(environment.caller).is_right for question in good)
    calls = environment.relay.calls
    assert set(calls) == {"discovery", "keys"}
    assert calls["keys"] <= 1 + (time.monotonic() - start) / KEY_FETCH_INTERVAL


def flood_before_the_keys_are_known(environment):
    """A server that is struggling to start must not get a call for every bad token."""
    environment.open()
    environment.relay.become(Fault.STARTING)
    junk = Question("invented key", 401, "/reports", lambda: forged(environment.rpt, kid=uuid.uuid4().hex))
    start = time.monotonic()
    with Load(environment.caller, [junk], pause=0.005) as flood:
        eventually(lambda: len(flood.results) >= 300, 60, "the flood is answered")
    assert {each.answer.status for each in flood.results} == {503}
    assert environment.relay.calls.total() <= 2 + 4 * (time.monotonic() - start)
    with environment.load() as load:
        environment.recover(load)


def change_fails_in_an_outage(environment):
    """A handler's attempt to change a resource must not cost the paths that are already resolved."""
    environment.open()
    ask = environment.caller.ask
    assert [ask(path, environment.rpt).status for path in ("/reports", "/close-album")] == [200, 200]
    environment.relay.become(Fault.DOWN)
    assert ask("/close-album/1", environment.rpt).status == 502
    assert ask("/reports", environment.rpt).status == 200


SCENARIOS = {
    "silent": partial(outage, fault=Fault.SILENT),
    "trickling headers": partial(outage, fault=Fault.TRICKLING_HEADERS),
    "trickling body": partial(outage, fault=Fault.TRICKLING_BODY),
    "silent for longer than the caches last": partial(outage_outlasts_every_cache, fault=Fault.SILENT),
    "down for longer than the caches last": partial(outage_outlasts_every_cache, fault=Fault.DOWN),
    "down later": partial(outage, fault=Fault.DOWN),
    "server errors": partial(outage, fault=Fault.SERVER_ERRORS),
    "HTML with status 200": partial(outage, fault=Fault.HTML),
    "half a reply": partial(outage, fault=Fault.HALF_A_REPLY),
    "down at start": partial(failing_at_start, fault=Fault.DOWN),
    "silent at start": partial(failing_at_start, fault=Fault.SILENT),
    "HTML at start": partial(failing_at_start, fault=Fault.HTML),
    "dropped keep-alive": dropped_keep_alive,
    "restart": restart,
    "a client leaves a shared call": client_leaves_a_shared_call,
    "a change fails in an outage": change_fails_in_an_outage,
    "own token expires": partial(own_token_expires, unexpectedly=False),
    "own token expires unexpectedly": partial(own_token_expires, unexpectedly=True),
    "keys and algorithm rotate": keys_and_algorithm_rotate,
    "a flood of bad tokens": flood_of_bad_tokens,
    "a flood before the keys are known": flood_before_the_keys_are_known,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def runs(request, keycloak, folder):
    """The selected scenarios, already under way."""
    selected = [
        (item.callspec.params["scenario"], item.callspec.params["driver"])
        for item in request.session.items
        if getattr(item, "function", None) is test_scenario
    ]
    servers = [serving(driver, folder, threads=100) for driver in DRIVERS]
    with imported(keycloak, "operations-faults") as realm, side_by_side(*servers) as callers:
        ports = {driver: caller.port for driver, caller in zip(DRIVERS, callers, strict=True)}

        def run(scenario, driver):
            with Environment(realm, folder, ports[driver], driver) as environment:
                SCENARIOS[scenario](environment)

        pool = ThreadPoolExecutor(8)
        yield {key: pool.submit(run, *key) for key in selected}
        pool.shutdown(cancel_futures=True)
    log = logged(folder)
    assert [leak for leak in ("eyJ", SECRET, "Traceback", "was raised") if leak in log] == []


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_scenario(runs, scenario, driver):
    runs[scenario, driver].result()
