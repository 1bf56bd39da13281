"""Runs one request through the enforcer that the middleware would build."""

from dataclasses import dataclass, replace

from ...enforcer.decision import Decision, Reason
from ...enforcer.permissions.uma import ticket_in
from ...enforcer.pipeline import Pipeline
from ...enforcer.state import EvaluationState
from ...keycloak.errors import AccessDeniedError, InvalidTokenError
from ...keycloak.token_endpoint import authorize
from ...keycloak.wire import is_rpt
from ...pdp import Evaluation
from ...runtime.flows import run
from ..console import BadInput, Unreachable
from ..inputs import Inputs
from .request_spec import RequestSpec
from .users import UserTokens


@dataclass(frozen=True, slots=True)
class Result:
    """A decision, and all that the enforcer learnt on the way to it."""

    state: EvaluationState
    decision: Decision
    evaluations: tuple[Evaluation, ...]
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
        self._pipeline = Pipeline(settings := inputs.settings_to_run, inputs.options)
        unsynced = replace(
            settings, enforcement=settings.enforcement.model_copy(update={"policy_sync": None})
        )
        self._for_the_votes = (
            Pipeline(unsynced, inputs.options) if self._pdp and self._pipeline.components.sync else None
        )
        self._realm = self._pipeline.components.realm
        self.tokens = UserTokens(inputs, self._realm)

    def run(self, spec: RequestSpec, token: str | None) -> Result:
        if token and any(name.lower() == "authorization" for name, _ in spec.headers):
            raise BadInput("give a user, a token or an Authorization header, but only one of them")
        earlier = self._evaluations()
        if (sync := self._pipeline.components.sync) is not None:
            run(sync.catch_up())  # A worker would have its copy by now.
        state, decision = self._decide(spec, token)
        if decision.source == "local" and self._for_the_votes is not None:
            run(self._for_the_votes.decide(spec.request(token)))  # Only the PDP records each vote.
        after_ticket = None
        if decision.reason == Reason.PERMISSION_REQUIRED and (rpt := self._exchange(state, decision)):
            after_ticket = self._decide(spec, rpt)[1]
        new = tuple(each for each in self._evaluations() if not any(each is old for old in earlier))
        return Result(state, decision, new, after_ticket)

    def failure_to_decide(self, decision: Decision) -> BadInput | None:
        """The error to end with if a refusal came from a failure, and so says nothing about the policy."""
        if decision.reason == Reason.SERVER_UNAVAILABLE:
            return (Unreachable if self._pdp is None else BadInput)(decision.detail)
        return BadInput(decision.detail) if decision.reason == Reason.CREDENTIALS_REFUSED else None

    def _decide(self, spec: RequestSpec, token: str | None) -> tuple[EvaluationState, Decision]:
        authorization, state = run(self._pipeline.decide(spec.request(token)))
        return state, authorization.decision

    def _exchange(self, state: EvaluationState, challenge: Decision) -> str | None:
        """Exchange a challenge's ticket for an RPT, without leaving a request for the resource's owner."""
        assert state.token is not None
        if is_rpt(state.token.raw):
            return None
        ticket = ticket_in(challenge.headers)
        try:
            tokens = run(authorize(self._realm, state.token.raw, ticket=ticket, submit_request=False))
        except (AccessDeniedError, InvalidTokenError):
            return None
        except ValueError as error:
            raise BadInput(f"the ticket cannot be exchanged: {error}") from None
        return tokens.access_token

    def _evaluations(self) -> tuple[Evaluation, ...]:
        return () if self._pdp is None else self._pdp.evaluations
