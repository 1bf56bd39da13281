"""What an adapter drives: a request goes in, and an admission or a refusal comes out."""

from dataclasses import dataclass
from typing import Any

from ..client._flows import Call, Flow
from ..config.loading import load
from ..config.sources import ConfigSource
from . import log
from .answers import plain_answer
from .case import Case, as_refusal
from .context import AuthorizationContext
from .decision import Decision, Reason
from .enforcer import Enforcer
from .options import Config, Keywords, Options
from .request import Request
from .tenants import Tenants


@dataclass(frozen=True, slots=True)
class Refusal:
    decision: Decision
    replacement: Any = None
    """The framework's response, if `on_deny` gave one."""


class Gate:
    def __init__(self, config: Config, keywords: Keywords, *, is_async: bool) -> None:
        self._options = Options.check(keywords, is_async=is_async)
        self._source = Tenants(config, self._build) if callable(config) else self._build(config)

    def check(self, request: Request) -> Flow[AuthorizationContext | Refusal]:
        """Only a context admits the request."""
        case, source = Case(request), self._source
        try:
            enforcer = source if isinstance(source, Enforcer) else (yield from source.enforcer_for(request))
            decision = yield from enforcer.decide(case)
        except Exception as error:
            refused = as_refusal(error)
            log.cause(refused)
            decision = case.refuse(refused, *plain_answer(refused.reason))
        log.decision(decision)
        if decision.allowed is True:
            return AuthorizationContext(enforcer, decision, case.token, case.claims)
        return Refusal(decision, (yield from self._replacement(request, decision)))

    async def close_async(self) -> None:
        source = self._source
        for enforcer in [source] if isinstance(source, Enforcer) else source.enforcers():
            await enforcer.close_async()

    def _build(self, config: ConfigSource) -> Enforcer:
        return Enforcer(load(config, self._options.claim_providers or {}), self._options)

    def _replacement(self, request: Request, decision: Decision) -> Flow[Any]:
        if self._options.on_deny is None or decision.reason == Reason.PREFLIGHT:
            return None
        try:
            response = yield Call(self._options.on_deny, request, decision)
            if response is not None and not request._is_response(response):
                raise TypeError("on_deny must return the framework's response, or None")
            return response
        except Exception as error:
            log.failure("on_deny raised or returned no response, so the usual refusal is sent", error)
            return None
