"""Puts one request to the enforcer that the middleware would build, and keeps all that it learnt."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...enforcer.decision import Decision, Reason
from ...enforcer.permissions.uma import ticket_in
from ...enforcer.pipeline import Pipeline
from ...enforcer.state import EvaluationState
from ...keycloak.errors import AccessDeniedError, InvalidTokenError
from ...keycloak.token_endpoint import authorize
from ...keycloak.wire import is_rpt
from ...runtime.flows import run
from ..console import BadInput, Unreachable
from ..subject import Subject
from .callers import Callers
from .probe import Probe

if TYPE_CHECKING:
    from ...pdp import Evaluation


@dataclass(frozen=True, slots=True)
class Result:
    state: EvaluationState
    decision: Decision
    evaluations: tuple["Evaluation", ...]
    """Only a realm file gives them."""
    after_ticket: Decision | None = None
    """The answer to the RPT that a UMA challenge's ticket was exchanged for, if the server gave one."""

    @property
    def was_challenged(self) -> bool:
        return self.decision.reason == Reason.PERMISSION_REQUIRED

    @property
    def in_the_end(self) -> Decision:
        return self.after_ticket or self.decision


class Trial:
    def __init__(self, subject: Subject) -> None:
        self._pdp = subject.pdp
        self._pipeline = Pipeline(subject.settings_to_run, subject.options)
        self._realm = self._pipeline.components.realm
        self.callers = Callers(subject, self._realm)

    def run(self, probe: Probe, token: str | None) -> Result:
        if token and any(name.lower() == "authorization" for name, _ in probe.headers):
            raise BadInput("give a user, a token or an Authorization header, but only one of them")
        earlier = self._evaluations()
        state, decision = self._decide(probe, token)
        after_ticket = None
        if decision.reason == Reason.PERMISSION_REQUIRED and (rpt := self._exchange(state, decision)):
            after_ticket = self._decide(probe, rpt)[1]
        new = tuple(each for each in self._evaluations() if not any(each is old for old in earlier))
        return Result(state, decision, new, after_ticket)

    def failure_to_decide(self, decision: Decision) -> BadInput | None:
        """Such a refusal says nothing about the policy."""
        if decision.reason == Reason.SERVER_UNAVAILABLE:
            return (Unreachable if self._pdp is None else BadInput)(decision.detail)
        return BadInput(decision.detail) if decision.reason == Reason.CREDENTIALS_REFUSED else None

    def _decide(self, probe: Probe, token: str | None) -> tuple[EvaluationState, Decision]:
        authorization, state = run(self._pipeline.decide(probe.request(token)))
        return state, authorization.decision

    def _exchange(self, state: EvaluationState, challenge: Decision) -> str | None:
        """As a client would, except that no request for access is left with the resource's owner."""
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

    def _evaluations(self) -> tuple["Evaluation", ...]:
        return () if self._pdp is None else self._pdp.evaluations
