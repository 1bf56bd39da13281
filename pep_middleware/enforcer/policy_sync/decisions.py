"""The decision source that asks the local copy first."""

from collections.abc import Sequence
from dataclasses import replace

from ...engine.request import PolicyError
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..observability import log
from ..paths.matcher import Requirement
from ..permissions.matching import PushedClaims
from ..permissions.source import DecisionSource, Grant, Question
from ..tokens.token import Token
from .comparison import LocalDecision
from .evaluation import Evaluator
from .sync import Sync


class LocalDecisions:
    """Serves one epoch. With None for that, the copy is not in use.

    It passes on to `server` whatever the copy cannot answer for certain. Tickets always come from there.
    """

    def __init__(self, sync: Sync, epoch: object | None, server: DecisionSource) -> None:
        self._sync = sync
        self._epoch = epoch
        self._server = server
        self.everything = server.everything
        self.ticket = server.ticket

    def decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[Grant]:
        (local,) = self._locally(token, [(resources, claims)], requirement)
        if isinstance(local, Grant):
            return local
        return replace((yield from self._server.decide(token, resources, requirement, claims)), note=local)

    def decide_each(
        self, token: Token, questions: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        local = self._locally(token, [((resource,), claims) for resource, claims in questions], requirement)
        rest = [question for question, found in zip(questions, local, strict=True) if isinstance(found, str)]
        asked = iter((yield from self._server.decide_each(token, rest, requirement)))
        return [replace(next(asked), note=found) if isinstance(found, str) else found for found in local]

    def _locally(
        self,
        token: Token,
        questions: Sequence[tuple[Sequence[Resource], PushedClaims]],
        requirement: Requirement,
    ) -> list[Grant | str]:
        """For each question the copy's grant, or why the server must be asked."""
        sync = self._sync
        now, expires = sync.realm.now(), sync.copy.usable_until
        if now >= expires:
            cause = sync.refresher.last_failure or "there is no recent read of the settings"
            return [cause for _ in questions]
        try:
            evaluator = sync.copy.evaluator(token, requirement.scopes, now)
        except Exception as error:
            cause = _cause(error)
            return [cause for _ in questions]
        found: list[Grant | str] = []
        for resources, claims in questions:
            try:
                question = LocalDecision(token, resources, requirement, claims, expires)
                found.append(self._decide(evaluator, question, now))
            except Exception as error:
                found.append(_cause(error))
        return found

    def _decide(self, evaluator: Evaluator, question: LocalDecision, now: float) -> Grant:
        copy, expires = self._sync.copy, question.until
        for resource in question.resources:
            if (cause := copy.disputed.get(resource.id)) is not None:
                raise PolicyError(cause)
        answer = evaluator.answer(question.resources, question.claims)
        if not self._sync.epoch.is_still(self._epoch):
            raise PolicyError("the copy changed during the request")
        self._sync.comparison.note(question)
        if "time" in answer.policy_types:
            expires = min(expires, int(now) + 1)
        return Grant(answer.permissions, "local", expires, note="; ".join(answer.denials))


def _cause(error: Exception) -> str:
    if isinstance(error, PolicyError):
        return str(error)
    if isinstance(error, RecursionError):
        return "the policies are nested too deeply, or in a cycle"
    log.failure("a local decision failed, so Keycloak is asked", error)
    return f"{type(error).__name__} was raised"
