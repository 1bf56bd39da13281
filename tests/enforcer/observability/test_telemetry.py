import json
import subprocess
import sys
import time
from types import SimpleNamespace

import httpx
import pytest
from opentelemetry import metrics, trace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from pep_middleware import ConfigError, PolicyEnforcer
from pep_middleware.enforcer.observability import telemetry
from tests.enforcer.policy_sync.charts import Charts
from tests.support.fake_keycloak import rule
from tests.support.sites import Wsgi


class Collector:
    def __init__(self):
        exporter, self._reader = InMemorySpanExporter(), InMemoryMetricReader()
        self.tracers = TracerProvider(shutdown_on_exit=False)
        self.tracers.add_span_processor(SimpleSpanProcessor(exporter))
        self.meters = MeterProvider([self._reader], shutdown_on_exit=False)
        self.spans = exporter.get_finished_spans

    def points(self):
        data = self._reader.get_metrics_data()
        scopes = data.resource_metrics[0].scope_metrics if data else []
        return {metric.name: metric.data.data_points for scope in scopes for metric in scope.metrics}


@pytest.fixture
def collector(monkeypatch):
    # The global providers can be set only once in a process.
    collector = Collector()
    monkeypatch.setattr(trace, "get_tracer", collector.tracers.get_tracer)
    monkeypatch.setattr(metrics, "get_meter", collector.meters.get_meter)
    return collector


@pytest.fixture
def config(server):
    server.add("Album", scopes=["view"], to={"view": ["alice"]})
    return server.config(rule("/albums/*", "Album", GET=["view"]))


def test_a_decision_is_a_span_within_the_requests_own(driver, server, config, collector):
    site = driver(config, server, telemetry=True)
    with collector.tracers.get_tracer("app").start_as_current_span("request"):
        site.get("/albums/7", server.token("alice"))
    (span, request), decision = collector.spans(), site.context.decision
    assert (span.name, span.parent.span_id) == ("pep.decision", request.context.span_id)
    assert span.end_time - span.start_time == int(decision.duration * 1e9)
    assert dict(span.attributes) == {
        "pep.id": decision.id,
        "pep.outcome": "admitted",
        "pep.reason": "granted",
        "pep.source": "server",
        "pep.subject": decision.subject,
        "pep.rule": "/albums/*",
        "pep.resources": ("Album",),
        "pep.scopes": ("view",),
        "pep.dry_run": False,
    }


def test_questions_are_counted_apart_from_requests(server, config, collector):
    authz = PolicyEnforcer(config, pdp=server, telemetry=True).context_for(server.token("alice"))
    authz.require("Album", "view")
    for _ in range(2):
        authz.can("Album", "print")
    counts = {
        (each.attributes["pep.question"], each.attributes["pep.outcome"]): each.value
        for each in collector.points()["pep.decisions"]
    }
    assert counts == {("require", "admitted"): 1, ("can", "answered"): 2}


def test_only_a_failure_on_our_side_marks_the_span_as_an_error(server, config, collector):
    site = Wsgi(config, server, telemetry=True)
    site.get("/albums/7", server.token("bob"))
    server.answer("decision", 500)
    site.get("/albums/7", server.token("alice"))
    marks = [(span.attributes["pep.status"], span.status.is_ok) for span in collector.spans()]
    assert marks == [(403, True), (503, False)]


def test_metrics_count_every_request_under_few_labels(server, config, collector):
    site, alice = Wsgi(config, server, telemetry=True), server.token("alice")
    for number, token in [
        (1, alice),
        (1, alice),
        (1, alice),
        (2, alice),
        (3, server.token("bob")),
        (4, None),
    ]:
        site.get(f"/albums/{number}", token)
    expected = {
        ("admitted", "granted", "server"): 1,
        ("admitted", "granted", "cache"): 3,
        ("refused", "denied", "server"): 1,
        ("refused", "no_token", "config"): 1,
    }
    points = collector.points()
    assert {tuple(point.attributes.values()): point.value for point in points["pep.decisions"]} == expected
    durations = points["pep.decision.duration"]
    assert {tuple(point.attributes.values()): point.count for point in durations} == expected
    assert all(point.sum > 0 and point.explicit_bounds[0] < 0.001 for point in durations)


def test_nothing_is_reported_unless_asked_for(server, config, collector):
    assert Wsgi(config, server).get("/albums/7", server.token("alice")).status == 200
    assert (collector.spans(), collector.points()) == ((), {})


def test_a_missing_extra_is_named(server, config, monkeypatch):
    monkeypatch.delitem(sys.modules, "pep_middleware.enforcer.observability.telemetry", raising=False)
    monkeypatch.setitem(sys.modules, "opentelemetry", None)
    monkeypatch.setitem(sys.modules, "redis", None)
    with pytest.raises(ConfigError, match="opentelemetry extra: pip install opentelemetry-api"):
        Wsgi(config, server, telemetry=True)
    with pytest.raises(ConfigError, match="redis extra: pip install redis"):
        Wsgi(config | {"shared-cache": {"url": "redis://127.0.0.1:1"}}, server)


def test_no_extra_is_imported_unless_asked_for(config):
    script = """
import io, json, sys
import pep_middleware.asgi, pep_middleware.wsgi
app = pep_middleware.wsgi.PolicyEnforcerMiddleware(None, json.loads(sys.argv[1]))
app({"REQUEST_METHOD": "GET", "PATH_INFO": "/albums/7"}, lambda status, headers: print(status))
print([name for name in sys.modules if name.startswith(("redis", "opentelemetry"))])
"""
    command = [sys.executable, "-c", script, json.dumps(config | {"backchannel-logout-path": "/logout"})]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "401 Unauthorized\n[]\n"


def test_the_sync_reports_its_age_failures_and_differences(collector):
    server = Charts("telemetry")
    site = Wsgi(server.synced(sync={"verify": True}), server, telemetry=True)

    def observed():
        return {
            name.removeprefix("pep.policy_sync."): point.value
            for name, points in collector.points().items()
            for point in points
            if point.attributes.get("pep.realm") == "telemetry"
        }

    assert observed() == {"failures": 0, "differences": 0}
    site.get("/charts/1", server.token("carol"))
    assert [point.attributes["pep.source"] for point in collector.points()["pep.decisions"]] == ["local"]
    server.answer("decision", 403, {"error": "access_denied"})
    for seconds in (1, 10):
        server.advance(seconds)
        site.get("/charts/1")
    server.advance(12)
    with server.pdp.outage():
        site.get("/charts/1")
    assert observed() == {"age": 12, "failures": 1, "differences": 1}


def by_labels(points, field="value"):
    return {tuple(point.attributes.values()): getattr(point, field) for point in points}


def test_calls_to_keycloak_are_timed_by_endpoint_and_outcome(server, config, collector):
    site = Wsgi(config | {"lazy-load-paths": True}, server, telemetry=True)
    site.get("/albums/7", server.token("bob"))
    server.answer("decision", 502)
    site.get("/albums/7", server.token("alice"))
    assert by_labels(collector.points()["pep.keycloak.call.duration"], "count") == {
        ("discovery", "answered"): 1,
        ("keys", "answered"): 1,
        ("protection", "answered"): len(server.made("lookup")),
        ("token", "answered"): 2,
        ("token", "unavailable"): 1,
    }


def test_rules_label_a_metric_only_up_to_a_limit(server, collector, monkeypatch):
    monkeypatch.setattr(telemetry, "MAX_RULES", 3)
    server.add("Album", scopes=["view"], to={"view": ["alice"]})
    for number in range(5):
        server.add(f"Photo {number}", f"/photos/{number}")
    config = server.config(rule("/albums/*", "Album", GET=["view"]), lazy_load_paths=True)
    site = Wsgi(config, server, telemetry=True)
    for path in [*(f"/photos/{number}" for number in range(5)), "/albums/1", "/albums/2", "/made-up"]:
        site.get(path, server.token("alice"))
    assert by_labels(collector.points()["pep.rule.decisions"]) == {
        ("/photos/0", "refused"): 1,
        ("/photos/1", "refused"): 1,
        ("other", "refused"): 3,
        ("/albums/*", "admitted"): 2,
    }


def test_an_outage_shows_in_the_gauges_until_the_config_is_idle(collector, monkeypatch):
    clock = SimpleNamespace(seconds=time.monotonic() + 1000)  # So that other tests' configs are idle.
    monkeypatch.setattr(time, "monotonic", lambda: clock.seconds)
    server = Charts("gauges")
    site = Wsgi(server.synced(), server, telemetry=True)
    carol = server.token("carol")

    def gauges():
        points = collector.points()
        degraded = {part for (part,), count in by_labels(points["pep.degraded"]).items() if count}
        return degraded, points["pep.keycloak.breaker.open"][0].value, "pep.policy_sync.age" in points

    def hang(call):
        clock.seconds += 5
        raise httpx.ReadTimeout("no answer")

    site.get("/charts/1", carol)
    assert gauges() == (set(), 0, True)
    server.scripts["lookup"] = hang
    server.advance(11)
    assert site.get("/charts/1", carol).status == 200
    assert gauges() == ({"keycloak", "copy"}, 1, True)
    assert ("token", "not_sent") in by_labels(collector.points()["pep.keycloak.call.duration"], "count")
    clock.seconds += 31
    assert gauges() == (set(), 0, False)
