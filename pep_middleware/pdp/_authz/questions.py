"""Turns what a client asks for into the questions that policies answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .._document import no_such
from .._errors import Refusal
from .delegation import shares_in_force
from .model import Context, Question, Resource
from .server import Server


@dataclass(slots=True)
class PermissionRequest:
    """One `permission` parameter or ticket entry. `resource` is an id or a name, or empty for any."""

    resource: str
    scopes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.resource}#{','.join(self.scopes)}" if self.scopes else self.resource


def parse_wish(permission: str) -> PermissionRequest:
    """`Album#view,edit`. Spaces count, and empty parts at the end do not."""
    resource, *rest = permission.rstrip("#").split("#")
    return PermissionRequest(
        resource, list(dict.fromkeys(rest[0].rstrip(",").split(","))) if rest and rest[0].strip(",") else []
    )


def merged(wishes: Iterable[PermissionRequest]) -> list[PermissionRequest]:
    """Wishes for one resource become one, so `Album` beside `Album#view` asks for `view` alone."""
    by_resource: dict[object, PermissionRequest] = {}
    for wish in wishes:
        first = by_resource.setdefault(wish.resource if wish.resource.strip() else object(), wish)
        first.scopes = list(dict.fromkeys(first.scopes + wish.scopes))
    return list(by_resource.values())


def everything(server: Server, context: Context, limit: int | None) -> list[Question]:
    """The server's resources, the user's own, and those shared with the user."""
    owners = dict.fromkeys((server.id, context.identity))
    owned = [resource for owner in owners for resource in server.resources_owned_by(owner)]
    questions = [
        Question(resource, list(resource.scopes) or server.scopes_of(resource), dict(context.pushed))
        for resource in owned
    ]
    shared: dict[Resource, Question] = {}
    for share in shares_in_force(server, context):
        question = shared.setdefault(share.resource, Question(share.resource, [], dict(context.pushed), True))
        question.add_scopes(scope for scope in share.resource.scopes if scope == share.scope)
    questions += shared.values()
    return questions if limit is None else questions[: max(limit, 0)]


class Questions:
    """The questions of one request: at most one for each resource, and at most `limit` in all."""

    def __init__(self, server: Server, context: Context, limit: int | None) -> None:
        self._server = server
        self._context = context
        self._limit = limit
        self._questions: dict[Resource | str, Question] = {}

    def all(self) -> list[Question]:
        return list(self._questions.values())

    def add_wish(self, wish: PermissionRequest) -> None:
        """Replaces a name in `wish` with the id of the resource that it stands for."""
        if self._full():
            return
        server = self._server
        scopes = [scope for scope in wish.scopes if scope in server.scopes]
        if wish.scopes and not scopes:
            description = f"One of the given scopes [{', '.join(wish.scopes)}] is invalid"
            raise Refusal(400, "invalid_scope", description, no_such("scope", wish.scopes[0], server.scopes))
        if not wish.resource.strip():
            self._add_scopes(scopes)
        elif "-" in wish.resource and wish.resource in server.resources:
            self._add(server.resources[wish.resource], scopes)
        elif (typed := self._by_type(wish.resource)) is not None:
            for resource in typed:
                self._add(resource, scopes)
        else:
            self._add_named(wish, scopes)

    def add_earlier(self, permissions: Iterable[dict[str, Any]]) -> None:
        """The permissions of an earlier RPT, which are decided afresh."""
        for permission in permissions:
            resource = self._server.resources.get(permission.get("rsid", ""))
            if resource is None or self._full():
                continue
            claims = permission.get("claims", {})
            question = self._questions.setdefault(resource, Question(resource, [], dict(claims)))
            for name in claims.keys() & question.claims.keys():
                for value in claims[name]:
                    question.add_claim(name, value)
            question.add_scopes(s for s in permission.get("scopes", ()) if s in self._server.scopes)

    def _full(self) -> bool:
        return self._limit is not None and len(self._questions) >= self._limit

    def _add(self, resource: Resource, scopes: list[str]) -> Question | None:
        if resource not in self._questions:
            asked = [scope for scope in self._server.scopes_of(resource) if not scopes or scope in scopes]
            if scopes and not asked:
                return None
            self._questions[resource] = Question(resource, asked, dict(self._context.pushed))
        return self._questions[resource]

    def _add_scopes(self, scopes: list[str]) -> None:
        holders = dict.fromkeys(r for scope in scopes for r in self._server.resources_with_scope(scope))
        for resource in holders:
            if not self._full() and (question := self._add(resource, scopes)):
                question.add_scopes(scope for scope in scopes if scope in resource.scopes)
        for scope in () if holders else scopes:
            if not self._full():
                self._questions.setdefault(scope, Question(None, [scope], dict(self._context.pushed)))

    def _by_type(self, selector: str) -> list[Resource] | None:
        kind, colon, resource_type = selector.partition(":")
        server = self._server
        match kind + colon:
            case "resource-type:":
                return server.resources_of_type(resource_type, server.id)
            case "resource-type-owner:":
                return server.resources_of_type(resource_type, self._context.identity)
            case "resource-type-any:":
                return server.resources_of_type(resource_type)
            case "resource-type-instance:":
                return [r for r in server.resources_of_type(resource_type) if r.owner != server.id]
        return None

    def _add_named(self, wish: PermissionRequest, scopes: list[str]) -> None:
        """A name stands for the user's own resource, one shared with them, and the server's, all at once."""
        server, identity, name = self._server, self._context.identity, wish.resource
        if own := server.resource_named(name, identity):
            wish.resource = own.id
            self._add(own, scopes)
        if identity == server.id:
            return
        if shares := [s for s in shares_in_force(server, self._context) if s.resource.name == name]:
            approved = {share.scope for share in shares}
            # With no approved scope among those asked, Keycloak goes on as if none had been asked.
            scopes = [scope for scope in scopes if scope in approved]
            if question := self._add(shares[0].resource, scopes):
                question.scopes = [scope for scope in question.scopes if scope in approved]
                question.shared = True
        if common := server.resource_named(name, server.id):
            wish.resource = common.id
            self._add(common, scopes)
        if not self._questions:
            hint = f"the resource {name!r} has none of the scopes {', '.join(scopes)}"
            raise _UnknownResource(name, server, hint if own or common else "")


class _UnknownResource(Refusal):
    def __init__(self, name: str, server: Server, hint: str) -> None:
        super().__init__(400, "invalid_resource", f"Resource with id [{name}] does not exist.")
        self._name, self._server, self._hint = name, server, hint

    def __str__(self) -> str:
        # The search for a near name reads every resource, so only a Python caller pays for it.
        known = (resource.name for resource in self._server.resources_owned_by(self._server.id))
        return self._hint or no_such("resource", self._name, known)
