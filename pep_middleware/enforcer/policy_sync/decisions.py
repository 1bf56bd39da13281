"""The decision source that asks the local copy first."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...engine.request import PolicyError
from ...keycloak.values import Resource
from ...runtime.flows import Call, Flow
from ..observability import log
from ..paths.matcher import Requirement
from ..permissions.source import DecisionSource, Grant, Question
from ..resources.resolver import Resolver
from ..state import PushedClaims
from ..tokens.verifier import Token
from . import comparison
from .evaluation import Evaluator
from .sync import Sync

_MANY = 200  # More questions than this would hold up the event loop.


class LocalDecisions:
    """Serves one request, whose resources came from `resolver`.

    It passes on to `server` whatever the copy cannot answer for certain. Tickets always come from there.
    """

    def __init__(self, sync: Sync, resolver: Resolver, server: DecisionSource) -> None:
        self._sync = sync
        self._resolver = resolver
        self._server = server
        self.query, self.ticket = server.query, server.ticket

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
        arguments = token, (((resource,), claims) for resource, claims in questions), requirement
        local: list[Grant | str] = (
            (yield Call(self._locally, *arguments)) if len(questions) > _MANY else self._locally(*arguments)
        )
        rest = [question for question, found in zip(questions, local, strict=True) if isinstance(found, str)]
        asked = iter((yield from self._server.decide_each(token, rest, requirement)))
        return [replace(next(asked), note=found) if isinstance(found, str) else found for found in local]

    def _locally(
        self,
        token: Token,
        questions: Iterable[tuple[Sequence[Resource], PushedClaims]],
        requirement: Requirement,
    ) -> list[Grant | str]:
        """For each question the copy's grant, or why the server must be asked."""
        sync = self._sync
        now, expires = sync.realm.now(), sync.copy.usable_until
        if now >= expires:
            return [
                sync.refresher.last_failure or "there is no recent read of the settings" for _ in questions
            ]
        try:
            evaluator = sync.copy.evaluator(token, requirement.scopes, now)
        except Exception as error:
            cause = _cause(error)
            return [cause for _ in questions]
        found: list[Grant | str] = []
        for resources, claims in questions:
            try:
                question = comparison.Question(token, resources, requirement, claims, expires)
                found.append(self._decide(evaluator, question, now))
            except Exception as error:
                found.append(_cause(error))
        return found

    def _decide(self, evaluator: Evaluator, question: comparison.Question, now: float) -> Grant:
        copy, expires = self._sync.copy, question.until
        for resource in question.resources:
            if (cause := copy.disputed.get(resource.id)) is not None:
                raise PolicyError(cause)
        answer = evaluator.answer(question.resources, question.claims)
        if copy.resolver is not self._resolver:
            raise PolicyError("the copy changed during the request")
        self._sync.comparison.note(question)
        if "time" in answer.policy_types:
            expires = min(expires, int(now) + 1)
        return Grant(
            answer.permissions, "local", expires, "; ".join(answer.denials), answer.is_for_any_holder
        )


def _cause(error: Exception) -> str:
    if isinstance(error, PolicyError):
        return str(error)
    if isinstance(error, RecursionError):
        return "the policies are nested too deeply, or in a cycle"
    log.failure("a local decision failed, so Keycloak is asked", error)
    return f"{type(error).__name__} was raised"
