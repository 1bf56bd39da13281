"""`ready-path` and `PolicyEnforcer.status()`."""

import json

import httpx
import pytest

from pep_middleware import PolicyEnforcer
from tests.enforcer.policy_sync.charts import Charts
from tests.support.app_calls import RequestSpec
from tests.support.docs import DOCS, blocks
from tests.support.fake_keycloak import SECRET
from tests.support.sites import Wsgi

READY = (200, [], [])
WRONG = {"secret": "a-wrong-secret"}


@pytest.fixture
def server():
    return Charts()


@pytest.fixture
def config(server):
    return server.synced(ready_path="/ready")


def probe(site):
    answer = site.call(RequestSpec("GET", "/ready", None))
    body = json.loads(answer.body)
    assert body.keys() == {"ready", "waiting_for", "degraded"}
    assert body["ready"] is (answer.status == 200)
    return answer.status, body["waiting_for"], body["degraded"]


def test_the_first_probe_makes_the_worker_ready(framework, server, config):
    site = framework(config, server)
    assert server.calls == []
    assert probe(site) == READY
    assert site.served == []
    with server.pdp.outage():
        assert site.get("/charts/1", server.token("carol")).status == 200


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_wrong_secret_is_never_ready_and_only_the_log_says_why(driver, server, config, dry_run, caplog):
    site = driver(config | {"credentials": WRONG, "dry-run": dry_run}, server)
    for _ in range(3):
        assert probe(site) == (503, ["credentials", "copy"], ["credentials", "copy"])
        server.advance(10)
    (line,) = [each for each in caplog.messages if each.startswith("not ready")]
    assert "check that 'credentials'" in line
    assert WRONG["secret"] not in caplog.text


def test_a_worker_is_ready_after_the_outage_that_it_starts_in_and_through_the_next(driver, server, config):
    site = driver(config, server)
    with server.pdp.outage():
        assert probe(site) == (503, ["keys", "credentials", "copy"], ["keycloak", "copy"])
    server.advance(10)
    assert probe(site) == READY
    with server.pdp.outage():
        for seconds in (11, 3600):
            server.advance(seconds)
            assert probe(site) == (200, [], ["keycloak", "copy"])
    server.advance(11)
    assert probe(site) == READY


def test_a_secret_that_is_refused_later_is_degraded(server, config):
    site = Wsgi(config, server)
    assert probe(site) == READY
    server.answer("own token", 401, {"error": "unauthorized_client"})
    server.advance(3600)
    assert probe(site) == (200, [], ["credentials", "copy"])


@pytest.mark.parametrize(
    ("status", "body"), [(200, b"<html>Soon</html>"), (404, b"no such route"), (302, b"")]
)
def test_a_gateways_page_is_no_answer_from_keycloak(server, status, body):
    site = Wsgi(server.synced(ready_path="/ready"), server)
    server.answer("own token", status, body)
    assert probe(site) == (503, ["credentials", "copy"], ["keycloak", "copy"])


def test_the_copy_is_awaited_unless_there_is_to_be_none(server, config):
    server.answer("lookup", 400, {"error": "not_supported"})
    assert probe(Wsgi(config, server)) == (503, ["copy"], ["copy"])
    assert probe(Wsgi(server.config(ready_path="/ready", lazy_load_paths=True), server)) == READY


def test_a_server_that_is_too_large_to_copy_is_ready(server, config):
    server.answer("lookup", 200, [{"_id": "beyond-the-limit", "name": "One more"}])
    assert probe(Wsgi(server.config(ready_path="/ready"), server)) == READY
    assert probe(Wsgi(config, server)) == (200, [], ["copy"])


def test_with_enforcement_off_keycloak_is_not_needed(server):
    assert probe(Wsgi(server.config(ready_path="/ready", enforcement_mode="DISABLED"), server)) == READY
    assert server.calls == []


@pytest.mark.parametrize("state", ["ready", "wrong secret", "outage"])
def test_probes_cause_no_call_each(server, config, state):
    if state == "outage":
        server.fail("discovery", httpx.ConnectError("refused"))
    site = Wsgi(config | ({"credentials": WRONG} if state == "wrong secret" else {}), server)
    first = probe(site)
    calls = len(server.calls)
    assert [probe(site) for _ in range(50)] == [first] * 50
    assert len(server.calls) == calls


def test_the_path_is_open_to_nothing_else(driver, server, config):
    site = driver(config, server)
    head = site.call(RequestSpec("HEAD", "/ready", None))
    assert (head.status, head.body) == (200, b"")
    for method, path in [
        ("POST", "/ready"),
        ("OPTIONS", "/ready"),
        ("DELETE", "/ready"),
        ("GET", "/ready/1"),
    ]:
        assert site.send(method, path).status in (401, 403)
    assert site.served == []


def test_a_probe_that_fails_is_no_refusal(server, config, caplog):
    denials = []
    site = Wsgi(config, server, on_deny=lambda *arguments: denials.append(arguments))
    with server.pdp.outage():
        assert probe(site)[0] == 503
    assert denials == []
    assert [each for each in caplog.records if each.levelname == "ERROR"] == []


def test_with_tenants_a_probe_covers_only_the_process(driver, server, config):
    site = driver(lambda request: config | {"credentials": WRONG}, server)
    assert site.get("/charts/1", server.token("carol")).status == 503
    calls = len(server.calls)
    assert probe(site) == READY
    assert len(server.calls) == calls


def test_status_gives_the_causes_and_no_secret(server, config):
    with PolicyEnforcer(config, pdp=server) as enforcer:
        assert enforcer.status() == {
            "ready": True,
            "waiting_for": {},
            "degraded": {},
            "breaker_open": False,
            "copy_age": 0,
        }
    with PolicyEnforcer(config | {"credentials": {"secret": SECRET + "x"}}, pdp=server) as enforcer:
        status = enforcer.status()
    assert (status["ready"], status["copy_age"]) == (False, None)
    assert "answered 401" in status["waiting_for"]["credentials"]
    assert SECRET not in json.dumps(status)
    shown = blocks((DOCS / "monitoring.md").read_text("utf-8"), "json")[-1]
    assert json.loads(shown).keys() == status.keys()
