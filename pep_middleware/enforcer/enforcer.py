"""What an adapter drives: a request goes in, and one of the two outcomes comes out."""

from collections.abc import Mapping
from typing import Any

from ..attributes.responses import Response
from ..config.sources import ConfigSource
from ..runtime.flows import Call, Flow
from .admissions.admission import Findings
from .components import builder_class
from .connections.watch import Watch
from .context.questions import Failure
from .decision import ANSWERED, Decision, as_refusal
from .hooks.options import Config, Options
from .hooks.tenants import Tenants
from .observability import log
from .outcomes import Allowed, Answered, ResponseCheck
from .pipeline import Pipeline
from .request.public import view_of
from .request.raw import RawRequest
from .responses.exchange import Exchange
from .responses.refusals import plain_response


class Enforcer:
    """Picks the tenant's pipeline, has it decide, and tells the log, the telemetry and the hooks."""

    def __init__(self, config: Config, keywords: Mapping[str, Any], *, is_async: bool) -> None:
        self._options = Options.check(keywords, is_async=is_async)
        self._builder = builder_class.get()(self._options, serves_requests=True)
        self._reporter = self._builder.reporter
        self._source: Tenants[Pipeline] | Pipeline
        if callable(config):
            self._source = Tenants(config, self._build_tenant, stop=lambda each: each.components.stop())
        else:
            self._source = Pipeline(self._builder.build(config))

    def decide(self, request: RawRequest) -> Flow[Allowed | Answered]:
        exchange = Exchange(request)
        try:
            source = self._source
            pipeline = source if isinstance(source, Pipeline) else (yield from source.pipeline_for(request))
            outcome = yield from pipeline.decide(exchange, Findings())
        except Exception as error:
            outcome = _plain_refusal(exchange, error)
        if isinstance(outcome, Answered):
            yield from self._reporter.report(request, outcome.decision)
            return (yield from self._with_on_deny(request, outcome))
        if self._reporter.wants_admissions or not outcome.admission.decision.allowed:
            yield from self._reporter.report(request, outcome.context.decision)
        return outcome

    def refuse(self, allowed: Allowed) -> Flow[Answered]:
        """The refusal that replaces the app's response, after a handler's question has failed."""
        return self._take_back(allowed, allowed.context.take_failure())

    def filter(self, allowed: Allowed, check: ResponseCheck, response: Response) -> Flow[Response | Answered]:
        """What to send in place of a response that attribute rules have held back."""
        try:
            return (yield from check.apply(response))
        except Exception as error:
            failure = Failure(error, as_refusal(error), source=allowed.admission.decision.source)
        return (yield from self._take_back(allowed, failure))

    def watch(self, allowed: Allowed) -> Watch:
        """What tells when a WebSocket or an event stream that opens now must be closed."""

        def find_refusal() -> Flow[Decision | None]:
            refusal = yield from allowed.judge.judge_again(allowed)
            if refusal is not None:
                yield from self._reporter.report(allowed.exchange.request, refusal)
            return refusal

        return Watch(find_refusal)

    async def close_async(self) -> None:
        source = self._source
        for pipeline in [source] if isinstance(source, Pipeline) else source.pipelines():
            await pipeline.components.close_async()

    def _build_tenant(self, config: ConfigSource) -> Pipeline:
        return Pipeline(self._builder.build(config), is_tenant=True)

    def _take_back(self, allowed: Allowed, failure: Failure) -> Flow[Answered]:
        """Refuse an admitted request. The refusal's record stands in place of the failed question's."""
        request = allowed.exchange.request
        records = allowed.context.records
        answered = yield from allowed.judge.refuse(allowed, failure)
        is_unreported = failure.record is None or records.take(failure.record)
        yield from records.release()
        if is_unreported:
            yield from self._reporter.report(request, answered.decision)
        return (yield from self._with_on_deny(request, answered))

    def _with_on_deny(self, request: RawRequest, answered: Answered) -> Flow[Answered]:
        if self._options.on_deny is not None and answered.decision.reason not in ANSWERED:
            try:
                response = yield Call(self._options.on_deny, view_of(request), answered.decision)
                if response is not None and not request.is_response(response):
                    raise TypeError("on_deny must return the framework's response, or None")
                answered.replacement = response
            except Exception as error:
                log.failure("on_deny raised or returned no response, so the usual refusal is sent", error)
        return answered


def _plain_refusal(exchange: Exchange, error: Exception) -> Answered:
    """For a request that has no config, or whose refusal could not be made."""
    refused = log.refusal_for(error)
    status, headers = plain_response(refused.reason)
    decision = Findings().decision(
        exchange.request,
        exchange.caller,
        refused.reason,
        refused.detail,
        allowed=False,
        id=exchange.id,
        status=status,
        headers=headers,
    )
    return Answered(decision)
