"""What an adapter drives: a request goes in, and one of the three outcomes comes out."""

import functools
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any

from ..config.errors import ConfigError
from ..config.extras import needs_extra
from ..config.loading import load
from ..config.sources import ConfigSource
from ..runtime.flows import Call, Flow
from .context import RequestContext
from .decision import ANSWERED, Decision
from .errors import as_refusal
from .observability import log
from .options import Config, Options
from .outcomes import Allowed, Answered, Denied, ResponseCheck
from .pipeline import Pipeline
from .policy_sync.sync import all_statuses
from .request.public import view_of
from .request.raw import RawRequest
from .responses.headers import cookie_headers
from .responses.refusals import plain_response
from .state import EvaluationState
from .tenants import Tenants

collected_keywords: ContextVar[list[Mapping[str, Any]] | None] = ContextVar("keywords", default=None)
"""While this holds a list, an `Enforcer` only adds its keywords to it. The commands load an app that way."""


class Enforcer:
    """Picks the tenant's pipeline, has it decide, and tells the log, the telemetry and the hooks."""

    def __init__(self, config: Config, keywords: Mapping[str, Any], *, is_async: bool) -> None:
        if (collected := collected_keywords.get()) is not None:
            collected.append(keywords)
            return
        self._options = options = Options.check(keywords, is_async=is_async)
        self._record = _telemetry() if options.telemetry else None
        self._is_observed = options.telemetry or options.on_decision is not None
        self._source = source = Tenants(config, self._build) if callable(config) else self._build(config)
        # With tenants or `on_decision`, even a cached decision calls a hook, and so needs a driver.
        self._direct = source if isinstance(source, Pipeline) and options.on_decision is None else None

    def cached(self, request: RawRequest, pipeline: Pipeline | None = None) -> Allowed | None:
        """A cached outcome that needs no driver. After None, run `decide`, which passes the `pipeline`."""
        started, pipeline = time.perf_counter(), pipeline or self._direct
        if pipeline is None or (authorization := pipeline.cached(request)) is None:
            return None
        decision = None
        if self._is_observed or log.wants_admissions():
            decision = authorization.decision_for(request.path, time.perf_counter() - started)
            self._observe(decision)
        return Allowed(
            RequestContext(authorization, decision, request), authorization.response_headers, pipeline
        )

    def decide(self, request: RawRequest) -> Flow[Allowed | Answered | Denied]:
        source = self._source
        try:
            pipeline = source if isinstance(source, Pipeline) else (yield from source.pipeline_for(request))
            if self._direct is None and (allowed := self.cached(request, pipeline)):
                if self._options.on_decision is not None:
                    yield from self._call_on_decision(request, allowed.context.decision)
                return allowed
            authorization, state = yield from pipeline.decide(request)
        except Exception as error:
            refused, state = as_refusal(error), EvaluationState(request)
            log.cause(refused)
            decision = state.deny(refused.reason, refused.detail, *plain_response(refused.reason))
            return (yield from self._deny(request, decision, state))
        decision = authorization.decision
        if not (decision.allowed is True or decision.dry_run is True or decision.reason in ANSWERED):
            return (yield from self._deny(request, decision, state))
        yield from self._report(request, decision)
        if decision.reason in ANSWERED:
            return Answered(decision, state.page, cookie_headers(state.cookies), state.ends_app_session)
        headers = state.response_headers + cookie_headers(state.cookies)
        allowed = Allowed(RequestContext(authorization, decision, request), headers, pipeline)
        if state.filters and pipeline.components.enforces:
            allowed.response_check = ResponseCheck(
                state, functools.partial(self._withhold, pipeline, request, state)
            )
        return allowed

    def refuse(self, request: RawRequest, allowed: Allowed) -> Flow[Denied]:
        """The refusal that replaces the app's response, after a handler's question has failed."""
        authorization, failure = allowed.context.take_failure()
        cookies = tuple(value for name, value in allowed.headers if name == "Set-Cookie")
        decision, state = yield from allowed.pipeline.refuse(request, authorization, failure, cookies)
        return (yield from self._deny(request, decision, state))

    async def close_async(self) -> None:
        source = self._source
        for pipeline in [source] if isinstance(source, Pipeline) else source.pipelines():
            await pipeline.components.close_async()

    def _build(self, config: ConfigSource) -> Pipeline:
        return Pipeline(load(config, self._options.claim_providers or {}), self._options)

    def _withhold(
        self, pipeline: Pipeline, request: RawRequest, state: EvaluationState, error: Exception
    ) -> Flow[Denied]:
        decision = yield from pipeline.deny(state, error)
        return (yield from self._deny(request, decision, state))

    def _deny(self, request: RawRequest, decision: Decision, state: EvaluationState) -> Flow[Denied]:
        denied = Denied(decision, state.page, cookie_headers(state.cookies), state.ends_app_session)
        yield from self._report(request, decision)
        if self._options.on_deny is not None:
            try:
                response = yield Call(self._options.on_deny, view_of(request), decision)
                if response is not None and not request.is_response(response):
                    raise TypeError("on_deny must return the framework's response, or None")
                denied.replacement = response
            except Exception as error:
                log.failure("on_deny raised or returned no response, so the usual refusal is sent", error)
        return denied

    def _report(self, request: RawRequest, decision: Decision) -> Flow[None]:
        self._observe(decision)
        if self._options.on_decision is not None:
            yield from self._call_on_decision(request, decision)

    def _observe(self, decision: Decision) -> None:
        log.decision(decision)
        try:
            if self._record is not None:
                self._record(decision)
        except Exception as error:
            log.failure("a decision could not be reported", error)

    def _call_on_decision(self, request: RawRequest, decision: Decision) -> Flow[None]:
        assert self._options.on_decision is not None
        try:
            yield Call(self._options.on_decision, view_of(request), decision)
        except Exception as error:
            log.failure("a decision could not be reported", error)


def _telemetry() -> Callable[[Decision], None]:
    try:
        from .observability.telemetry import Telemetry
    except ImportError:
        raise ConfigError(f"telemetry {needs_extra('opentelemetry')}") from None
    return Telemetry(all_statuses).record
