"""Runs one request through the enforcer that the middleware would build."""

from dataclasses import dataclass, replace

from ...attributes.responses import ResponseFilter
from ...config.loading import Settings
from ...enforcer.admissions.admission import Findings
from ...enforcer.components import Components
from ...enforcer.decision import Decision, Reason
from ...enforcer.outcomes import Allowed
from ...enforcer.permissions.uma import ticket_in
from ...enforcer.pipeline import Pipeline
from ...enforcer.responses.exchange import Exchange
from ...enforcer.tokens.token import Token
from ...keycloak.errors import AccessDeniedError, InvalidTokenError
from ...keycloak.token_endpoint import authorize
from ...keycloak.wire import is_rpt
from ...pdp import Evaluation
from ...runtime.flows import run
from ...runtime.scheduler import Scheduler
from ..console import BadInput, Unreachable
from ..inputs import Inputs
from .request_spec import RequestSpec
from .users import UserTokens


@dataclass(frozen=True, slots=True)
class Result:
    """A decision, and all that the enforcer learnt on the way to it."""

    findings: Findings
    decision: Decision
    token: Token | None
    mount_point: str
    filters: tuple[ResponseFilter, ...] = ()
    evaluations: tuple[Evaluation, ...] = ()
    """The policy evaluations. Only a realm file gives them."""
    after_ticket: Decision | None = None
    """The answer to the RPT that a UMA challenge's ticket was exchanged for, if the server gave one."""

    @property
    def was_challenged(self) -> bool:
        return self.decision.reason == Reason.PERMISSION_REQUIRED

    @property
    def final(self) -> Decision:
        return self.after_ticket or self.decision


class Runner:
    def __init__(self, inputs: Inputs) -> None:
        self._pdp = inputs.pdp
        self._options = inputs.options
        settings = inputs.settings_to_run
        self._pipeline = self._build(settings)
        self._sync = self._pipeline.components.sync if settings.enforcement.policy_sync else None
        self._for_the_votes = None
        if self._pdp is not None and self._sync is not None:
            enforcement = settings.enforcement.model_copy(update={"policy_sync": None})
            self._for_the_votes = self._build(replace(settings, enforcement=enforcement))
        self._realm = self._pipeline.components.realm
        self.tokens = UserTokens(inputs, self._realm)

    def run(self, spec: RequestSpec, token: str | None) -> Result:
        if token and any(name.lower() == "authorization" for name, _ in spec.headers):
            raise BadInput("give a user, a token or an Authorization header, but only one of them")
        earlier = self._evaluations()
        if self._sync is not None:
            run(self._sync.catch_up())  # A worker would have its copy by now.
        result = _decide(self._pipeline, spec, token)
        if result.decision.source == "local" and self._for_the_votes is not None:
            _decide(self._for_the_votes, spec, token)  # Only the PDP records each vote.
        after_ticket = None
        if result.was_challenged and (rpt := self._exchange(result)):
            after_ticket = _decide(self._pipeline, spec, rpt).decision
        new = tuple(each for each in self._evaluations() if not any(each is old for old in earlier))
        return replace(result, evaluations=new, after_ticket=after_ticket)

    def failure_to_decide(self, decision: Decision) -> BadInput | None:
        """The error to end with if a refusal came from a failure, and so says nothing about the policy."""
        if decision.reason == Reason.SERVER_UNAVAILABLE:
            return (Unreachable if self._pdp is None else BadInput)(decision.detail)
        return BadInput(decision.detail) if decision.reason == Reason.CREDENTIALS_REFUSED else None

    def _build(self, settings: Settings) -> Pipeline:
        return Pipeline(Components(settings, self._options, scheduler=Scheduler()))

    def _exchange(self, result: Result) -> str | None:
        """Exchange a challenge's ticket for an RPT, without leaving a request for the resource's owner."""
        assert result.token is not None
        if is_rpt(result.token.raw):
            return None
        ticket = ticket_in(result.decision.headers)
        try:
            tokens = run(authorize(self._realm, result.token.raw, ticket=ticket, submit_request=False))
        except (AccessDeniedError, InvalidTokenError):
            return None
        except ValueError as error:
            raise BadInput(f"the ticket cannot be exchanged: {error}") from None
        return tokens.access_token

    def _evaluations(self) -> tuple[Evaluation, ...]:
        return () if self._pdp is None else self._pdp.evaluations


def _decide(pipeline: Pipeline, spec: RequestSpec, token: str | None) -> Result:
    exchange = Exchange(spec.request(token))
    findings = Findings()
    with pipeline.components.epoch.change():
        pass  # A cached admission would leave no findings.
    outcome = run(pipeline.decide(exchange, findings))
    mount_point = exchange.request.mount_point()
    if isinstance(outcome, Allowed):
        return Result(
            findings, outcome.context.decision, exchange.caller.token, mount_point, outcome.admission.filters
        )
    return Result(findings, outcome.decision, exchange.caller.token, mount_point)
