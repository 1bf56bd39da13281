"""OpenTelemetry's view of a decision. Imported only with `telemetry=True`."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from opentelemetry import metrics, trace

from ...runtime.scheduler import threads
from ..decision import Decision
from .status import SyncStatus

_BUCKETS = (0.0001, 0.00025, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 5, 10)


class Telemetry:
    """`sync_status` gives a `SyncStatus` for each `policy-sync` in the process."""

    def __init__(self, sync_status: Callable[[], Iterable[SyncStatus]]) -> None:
        self._tracer = trace.get_tracer("pep_middleware")
        meter = metrics.get_meter("pep_middleware")
        self._count = meter.create_counter("pep.decisions", "{decision}", "Requests decided")
        self._duration = meter.create_histogram(
            "pep.decision.duration", "s", "Time taken to decide", explicit_bucket_boundaries_advisory=_BUCKETS
        )

        # A meter keeps only the first callback for a name, so each reports on the whole process.
        def observing(field: str) -> list[Callable[[Any], Iterable[metrics.Observation]]]:
            return [
                lambda _: [
                    metrics.Observation(value, {"pep.realm": each.realm, "pep.client": each.client_id})
                    for each in sync_status()
                    if math.isfinite(value := getattr(each, field))
                ]
            ]

        prefix, counter = "pep.policy_sync", meter.create_observable_counter
        meter.create_observable_gauge(f"{prefix}.age", observing("age"), "s", "Age of the local copy")
        counter(f"{prefix}.failures", observing("failures"), "{read}", "Reads of the settings that failed")
        counter(f"{prefix}.differences", observing("differences"), "{decision}", "Unexplained differences")

        meter.create_observable_gauge(
            "pep.recheck.delay",
            [lambda _: [metrics.Observation(threads.recheck_delay)]],
            "s",
            "How late the most overdue recheck of a token is",
        )

    def record(self, decision: Decision) -> None:
        record = decision.as_dict()
        # Only what has few values labels a metric.
        labels = {f"pep.{key}": record[key] for key in ("outcome", "reason", "source")}
        if decision.question is not None:
            labels["pep.question"] = decision.question
        self._count.add(1, labels)
        self._duration.record(decision.duration, labels)
        keys = ("id", "subject", "rule", "resources", "scopes", "status", "dry_run")
        attributes = labels | {f"pep.{key}": record[key] for key in keys if record[key] is not None}
        end = time.time_ns()
        span = self._tracer.start_span(
            "pep.decision", attributes=attributes, start_time=end - int(decision.duration * 1e9)
        )
        if decision.status in (500, 503):
            span.set_status(trace.StatusCode.ERROR, decision.detail)
        span.end(end)
