"""Answering a handler's questions, with as few calls as they allow."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

from ...keycloak.errors import without_tokens
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry, LruCache
from ...runtime.flows import Flow
from ..decision import Reason
from ..observability.log import logger
from ..paths.matcher import AccessLevel, Requirement
from ..permissions.matching import grants
from ..permissions.source import Grant, Question, SourceFor, claims_key
from ..resources.resolver import Resolver
from ..state import PushedClaims
from ..tokens.sessions import Sessions
from ..tokens.verifier import Token

_MAX_WARNED, _MAX_LINES = 20_000, 10


class Answer(NamedTuple):
    """`reason` is `GRANTED`, or why not. `note` ends a sentence about the question."""

    reason: Reason
    note: str = ""
    source: str = "config"
    resource: Resource | None = None


def requirement_for(scope: str | None) -> Requirement:
    return Requirement(AccessLevel.PERMISSION, () if scope is None else (scope,))


class Answers:
    """Finds the resources that names stand for, and has a decision source decide on each.

    An RPT's own permissions are not used: they may have been granted for other claims.
    """

    def __init__(
        self, current_resolver: Callable[[], CacheEntry[Resolver]], source_for: SourceFor, sessions: Sessions
    ) -> None:
        self._current_resolver = current_resolver
        self._source_for = source_for
        self._sessions = sessions
        self._warned: LruCache[bool] = LruCache(_MAX_WARNED)

    def find(self, name: str, scope: str | None) -> Flow[Resource | Answer]:
        """The resource that a name or an id stands for, or the denial if none has the scope."""
        return (yield from self._find_all(self._current_resolver().value, [name], scope))[name]

    def to(
        self, token: Token, scope: str | None, asked: Sequence[tuple[str, PushedClaims]]
    ) -> Flow[list[Answer]]:
        """The answer for each resource and its claims. Equal questions are asked once."""
        resolver, requirement = self._current_resolver().value, requirement_for(scope)
        found = yield from self._find_all(resolver, list({name: None for name, _ in asked}), scope)
        questions: dict[Hashable, Question] = {}
        keys: list[Hashable] = []
        for name, claims in asked:
            if isinstance(resource := found[name], Resource):
                keys.append(key := (resource.id, claims_key(claims)))
                questions[key] = resource, claims
            else:
                keys.append(name)
        decided = yield from self._decide(resolver, token, list(questions.values()), requirement)
        answers: dict[Hashable, Answer] = {
            name: each for name, each in found.items() if isinstance(each, Answer)
        }
        for (each, (resource, _)), grant in zip(questions.items(), decided, strict=True):
            reason = Reason.GRANTED if grants(grant.permissions, resource, requirement) else Reason.DENIED
            answers[each] = Answer(
                reason, grant.note if grant.source == "local" else "", grant.source, resource
            )
        return [answers[key] for key in keys]

    def _decide(
        self, resolver: Resolver, token: Token, questions: list[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        source = self._source_for(resolver)
        if len(questions) == 1:  # Unlike a list, it joins equal calls under way, and uses the shared cache.
            ((resource, claims),) = questions
            decided = [(yield from source.decide(token, [resource], requirement, claims))]
        else:
            decided = yield from source.decide_each(token, questions, requirement)
        if any(grant.source == "local" for grant in decided):  # Only the server would notice a dead session.
            yield from self._sessions.confirm(token, [questions[0][0]])
        return decided

    def _find_all(
        self, resolver: Resolver, names: list[str], scope: str | None
    ) -> Flow[dict[str, Resource | Answer]]:
        found: dict[str, Resource | Answer] = {}
        for name, resources in (yield from resolver.names.resources_for(names)).items():
            if len(resources) != 1:
                ambiguous = "several users have a resource of that name, so ask by its id"
                note = ambiguous if resources else "there is no resource of that name or id"
                found[name] = Answer(Reason.RESOURCE_NOT_FOUND, note)
                continue
            found[name] = resource = resources[0]
            if scope is not None and scope not in resource.scopes:
                found[name] = resource = (yield from resolver.with_inherited_scopes(resource)).value
                if scope not in resource.scopes:
                    found[name] = Answer(Reason.SCOPE_NOT_FOUND, f"it has no scope {scope!r}")
        self._warn_once(found)
        return found

    def _warn_once(self, found: Mapping[str, Resource | Answer]) -> None:
        """`can` and `select` would otherwise hide a typo. A long list of missing records gets few lines."""
        missing = ((name[:255], each.note[:300]) for name, each in found.items() if isinstance(each, Answer))
        new = [key for key in missing if not self._warned.get(key)]
        for key in new:
            self._warned.put(key, True)
        for name, note in new[:_MAX_LINES]:
            logger.warning("a handler asks about %r, which is denied to all: %s", without_tokens(name), note)
        if len(new) > _MAX_LINES:
            logger.warning("the same holds for %d more items of that list", len(new) - _MAX_LINES)
