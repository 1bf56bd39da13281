"""Telling the log, the telemetry and `on_decision` of a decision."""

import inspect
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import anyio

from ...runtime.flows import Call, Flow
from ...runtime.loops import StartTask, task_starter
from ..decision import Decision
from ..request.public import Request, view_of
from ..request.raw import RawRequest
from . import log

_NOT_REPORTED = "a decision could not be reported"


class Reporter:
    """Nothing that goes wrong here changes a decision."""

    def __init__(
        self,
        on_decision: Callable[[Request, Decision], object] | None,
        record: Callable[[Decision], None] | None,
    ) -> None:
        self._on_decision = on_decision
        self._record = record
        self.has_hook = on_decision is not None

    @property
    def wants_admissions(self) -> bool:
        """Whether anybody would see a record at `DEBUG`, as an admission's is."""
        return self.has_hook or self._record is not None or log.logger.isEnabledFor(logging.DEBUG)

    def report(
        self, request: RawRequest | None, decision: Decision, start_task: StartTask | None = None
    ) -> Flow[None]:
        """Only the hook needs `request`. `start_task` is that of the event loop which serves it."""
        log.decision(decision)
        try:
            if self._record is not None:
                self._record(decision)
        except Exception as error:
            log.failure(_NOT_REPORTED, error)
        try:
            if self._on_decision is not None:
                assert request is not None
                yield _HookCall(self._on_decision, view_of(request), decision, start_task)
        except Exception as error:
            log.failure(_NOT_REPORTED, error)


class _HookCall(Call):
    """From sync code, an async hook is left to the app's event loop, to which its connections are bound.

    It is not waited for, because the loop or the hook may need this very thread.
    """

    def __init__(
        self, hook: Callable[..., Any], request: Request, decision: Decision, start_task: StartTask | None
    ) -> None:
        super().__init__(hook, request, decision)
        self._start_task = start_task

    def perform(self) -> Any:
        result = self._call_plainly()
        if not inspect.iscoroutine(result):
            return None
        start_task = task_starter() or self._start_task
        if start_task is not None:
            with suppress(RuntimeError):  # The loop has ended.
                return start_task(lambda: _finish(result))
        return anyio.run(_finish, result)


async def _finish(hook_call: Awaitable[object]) -> None:
    try:
        await hook_call
    except Exception as error:
        log.failure(_NOT_REPORTED, error)
