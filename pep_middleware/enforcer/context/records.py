"""The decision records of a handler's questions, and when they are reported."""

import threading
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from ...runtime.flows import Flow
from ...runtime.loops import StartTask, task_starter
from ..decision import Decision
from ..observability.reporter import Reporter
from ..permissions.claims import Values
from ..request.raw import RawRequest

_MAX_HELD = 1000
_MAX_LISTED = 20  # Of a list's resources, and of a claim's values in a list
_SLOWEST_FIRST = ("server", "cache", "local")

_lock = threading.Lock()  # A handler's own thread may ask while the response starts.


@dataclass(slots=True)
class QuestionCall:
    """One call of `can`, `require`, `select` or `fetch_permissions`, and what its record will hold."""

    method: str
    scope: str | None
    names: list[str] = field(default_factory=list)
    claims: Values = field(default_factory=dict)
    sources: set[str] = field(default_factory=set)
    started: float = field(default_factory=time.perf_counter)

    @property
    def source(self) -> str:
        return next((source for source in _SLOWEST_FIRST if source in self.sources), "config")

    def add_names(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys([*self.names, *names]))[:_MAX_LISTED]

    def add_claims(self, claims: Values) -> None:
        """The first question's claims are kept whole, since a ticket is made from them."""
        for name, values in claims.items():
            kept = self.claims.get(name)
            if kept is None:
                self.claims[name] = values
            elif len(kept) < _MAX_LISTED:
                self.claims[name] = list(dict.fromkeys([*kept, *values]))


class Records:
    """Reports each record once: when the handler's response starts, or after that at once.

    Holding them back keeps `on_decision` out of the handler's transaction, which a refusal rolls back, and
    lets the record of a refusal say how the middleware answered it.
    """

    _held: dict[str, Decision] | None = None
    _start_task: StartTask | None = None

    def __init__(self, reporter: Reporter, request: RawRequest) -> None:
        self._reporter = reporter
        # Holding the request makes a reference cycle.
        self._request = request if reporter.has_hook else None

    def hold(self) -> None:
        """Whoever calls this must run `release`, whatever becomes of the request."""
        self._held = {}
        if self._reporter.has_hook:
            self._start_task = task_starter()

    def add(self, record: Decision) -> Flow[None]:
        with _lock:
            if self._held is not None and len(self._held) < _MAX_HELD:
                self._held[record.id] = record
                return
        yield from self._reporter.report(self._request, record, self._start_task)

    def take(self, record: Decision) -> bool:
        """Take a record back, to report it in another form. False if it has been reported."""
        with _lock:
            return self._held is not None and self._held.pop(record.id, None) is not None

    def release(self) -> Flow[None]:
        return self.report(self.stop_holding())

    def stop_holding(self) -> Collection[Decision]:
        """The records that were held, which the caller must `report`."""
        with _lock:
            held = self._held
            self._held = None
        return held.values() if held else ()

    def report(self, held: Iterable[Decision]) -> Flow[None]:
        for record in held:
            yield from self._reporter.report(self._request, record, self._start_task)
