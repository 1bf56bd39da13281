"""OpenTelemetry's view of decisions, calls and health. Imported only with `telemetry=True`.

No label's value comes from a request, and each label has a bounded number of values.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from opentelemetry import metrics, trace
from opentelemetry.metrics import CallbackOptions, Observation

from ...runtime.monitor import Outcome
from ...runtime.scheduler import threads
from ..decision import ANSWERED, Decision
from .status import Part, Status

MAX_RULES = 500

_BUCKETS = (0.0001, 0.00025, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 5, 10)
_CALL_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
_DEGRADABLE = (Part.KEYCLOAK, Part.CREDENTIALS, Part.COPY, Part.SHARED_CACHE, Part.RECHECKS)


class Telemetry:
    """`statuses` gives the `Status` of each config in the process."""

    def __init__(self, statuses: Callable[[], Iterable[Status]]) -> None:
        self._tracer = trace.get_tracer("pep_middleware")
        meter = metrics.get_meter("pep_middleware")
        self._count = meter.create_counter("pep.decisions", "{decision}", "Requests decided")
        self._count_by_rule = meter.create_counter(
            "pep.rule.decisions", "{decision}", "Requests decided, by the rule that applied"
        )
        self._duration = meter.create_histogram(
            "pep.decision.duration", "s", "Time taken to decide", explicit_bucket_boundaries_advisory=_BUCKETS
        )
        self._call_duration = meter.create_histogram(
            "pep.keycloak.call.duration",
            "s",
            "Time taken by a call to Keycloak",
            explicit_bucket_boundaries_advisory=_CALL_BUCKETS,
        )
        self._rules: set[str] = set()
        _Observer(statuses).register(meter)

    def add_rule(self, rule: str) -> None:
        """Let a rule label the metrics, if there is room. A server may have a URI for each record."""
        if len(self._rules) < MAX_RULES:
            self._rules.add(rule)

    def record_call(self, endpoint: str, outcome: Outcome, seconds: float) -> None:
        self._call_duration.record(seconds, {"pep.endpoint": endpoint, "pep.outcome": outcome})

    def record(self, decision: Decision) -> None:
        record = decision.as_dict()
        labels = {f"pep.{key}": record[key] for key in ("outcome", "reason", "source")}
        if decision.question is not None:
            labels["pep.question"] = decision.question
        self._count.add(1, labels)
        self._duration.record(decision.duration, labels)
        if decision.rule is not None and decision.question is None:
            self.add_rule(decision.rule)
            rule = decision.rule if decision.rule in self._rules else "other"
            self._count_by_rule.add(1, {"pep.rule": rule, "pep.outcome": record["outcome"]})
        keys = ("id", "subject", "rule", "resources", "scopes", "status", "dry_run")
        attributes = labels | {f"pep.{key}": record[key] for key in keys if record[key] is not None}
        end = time.time_ns()
        span = self._tracer.start_span(
            "pep.decision", attributes=attributes, start_time=end - int(decision.duration * 1e9)
        )
        if decision.status in (500, 503) and decision.reason not in ANSWERED:
            span.set_status(trace.StatusCode.ERROR, decision.detail)
        span.end(end)


class _Observer:
    """The metrics that are read when they are collected.

    A meter keeps only the first callback for a name, so each reports on the whole process. The gauges leave
    out a config that is idle or replaced, since nothing would ever clear its alert.
    """

    def __init__(self, statuses: Callable[[], Iterable[Status]]) -> None:
        self._statuses = statuses

    def register(self, meter: metrics.Meter) -> None:
        gauge = meter.create_observable_gauge
        gauge("pep.degraded", [self._degraded], "{config}", "Configs for which a part is degraded")
        gauge("pep.keycloak.breaker.open", [self._breakers], "{config}", "Configs whose breaker is open")
        gauge("pep.recheck.delay", [self._recheck_delay], "s", "How late the most overdue recheck is")
        gauge("pep.policy_sync.age", [self._ages], "s", "Age of the local copy")
        counter = meter.create_observable_counter
        counter("pep.policy_sync.failures", [self._failures], "{read}", "Reads of the settings that failed")
        counter("pep.policy_sync.differences", [self._differences], "{decision}", "Unexplained differences")

    def _in_use(self) -> list[Status]:
        return [status for status in self._statuses() if status.is_in_use]

    def _degraded(self, _: CallbackOptions) -> Iterator[Observation]:
        counts = Counter(part for status in self._in_use() for part in status.degraded)
        for part in _DEGRADABLE:
            yield Observation(counts[part], {"pep.part": part.value})

    def _breakers(self, _: CallbackOptions) -> Iterator[Observation]:
        yield Observation(sum(status.is_breaker_open for status in self._in_use()))

    def _recheck_delay(self, _: CallbackOptions) -> Iterator[Observation]:
        yield Observation(threads.recheck_delay)

    def _ages(self, _: CallbackOptions) -> Iterator[Observation]:
        ages = [(each, each.copy_age) for each in self._in_use() if each.copy_age is not None]
        return _by_client(ages, max)

    def _failures(self, _: CallbackOptions) -> Iterator[Observation]:
        return _by_client([(each, each.sync.failures) for each in self._statuses() if each.sync], sum)

    def _differences(self, _: CallbackOptions) -> Iterator[Observation]:
        return _by_client([(each, each.sync.differences) for each in self._statuses() if each.sync], sum)


def _by_client(
    values: Iterable[tuple[Status, float]], combine: Callable[[list[float]], float]
) -> Iterator[Observation]:
    """One observation for each realm and client, which several configs may share."""
    groups: dict[tuple[str, str], list[float]] = {}
    for status, value in values:
        groups.setdefault((status.realm, status.client_id), []).append(value)
    for (realm, client_id), group in groups.items():
        yield Observation(combine(group), {"pep.realm": realm, "pep.client": client_id})
