"""Turns what a client asks for into the questions that policies vote on."""

from collections.abc import Iterable, Mapping
from typing import Any

from .request import AuthorizationRequest, Identity, PermissionRequest
from .settings import AuthorizationSettings, PolicyQuestion, Resource


class UnknownScopeError(Exception):
    """The resource server has none of the scopes of a permission request. `args` are those scopes."""


class UnknownResourceError(Exception):
    """No resource fits a request. `args` are the name and, if that resource exists, the scopes it lacks."""


class QuestionBuilder:
    """Collects the `questions` of one request: at most one for each resource, and no more than its limit."""

    def __init__(
        self, settings: AuthorizationSettings, identity: Identity, request: AuthorizationRequest
    ) -> None:
        self._settings, self._identity, self._request = settings, identity, request
        self.questions: dict[Resource | str, PolicyQuestion] = {}

    def everything(self) -> list[PolicyQuestion]:
        """Return questions on the server's resources, the user's own, and those shared with the user."""
        settings, limit = self._settings, self._request.limit
        owners = dict.fromkeys((settings.id, self._identity.id))
        owned = (resource for owner in owners for resource in settings.resources_owned_by(owner))
        questions = [self._question(each, each.scopes or settings.scopes_of(each)) for each in owned]
        shared: dict[Resource, PolicyQuestion] = {}
        for resource, scope in self._shares():
            question = shared.setdefault(resource, self._question(resource, (), shared=True))
            question.add_scopes(each for each in resource.scopes if each == scope)
        return [*questions, *shared.values()][: limit and max(limit, 0)]

    def add_requested(self, requested: PermissionRequest) -> PermissionRequest:
        """Add the questions for a permission request. Return the request with an id in place of a name."""
        if self._is_full():
            return requested
        settings, name = self._settings, requested.resource
        scopes = [scope for scope in requested.scopes if scope in settings.scopes]
        if requested.scopes and not scopes:
            raise UnknownScopeError(*requested.scopes)
        if not name.strip():
            self._add_scopes(scopes)
        elif "-" in name and name in settings.resources:
            self._add(settings.resources[name], scopes)
        elif (typed := self._by_type(name)) is not None:
            for resource in typed:
                self._add(resource, scopes)
        elif named := self._add_named(name, scopes):
            return PermissionRequest(named.id, requested.scopes)
        return requested

    def add_previous(self, permissions: Iterable[Mapping[str, Any]]) -> None:
        """Add the permissions of an earlier RPT, which are decided afresh."""
        for permission in permissions:
            resource = self._settings.resources.get(permission.get("rsid", ""))
            if resource is None or self._is_full():
                continue
            claims = permission.get("claims", {})
            new = PolicyQuestion(self._identity, self._request, resource, [], dict(claims))
            question = self.questions.setdefault(resource, new)
            for name in claims.keys() & question.claims.keys():
                for value in claims[name]:
                    question.add_claim(name, value)
            question.add_scopes(s for s in permission.get("scopes", ()) if s in self._settings.scopes)

    def _question(
        self, resource: Resource | None, scopes: Iterable[str], shared: bool = False
    ) -> PolicyQuestion:
        claims = self._request.accepted_claims()
        return PolicyQuestion(self._identity, self._request, resource, list(scopes), claims, shared)

    def _shares(self) -> list[tuple[Resource, str | None]]:
        return [(self._settings.resources[key], s) for key, s in self._identity.database.shared_scopes()]

    def _is_full(self) -> bool:
        return self._request.limit is not None and len(self.questions) >= self._request.limit

    def _add(self, resource: Resource, scopes: list[str]) -> PolicyQuestion | None:
        """Return the question on a resource, added if need be, or None if the resource lacks all `scopes`."""
        if resource not in self.questions:
            asked = [scope for scope in self._settings.scopes_of(resource) if not scopes or scope in scopes]
            if asked or not scopes:
                self.questions[resource] = self._question(resource, asked)
        return self.questions.get(resource)

    def _add_scopes(self, scopes: list[str]) -> None:
        holders = dict.fromkeys(r for scope in scopes for r in self._settings.resources_with_scope(scope))
        for resource in holders:
            if not self._is_full() and (question := self._add(resource, scopes)):
                question.add_scopes(scope for scope in scopes if scope in resource.scopes)
        for scope in () if holders else scopes:
            if not self._is_full():
                self.questions.setdefault(scope, self._question(None, [scope]))

    def _by_type(self, selector: str) -> list[Resource] | None:
        """Return the resources that a selector such as `resource-type:T` names, or None for other text."""
        kind, colon, resource_type = selector.partition(":")
        settings, user = self._settings, self._identity.id
        owners = {"resource-type": settings.id, "resource-type-owner": user, "resource-type-any": None}
        if colon and kind == "resource-type-instance":
            return [each for each in settings.resources_of_type(resource_type) if each.owner != settings.id]
        return settings.resources_of_type(resource_type, owners[kind]) if colon and kind in owners else None

    def _add_named(self, name: str, scopes: list[str]) -> Resource | None:
        """Add the user's own resource of this name, one shared with the user, and the server's.

        Return the server's resource, or else the user's.
        """
        if own := self._settings.resource_named(name, self._identity.id):
            self._add(own, scopes)
        if self._identity.id == self._settings.id:
            return own
        if shares := [(resource, scope) for resource, scope in self._shares() if resource.name == name]:
            approved = {scope for _, scope in shares}
            # With no approved scope among those asked, Keycloak goes on as if none had been asked.
            scopes = [scope for scope in scopes if scope in approved]
            if question := self._add(shares[0][0], scopes):
                question.scopes = [scope for scope in question.scopes if scope in approved]
                question.shared = True
        if common := self._settings.resource_named(name, self._settings.id):
            self._add(common, scopes)
        if not self.questions:
            raise UnknownResourceError(name, *(scopes if own or common else ()))
        return common or own
