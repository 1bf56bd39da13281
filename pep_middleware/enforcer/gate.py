"""What an adapter drives: a request goes in, and an admission or a refusal comes out."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from ..attributes.errors import UnjudgeableError
from ..attributes.replies import Response, filter_response, needs_filtering
from ..config.errors import ConfigError
from ..config.extras import needs_extra
from ..config.loading import load
from ..config.sources import ConfigSource
from ..runtime.flows import Call, Flow
from .attribute_rules.requests import headers_for_the_app
from .context import AuthorizationContext
from .decision import ANSWERED, Decision, Reason, Refused
from .enforcer import Enforcer
from .observability import log
from .options import Config, Keywords, Options
from .request.base import Request
from .request.values import LARGE_BODY
from .responses.refusals import plain_answer, render
from .state import EvaluationState, as_refusal
from .tenants import Tenants


@dataclass(frozen=True, slots=True)
class Refusal:
    decision: Decision
    replacement: Any
    """The framework's response, if `on_deny` gave one."""
    page: bytes | None

    def render(self) -> tuple[int, list[tuple[str, str]], bytes]:
        return render(self.decision, self.page)


class Gate:
    def __init__(self, config: Config, keywords: Keywords, *, is_async: bool) -> None:
        self._options = options = Options.check(keywords, is_async=is_async)
        self._record = _telemetry() if options.telemetry else None
        self._source = source = Tenants(config, self._build) if callable(config) else self._build(config)
        is_watched = options.telemetry or options.on_decision is not None
        self._repeater = source if isinstance(source, Enforcer) and not is_watched else None

    def repeat(self, path: str, caller: Hashable) -> AuthorizationContext | None:
        """The warm path: admits a request just like one that was admitted on facts that still hold.

        `caller` must hold all else that such a decision reads: method, mount point, `Authorization`, `Origin`
        and, with an origin, `Host` and scheme.
        """
        enforcer = self._repeater
        if enforcer is None or (admission := enforcer.recall(path, caller)) is None or log.wants_admissions():
            return None
        return AuthorizationContext(
            enforcer,
            admission.decision,
            admission.token,
            admission.resources,
            admission.namesakes,
            None,
            path,
        )

    def check(self, request: Request, caller: Hashable | None) -> Flow[AuthorizationContext | Refusal]:
        """Only a context admits the request."""
        case, source = EvaluationState(request), self._source
        try:
            enforcer = source if isinstance(source, Enforcer) else (yield from source.enforcer_for(request))
            decision = yield from enforcer.decide(case, caller if self._repeater else None)
        except Exception as error:
            refused = as_refusal(error)
            log.cause(refused)
            decision = case.refuse(refused, *plain_answer(refused.reason))
        yield from self._report(request, decision)
        if decision.allowed is True or decision.dry_run is True:
            return AuthorizationContext(
                enforcer, decision, case.token, case.resources, case.namesakes, case, None
            )
        return Refusal(decision, (yield from self._replacement(request, decision)), case.page)

    def headers_for_the_app(self, context: AuthorizationContext) -> dict[str, str | None]:
        """For a context that filters: the request headers to replace, or with None to remove."""
        assert context._case is not None
        context._case.if_none_match = context._case.request._header("if-none-match")
        return headers_for_the_app(context._case.request, context._case.readings)

    def holds_back(
        self, context: AuthorizationContext, status: int, headers: Iterable[tuple[str, str]]
    ) -> bool:
        """For a context that filters: whether a response that starts so must go through `filter`."""
        assert context._case is not None
        return needs_filtering(context._case.readings, status, headers)

    def filter(self, context: AuthorizationContext, response: Response) -> Flow[Response | Refusal]:
        """What to send in place of a response that was held back."""
        case = context._case
        assert case is not None
        arguments = response, case.readings, case.request.method, case.if_none_match
        is_small = len(response.body) < LARGE_BODY and all(
            name.lower() != "content-encoding" for name, _ in response.headers
        )
        try:
            filtered: Response = (
                filter_response(*arguments) if is_small else (yield Call(filter_response, *arguments))
            )
        except UnjudgeableError as error:
            refused = Refused(Reason.UNFILTERABLE_RESPONSE, f"the app's response was withheld: {error}")
            decision = context._enforcer.refuse(case, refused)
        except Exception as error:
            decision = context._enforcer.refuse(case, error)
        else:
            return filtered
        yield from self._report(case.request, decision)
        return Refusal(decision, (yield from self._replacement(case.request, decision)), case.page)

    async def close_async(self) -> None:
        source = self._source
        for enforcer in [source] if isinstance(source, Enforcer) else source.enforcers():
            await enforcer.close_async()

    def _build(self, config: ConfigSource) -> Enforcer:
        return Enforcer(load(config, self._options.claim_providers or {}), self._options)

    def _report(self, request: Request, decision: Decision) -> Flow[None]:
        log.decision(decision)
        try:
            if self._record is not None:
                self._record(decision)
            if self._options.on_decision is not None:
                yield Call(self._options.on_decision, request, decision)
        except Exception as error:
            log.failure("a decision could not be reported", error)

    def _replacement(self, request: Request, decision: Decision) -> Flow[Any]:
        if self._options.on_deny is None or decision.reason in ANSWERED:
            return None
        try:
            response = yield Call(self._options.on_deny, request, decision)
            if response is not None and not request._is_response(response):
                raise TypeError("on_deny must return the framework's response, or None")
            return response
        except Exception as error:
            log.failure("on_deny raised or returned no response, so the usual refusal is sent", error)
            return None


def _telemetry() -> Callable[[Decision], None]:
    try:
        from .observability.telemetry import Telemetry
    except ImportError:
        raise ConfigError(f"telemetry {needs_extra('opentelemetry')}") from None
    return Telemetry().record
