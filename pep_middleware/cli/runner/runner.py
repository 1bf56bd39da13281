"""Runs one request, or a handler's question, through the enforcer that the middleware would build."""

from contextlib import suppress
from dataclasses import dataclass, replace

from ...attributes.responses import ResponseFilter
from ...config.loading import Settings
from ...enforcer.admissions.admission import Findings
from ...enforcer.components import Components
from ...enforcer.context import AuthorizationContext
from ...enforcer.context.errors import PermissionDeniedError
from ...enforcer.context.standalone import context_without_request
from ...enforcer.decision import Decision, Reason, Refused, as_refusal, new_id
from ...enforcer.observability.reporter import Reporter
from ...enforcer.outcomes import Allowed
from ...enforcer.permissions.uma import ticket_in
from ...enforcer.pipeline import Pipeline
from ...enforcer.responses.exchange import Exchange
from ...enforcer.responses.refusals import RESPONSES
from ...enforcer.tokens.caller import Anonymous
from ...enforcer.tokens.token import Token
from ...keycloak.errors import AccessDeniedError, InvalidTokenError, KeycloakError
from ...keycloak.token_endpoint import authorize
from ...keycloak.wire import is_rpt
from ...pdp import Evaluation
from ...runtime.flows import Flow, done, run
from ...runtime.scheduler import Scheduler
from ..console import BadInput, Unreachable
from ..inputs import Inputs
from .question_spec import QuestionSpec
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
    question: QuestionSpec | None = None
    admission: Decision | None = None
    """The decision on the request, if `decision` is that on its handler's question."""

    @property
    def was_challenged(self) -> bool:
        return self.decision.reason == Reason.PERMISSION_REQUIRED

    @property
    def final(self) -> Decision:
        return self.after_ticket or self.decision


class _LastRecord(Reporter):
    """Keeps a question's record, and logs nothing."""

    wants_admissions = True
    record: Decision | None = None

    def __init__(self) -> None:
        super().__init__(None, None)

    def report(self, request: object, decision: Decision, start_task: object = None) -> Flow[None]:
        self.record = decision
        return done(None)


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

    def run(
        self, spec: RequestSpec | None, token: str | None, question: QuestionSpec | None = None
    ) -> Result:
        """Decide a request and then its handler's question. Either may be missing."""
        if token and spec and any(name.lower() == "authorization" for name, _ in spec.headers):
            raise BadInput("give a user, a token or an Authorization header, but only one of them")
        earlier = self._evaluations()
        if self._sync is not None:
            run(self._sync.catch_up())  # A worker would have its copy by now.
        result = _decide(self._pipeline, spec, token, question)
        sources = {each.source for each in (result.admission, result.decision) if each}
        if "local" in sources and self._for_the_votes is not None:
            _decide(self._for_the_votes, spec, token, question)  # Only the PDP records each vote.
        after_ticket = None
        if result.was_challenged and (rpt := self._exchange(result)):
            after_ticket = _decide(self._pipeline, spec, rpt, question).decision
        new = tuple(each for each in self._evaluations() if not any(each is old for old in earlier))
        return replace(result, evaluations=new, after_ticket=after_ticket, question=question)

    def failure_to_decide(self, decision: Decision) -> BadInput | None:
        """The error to end with if a refusal came from a failure, and so says nothing about the policy."""
        if decision.reason == Reason.SERVER_UNAVAILABLE:
            return (Unreachable if self._pdp is None else BadInput)(decision.detail)
        return BadInput(decision.detail) if decision.reason == Reason.CREDENTIALS_REFUSED else None

    def _build(self, settings: Settings) -> Pipeline:
        operations = settings.operations.model_copy(update={"log_claim_values": True})
        settings = replace(settings, operations=operations)
        return Pipeline(Components(settings, self._options, reporter=_LastRecord(), scheduler=Scheduler()))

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


def _decide(
    pipeline: Pipeline, spec: RequestSpec | None, token: str | None, question: QuestionSpec | None
) -> Result:
    with pipeline.components.epoch.change():
        pass  # A cached admission would leave no findings.
    if spec is None:
        assert question is not None
        return _decide_without_request(pipeline.components, token, question)
    exchange = Exchange(spec.request(token))
    findings = Findings()
    outcome = run(pipeline.decide(exchange, findings))
    mount_point = exchange.request.mount_point()
    if not isinstance(outcome, Allowed):
        return Result(findings, outcome.decision, exchange.caller.token, mount_point)
    context = outcome.context
    result = Result(findings, context.decision, exchange.caller.token, mount_point, outcome.admission.filters)
    if question is None or not context.decision.allowed:
        return result
    decision = _require(pipeline.components, context, question)
    if context.failures:
        decision = run(pipeline.refuse(outcome, context.take_failure())).decision
    return replace(result, decision=decision, admission=context.decision)


def _decide_without_request(components: Components, raw: str | None, question: QuestionSpec) -> Result:
    """As a `PolicyEnforcer` does."""
    if raw is None:
        return _refused(Anonymous().refusal())
    try:
        context = run(context_without_request(components, raw))
        token = run(components.verifier.verify(raw))
    except InvalidTokenError as error:
        return _refused(Refused(Reason.INVALID_TOKEN, error.log_message))
    except (KeycloakError, Refused) as error:
        return _refused(as_refusal(error))
    return Result(Findings(), _require(components, context, question), token, "")


def _require(components: Components, context: AuthorizationContext, question: QuestionSpec) -> Decision:
    if components.is_disabled:
        reason = Reason.ENFORCEMENT_DISABLED.value
        return replace(context.decision, reason=reason, detail="enforcement is DISABLED, so nothing is asked")
    with suppress(PermissionDeniedError, KeycloakError):  # The record tells.
        context.require(question.resource, question.scope, claims=question.claims)
    reporter = components.reporter
    assert isinstance(reporter, _LastRecord)
    assert reporter.record is not None
    return reporter.record


def _refused(refused: Refused) -> Result:
    decision = Decision(
        id=new_id(),
        allowed=False,
        reason=refused.reason.value,
        detail=refused.detail,
        source="config",
        method="",
        path="",
        status=RESPONSES[refused.reason][0],
    )
    return Result(Findings(), decision, None, "")
