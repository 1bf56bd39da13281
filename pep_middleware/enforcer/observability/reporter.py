"""Telling the log, the telemetry and `on_decision` of a decision."""

import logging
from collections.abc import Callable

from ...runtime.flows import Call, Flow
from ..decision import Decision
from ..request.public import Request, view_of
from ..request.raw import RawRequest
from . import log


class Reporter:
    """Nothing that goes wrong here changes a decision."""

    def __init__(
        self,
        on_decision: Callable[[Request, Decision], object] | None,
        record: Callable[[Decision], None] | None,
    ) -> None:
        self._on_decision = on_decision
        self._record = record

    @property
    def wants_admissions(self) -> bool:
        """Whether anybody would see an admission's record."""
        return (
            self._on_decision is not None
            or self._record is not None
            or log.logger.isEnabledFor(logging.DEBUG)
        )

    def report(self, request: RawRequest, decision: Decision) -> Flow[None]:
        log.decision(decision)
        try:
            if self._record is not None:
                self._record(decision)
        except Exception as error:
            log.failure("a decision could not be reported", error)
        try:
            if self._on_decision is not None:
                yield Call(self._on_decision, view_of(request), decision)
        except Exception as error:
            log.failure("a decision could not be reported", error)
