"""Checks of the questions that an app's guards will ask."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...config.errors import Problem, nearest
from ...config.loading import Settings
from ...engine.settings import AuthorizationSettings
from ...keycloak.values import Resource
from ..apps.loading import App
from ..apps.mcp_servers import McpNames
from ..apps.questions import AppQuestion
from .claims import ClaimNames, claims_configured, claims_read
from .coverage import RouteAccess
from .typos import meant_name

_SIMILAR = 0.75


@dataclass(frozen=True, slots=True, kw_only=True)
class ServerFacts:
    """What the server says about an app's questions."""

    own: Sequence[Resource]
    """The resource server's own resources."""
    meant: Mapping[str, Sequence[Resource]]
    """For each name or id that is asked about, the resources that it may mean, with inherited scopes."""
    policies: AuthorizationSettings | None
    """None if they may not be read."""


class QuestionCheck:
    """`facts` is None if the server was not asked."""

    def __init__(self, settings: Settings, app: App, facts: ServerFacts | None) -> None:
        self._questions = app.questions
        self._mcp_names = app.mcp_names
        self._source = f"app {app.name}"
        self._facts = facts
        self._configured = claims_configured(settings)

    def problems(self, routes: Sequence[RouteAccess]) -> list[Problem]:
        problems = [Problem(each.route.fault, source=self._source) for each in routes if each.route.fault]
        for question in self._questions:
            if self._facts is not None:
                problems += [
                    Problem(each, source=self._source) for each in self._typos(question, self._facts)
                ]
            if question.is_about_rows:
                problems += self._on_paths(question.resource, routes)
        for names in self._mcp_names:
            problems += self._not_served(names)
        return list(dict.fromkeys(problems))

    def _not_served(self, names: McpNames) -> Iterator[Problem]:
        """An entry for nothing does no harm by itself. It is a typo if something else lacks one."""
        hidden = names.served - names.listed
        for name in sorted(names.listed - names.served):
            if close := meant_name(name, hidden):
                fix = f"the nearest is {close!r}"
            elif hidden:
                fix = f"there is no entry for {_listed(hidden)}"
            else:
                fix = f"remove it, unless the app adds that {names.kind} later"
            fault = f"McpGuard lists the {names.kind} {name!r}, which the server does not have"
            yield Problem(f"{fault}; {fix}", source=self._source, is_advice=not hidden)

    def _typos(self, question: AppQuestion, facts: ServerFacts) -> Iterator[str]:
        resources = facts.meant[question.resource]
        asks = f"{question.guard} asks about {question.resource!r}"
        if not resources:
            close = meant_name(question.resource, (each.name for each in facts.own))
            fix = f"the nearest is {close!r}" if close else "create it"
            yield f"{asks}, but there is no such resource, so everyone is denied; {fix}"
        elif len(resources) > 1:
            yield f"{asks}, but several users have such a resource, so everyone is denied; ask by its id"
        elif question.scope is not None and question.scope not in resources[0].scopes:
            close = meant_name(question.scope, resources[0].scopes)
            fix = f"the nearest is {close!r}" if close else "add it to the resource"
            yield f"{asks}, which has no scope {question.scope!r}, so everyone is denied; {fix}"
        elif question.claim_names:
            yield from self._misspelt_claims(question, question.claim_names)

    def _misspelt_claims(self, question: AppQuestion, pushed: frozenset[str]) -> Iterator[str]:
        """A claim that nobody reads does no harm by itself. It is a typo if a policy waits for another."""
        read = self._read(question.resource, None)
        lacking = self._read(question.resource, question.scope).names - pushed - self._configured.names
        never_pushed = lacking.difference(
            *(each.claim_names or () for each in self._questions if each.resource == question.resource)
        )
        fault = f"which no policy on {question.resource!r} reads"
        for name in sorted(pushed - read.names):
            if close := meant_name(name, lacking) or nearest(name, sorted(lacking), _SIMILAR):
                yield f"{question.guard} pushes the claim {name!r}, {fault}; the nearest is {close!r}"
            elif never_pushed and read.is_complete and self._configured.is_complete:
                fix = f"they read {_listed(never_pushed)}, which nothing pushes"
                yield f"{question.guard} pushes the claim {name!r}, {fault}; {fix}"

    def _on_paths(self, resource: str, routes: Sequence[RouteAccess]) -> Iterator[Problem]:
        """The middleware asks about a path before the handler has a row."""
        guarded = [each for each in routes if resource in each.resources]
        by_path: dict[str, list[RouteAccess]] = {}
        for each in guarded:
            by_path.setdefault(each.rule.pattern.text if each.rule else each.route.shown, []).append(each)
        for path, accesses in by_path.items():
            scopes = {scope for each in accesses for scope in each.scopes or [None]}
            read = [self._read(resource, scope) for scope in scopes]
            is_harmless = all(each.is_complete and each.names <= self._configured.names for each in read)
            fault = f"{resource!r} guards rows and also the path {path!r}"
            fault += ", which is asked about without a row's claims"
            fix = "give the path a resource of its own, or its methods 'scopes-enforcement-mode' DISABLED"
            if (rule := accesses[0].rule) is not None:
                yield rule.place.problem(f"{fault}; {fix}", is_advice=is_harmless)
            else:
                yield Problem(f"{fault}; take the URI from it", source=self._source, is_advice=is_harmless)

    def _read(self, resource: str, scope: str | None) -> ClaimNames:
        if self._facts is None or len(meant := self._facts.meant[resource]) != 1:
            return ClaimNames()
        return claims_read(self._facts.policies, meant[0].id, scope)


def _listed(names: frozenset[str]) -> str:
    return " and ".join(map(repr, sorted(names)))
