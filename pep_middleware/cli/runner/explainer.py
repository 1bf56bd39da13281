"""Explains one decision step by step, from the enforcer's findings."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from ...config.model import Mode
from ...config.rules import Rule
from ...enforcer.decision import Decision, Reason
from ...enforcer.paths.matcher import AccessLevel, PathMatch, PathMatcher
from ...keycloak.wire import is_rpt
from ..console import printable
from ..inputs import Inputs
from ..wording import describe_requirement
from .runner import Result

Steps = dict[str, list[str]]
"""The lines of an explanation, by the title of their step."""


class Explainer:
    def __init__(self, inputs: Inputs) -> None:
        self._has_pdp = inputs.pdp is not None
        self._has_sync = inputs.settings.enforcement.policy_sync is not None
        self._matcher = PathMatcher(inputs.settings)

    def steps(self, result: Result) -> Steps:
        decision = result.decision
        steps = {
            "Request": [f"{decision.method} {result.mount_point}{decision.path}"] if decision.method else [],
            "Caller": list(self._caller(result)),
            "Rule": list(self._rule(result)),
            "Resource": list(_resource(result)),
            "Scopes": list(_scopes(result)),
            "Claims": _claim_lines(result.findings.claims or {}),
            "Question": list(_question(result)),
            "Decided": list(_where(result)) if self._has_sync else [],
            "Policies": [line for evaluation in result.evaluations for line in str(evaluation).split("\n")],
            "Attributes": [
                f"the response passes through the rule list {each.view.rules.source.name or ''!r}"
                for each in result.filters
            ],
            "Answer": list(_answer(decision)),
            "Ticket": list(_ticket(result)),
        }
        return {title: lines for title, lines in steps.items() if lines}

    def record(self, result: Result) -> dict[str, Any]:
        pushed = result.decision.claims if result.decision.question else result.findings.claims
        claims = {name: list(values or ()) for name, values in (pushed or {}).items()}
        return result.decision.as_dict() | {
            "claims": claims,
            "steps": self.steps(result),
            "policies": [
                {"resource": each.resource_name, "votes": [asdict(vote) for vote in each.votes]}
                for evaluation in result.evaluations
                for each in evaluation.results
            ],
            "after_ticket": result.after_ticket and result.after_ticket.as_dict(),
        }

    def _caller(self, result: Result) -> Iterator[str]:
        token = result.token
        if token is None:
            if result.findings.path_matches or result.question:
                yield "no valid token"
            if result.decision.reason == Reason.INVALID_TOKEN and self._has_pdp:
                yield "a realm file has keys of its own, so it cannot verify a server's token; use --user"
            return
        claims = token.copy_claims()
        name = claims.get("preferred_username") or token.subject
        kind = "an RPT" if is_rpt(token.raw) else "a token"
        yield f"{name}, with {kind} from the client {claims.get('azp')!r}"
        for held in token.permissions:
            yield f"holds {', '.join(sorted(held.scopes)) or 'a permission'} on {held.resource_name!r}"

    def _rule(self, result: Result) -> Iterator[str]:
        route = result.findings.path_match
        if route is None:
            return
        yield from self._choice(route)
        for other in result.findings.path_matches:
            if other.rule is not route.rule and other.requirement.access is not AccessLevel.PUBLIC:
                name = repr(other.rule.pattern.text) if other.rule else "what covers it"
                yield f"read as {other.path!r}, the request must also pass {name}"

    def _choice(self, route: PathMatch) -> Iterator[str]:
        rule = route.rule
        if rule is None:
            if route.overridden:
                yield f"the public {route.overridden.pattern.text!r} gives way to the server's resources"
            elif self._matcher.defers_to_server:
                yield "the config guards no path itself, so the URIs of the server's resources are the rules"
            else:
                yield "no rule matches the path"
            return
        yield f"{rule.pattern.text}{'' if rule.mode is Mode.ENFORCING else f', {rule.mode}'}  ({rule.place})"
        losers = [other for other in self._matcher.candidates(route.path) if other is not rule]
        if rule.pattern.is_opaque:
            yield "the most specific AM pattern that fits the URL"
        elif not losers:
            yield "the only rule that matches"
        for other in sorted(losers, key=lambda other: other.pattern.rank, reverse=True):
            yield f"wins over {other.pattern.text}: {rule.pattern.why_it_beats(other.pattern)}"


def format_steps(steps: Steps) -> Iterator[tuple[str, str]]:
    """Yield each step's title with each of its lines, formatted for a terminal."""
    for title, lines in steps.items():
        for number, line in enumerate(lines):
            yield title, f"{title if number == 0 else '':<11}{printable(line)}"


def _resource(result: Result) -> Iterator[str]:
    route, match = result.findings.path_match, result.findings.resource_match
    if route is None or match is None:
        return
    for number, resource in enumerate(match.resources):
        how = _how_found(route.rule, resource.name, resource.uris, is_first=not number)
        yield f"{resource.name!r}, {how}"


def _how_found(rule: Rule | None, name: str, uris: tuple[str, ...], *, is_first: bool) -> str:
    if rule is not None and rule.name == name:
        return "which the rule names"
    if rule is not None and rule.name_template is not None and is_first:
        return "which the rule's name-template gives"
    by_uri = f"found by its URI {', '.join(uris)}"
    return f"{by_uri}, which is narrower than the rule's" if rule is not None and rule.name else by_uri


def _scopes(result: Result) -> Iterator[str]:
    route, method = result.findings.path_match, result.decision.method
    if route is None or (route.rule is None and result.findings.resource_match is None):
        return
    rule = route.rule
    resources = (result.admission or result.decision).resources
    needs = describe_requirement(route.requirement, resources or [rule.name if rule else None])
    is_listed = rule is None or not rule.methods or method in rule.methods
    is_plain = is_listed or route.requirement.access is not AccessLevel.PERMISSION
    note = "as GET" if rule and method == "HEAD" and "GET" in rule.methods else "not listed"
    yield f"{method}: {needs}" if is_plain else f"{method} ({note}): {needs}"


def _claim_lines(claims: Mapping[str, Iterable[str] | None]) -> list[str]:
    return [
        f"{name} = {json.dumps(list(values or ()), ensure_ascii=False)}" for name, values in claims.items()
    ]


def _question(result: Result) -> Iterator[str]:
    question = result.question
    if question is None:
        return
    wanted = "a permission" if question.scope is None else repr(question.scope)
    yield f"the handler requires {wanted} on {question.resource!r}"
    if result.decision.question:
        yield from _claim_lines(result.decision.claims)
    elif not result.decision.allowed:
        yield "it is not asked, because the caller is refused first"


def _where(result: Result) -> Iterator[str]:
    if result.decision.source == "local":
        yield "in this process, from the copy of the policies"
    elif result.decision.question:
        if result.decision.source == "server":
            yield "by the server"
    elif result.findings.note:
        yield f"by the server, because {result.findings.note}"
    elif result.decision.source == "token":
        yield "in this process, by the permissions in the token"


def verdict(decision: Decision) -> str:
    if decision.status is None:
        return f"admitted ({decision.reason})"
    return f"{decision.status} {HTTPStatus(decision.status).phrase} ({decision.reason})"


def _answer(decision: Decision) -> Iterator[str]:
    yield f"{verdict(decision)}: {decision.detail}"
    for name, value in decision.headers:
        if name in ("WWW-Authenticate", "Location"):
            yield f"{name}: {value}"
    if decision.dry_run and not decision.allowed:
        yield "'dry-run' is on, so the request reaches the app all the same"


def _ticket(result: Result) -> Iterator[str]:
    if not result.was_challenged or result.token is None:
        return
    if result.after_ticket is not None:
        yield f"a client that exchanges it for an RPT then gets: {verdict(result.after_ticket)}"
    elif is_rpt(result.token.raw):
        yield "only the user's access token can exchange it"
    else:
        yield "the server refuses to exchange it for an RPT"
