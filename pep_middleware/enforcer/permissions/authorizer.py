"""The authorizer: every question about a caller's permissions is answered here."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ...keycloak.errors import InvalidTokenError
from ...keycloak.values import Permission, Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import AccessLevel, Requirement
from ..resources.resolver import Resolver
from ..tokens.caller import Caller, Verified
from ..tokens.sessions import Sessions
from ..tokens.token import Token
from .matching import PushedClaims, claims_match, grants, grants_all, scopes_on_all, usable_permissions
from .required import PathPermission, RequiredPermission, no_scope
from .source import DecisionSource, Grant, Question, claims_key
from .uma import ticket_for

T = TypeVar("T")


class Lacking(Refused):
    """The caller lacks a permission, for which they may get a UMA ticket."""

    def __init__(self, reason: Reason, detail: str, required: Sequence[RequiredPermission]) -> None:
        super().__init__(reason, detail)
        self.required = required


class Answer(NamedTuple):
    """`reason` is `GRANTED`, or why not. `note` ends a sentence about the question."""

    reason: Reason
    note: str = ""
    source: str = "config"
    scopes: frozenset[str] = frozenset()
    """Those that are granted, of the scopes that were asked about."""


class Authorizer:
    """Decides from one view of the resources and policies. Under UMA, only an RPT opens a path."""

    def __init__(
        self, resolver: Resolver, source: DecisionSource, sessions: Sessions, *, uses_uma: bool
    ) -> None:
        self._resolver = resolver
        self._source = source
        self._sessions = sessions
        self._uses_uma = uses_uma

    def decide(self, caller: Verified, required: PathPermission) -> Flow[tuple[Grant, Refused | None]]:
        """What the caller holds for a path: by their RPT, or else by the source. Then the refusal, if any."""
        token = caller.token
        requirement = required.requirement
        usable = usable_permissions(token.permissions, required.resource_match.resources, required.claims)
        fitting = [each for each in usable if claims_match(each, required.claims)]
        lacking = [each for each in required.resources if not grants(fitting, each, requirement)]
        from_token = Grant(tuple(usable), "token", expires=token.expires)
        if not lacking:
            return from_token, None
        if not self._may_ask_source(caller):
            return from_token, Refused(Reason.DENIED, _lacks("token", required))
        grant = yield from self._ask(token, self._source.decide(token, lacking, requirement, required.claims))
        if grants_all(grant.permissions, lacking, requirement):
            return replace(grant, permissions=(*usable, *grant.permissions)) if usable else grant, None
        # A dead token gets 401, not 403.
        yield from self._sessions.check(token, is_confirmed=grant.confirms_session)
        # Where there are several resources, only those that have the scopes are left by now.
        if not requirement.is_met_by(lacking[0].scopes):
            return grant, no_scope(requirement)
        if grant.source == "local":
            return grant, Refused(Reason.DENIED, f"{_lacks('local answer', required)}: {grant.note}")
        return grant, Refused(Reason.DENIED, _lacks("server's answer", required))

    def all_scopes(self, caller: Verified, required: RequiredPermission) -> Flow[tuple[Permission, ...]]:
        """All that the source grants on a path's resources, and not only what the method needed."""
        if not self._may_ask_source(caller):
            return ()
        anything = Requirement(AccessLevel.PERMISSION)
        asking = self._source.decide(caller.token, required.resources, anything, required.claims)
        grant = yield from self._ask(caller.token, asking)
        return grant.permissions if grants_all(grant.permissions, required.resources, anything) else ()

    def answer(
        self, token: Token, scope: str | None, asked: Sequence[tuple[str, PushedClaims]]
    ) -> Flow[list[Answer]]:
        """A handler's answer for each name or id and its claims. Equal questions are asked once.

        An RPT's own permissions are not used: they may have been granted for other claims.
        """
        requirement = _requirement_for(scope)
        found = yield from self._find(list(dict.fromkeys(name for name, _ in asked)), scope)
        answers: dict[Hashable, Answer] = {}
        questions: dict[Hashable, Question] = {}
        keys: list[Hashable] = []
        for name, claims in asked:
            resource = found[name]
            if isinstance(resource, Resource):
                keys.append((resource.id, claims_key(claims)))
                questions[keys[-1]] = resource, claims
            else:
                keys.append(name)
                answers[name] = resource
        decided = yield from self._decide_each(token, list(questions.values()), requirement)
        for (key, (resource, _)), grant in zip(questions.items(), decided, strict=True):
            reason = Reason.GRANTED if grants(grant.permissions, resource, requirement) else Reason.DENIED
            note = grant.note if grant.source == "local" else ""
            answers[key] = Answer(reason, note, grant.source, scopes_on_all(grant.permissions, [resource]))
        return [answers[key] for key in keys]

    def everything(self, token: Token, claims: PushedClaims, scope: str | None) -> Flow[Grant]:
        """All that the caller is granted."""
        grant = yield from self._ask(token, self._source.everything(token, claims, scope))
        yield from self._sessions.check(token, is_confirmed=grant.confirms_session)
        return grant

    def required_for(
        self, name: str, scope: str | None, claims: PushedClaims
    ) -> Flow[list[RequiredPermission]]:
        """What a handler's question requires. It is empty if there is no such resource or scope."""
        resource = (yield from self._find([name], scope))[name]
        if not isinstance(resource, Resource):
            return []
        return [RequiredPermission((resource,), _requirement_for(scope), claims)]

    def with_ticket(self, caller: Caller, lacking: Lacking) -> Flow[Refused]:
        """The refusal with a ticket, if there can be one."""
        try:
            ticket = yield from ticket_for(self._source, lacking.required)
        except Refused as refused:
            return lacking if caller.token is None else refused
        # The names are looked up now, so that the retry with the RPT needs no call.
        resources = [resource for each in lacking.required for resource in each.resources]
        permissions = [Permission(each.id, each.name) for each in resources]
        yield from self._resolver.names.shadowed_ids(permissions, resources)
        reason = Reason.NO_TOKEN if caller.token is None else Reason.PERMISSION_REQUIRED
        return Refused(reason, lacking.detail, ticket=ticket)

    def _may_ask_source(self, caller: Verified) -> bool:
        """A browser cannot exchange a ticket, and a refreshed RPT has been through that already."""
        return not self._uses_uma or caller.has_session or caller.token.is_refreshed_rpt

    def _decide_each(
        self, token: Token, questions: list[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        if not questions:
            return []
        if len(questions) == 1:  # Unlike a list, it joins equal calls under way, and uses the shared cache.
            ((resource, claims),) = questions
            decided = [
                (yield from self._ask(token, self._source.decide(token, [resource], requirement, claims)))
            ]
        else:
            decided = yield from self._ask(token, self._source.decide_each(token, questions, requirement))
        yield from self._sessions.check(token, is_confirmed=any(each.confirms_session for each in decided))
        return decided

    def _ask(self, token: Token, asking: Flow[T]) -> Flow[T]:
        try:
            return (yield from asking)
        except InvalidTokenError:
            yield from self._sessions.recheck_soon(token)  # Or each of its requests would cause a call.
            raise

    def _find(self, names: list[str], scope: str | None) -> Flow[dict[str, Resource | Answer]]:
        """The resource that each name or id stands for, or the denial if none has the scope."""
        found: dict[str, Resource | Answer] = {}
        for name, resources in (yield from self._resolver.names.resources_for(names)).items():
            if not resources:
                found[name] = Answer(Reason.RESOURCE_NOT_FOUND, "there is no resource of that name or id")
            elif len(resources) > 1:
                note = "several users have a resource of that name, so ask by its id"
                found[name] = Answer(Reason.RESOURCE_NOT_FOUND, note)
            else:
                found[name] = yield from self._having(resources[0], scope)
        return found

    def _having(self, resource: Resource, scope: str | None) -> Flow[Resource | Answer]:
        if scope is None or scope in resource.scopes:
            return resource
        inheriting = (yield from self._resolver.with_inherited_scopes(resource)).value
        if scope in inheriting.scopes:
            return inheriting
        return Answer(Reason.SCOPE_NOT_FOUND, f"it has no scope {scope!r}")


def _requirement_for(scope: str | None) -> Requirement:
    return Requirement(AccessLevel.PERMISSION, () if scope is None else (scope,))


def _lacks(where: str, required: RequiredPermission) -> str:
    requirement = required.requirement
    joint = " or " if requirement.any_scope else " and "
    scopes = joint.join(map(repr, requirement.scopes)) or "a permission"
    names = " and ".join(repr(resource.name) for resource in required.resources)
    text = f"the {where} lacks {scopes} on {names}"
    if required.claims:
        text += " for the pushed claims"
    if requirement.needs_every_scope:
        text += " (a method that is not listed needs every scope, unless 'unlisted-methods' is ALLOW)"
    return text
