"""From a path's rules and resources to the permissions that a request requires."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...config.model import Mode
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import AccessLevel, PathMatch, Requirement
from ..resources.listing import ResourceMatch
from ..state import EvaluationState, RequiredPermission
from .name_templates import with_named_resource


@dataclass(frozen=True, slots=True)
class Exemption:
    """A reason to admit that rests on no permission."""

    reason: Reason
    detail: str
    needs_token: bool = False


PUBLIC = Exemption(Reason.PUBLIC, "the path is public")
_TOKEN_IS_ENOUGH = Exemption(Reason.VALID_TOKEN, "a valid token is enough for this method", needs_token=True)

_Findings = list[RequiredPermission] | Exemption


class RequiredPermissions:
    """Finds what a request requires. Without a valid token, `no_token` is raised in place of any refusal."""

    def __init__(self, bearer_only: bool) -> None:
        permissive = Exemption(Reason.PERMISSIVE, "the path is permissive and has no resource", bearer_only)
        self._without_resource = {Mode.DISABLED: PUBLIC, Mode.PERMISSIVE: permissive}

    def may_be_public(self, path_match: PathMatch) -> bool:
        """Whether an anonymous caller passes, if the path turns out to have no resource."""
        exemption = self._without_resource.get(path_match.without_resource)
        return exemption is not None and not exemption.needs_token

    def find(
        self, state: EvaluationState, guarded: list[PathMatch], no_token: Refused | None
    ) -> Flow[_Findings]:
        """The permissions for all the path's matches or, if there is none, the strictest exemption."""
        required: list[RequiredPermission] = []
        exemptions: list[Exemption] = []

        def add(found: _Findings) -> None:
            if isinstance(found, Exemption):
                exemptions.append(found)
            else:
                required.extend([each for each in found if not any(map(each.is_same_as, required))])

        for path_match in guarded:
            add(found := (yield from self._for_path(state, path_match, no_token)))
            if found is not _TOKEN_IS_ENOUGH and state.resolver.reads_the_path(path_match.rule):
                for variant in state.use((yield from state.resolver.named_variants(path_match))):
                    add((yield from self._for_path(state, variant, no_token)))
        return required or max(exemptions, key=lambda exemption: exemption.needs_token)

    def _for_path(
        self, state: EvaluationState, path_match: PathMatch, no_token: Refused | None
    ) -> Flow[_Findings]:
        state.path_match, state.resource_match = path_match, None
        access = path_match.requirement.access
        if access is AccessLevel.TOKEN and no_token is None:
            return _TOKEN_IS_ENOUGH
        if access is AccessLevel.CLOSED and path_match.rule is not None:
            raise no_token or _not_listed()
        match = state.resource_match = state.use((yield from state.resolver.resolve(path_match, narrow=True)))
        if path_match.rule is not None and path_match.rule.name_template is not None:
            match = state.resource_match = yield from with_named_resource(state, path_match, match, no_token)
        exemption = self._without_resource.get(path_match.without_resource)
        if match is None and exemption is not None:
            return exemption
        if match is None or (exemption is None and match.resources == match.record):
            raise no_token or _no_resource(path_match)
        if access is AccessLevel.CLOSED:
            raise no_token or _not_listed()
        if path_match.requirement.needs_every_scope:
            return (yield from self._every_scope(state, path_match, match))
        if len(match.resources) == 1 and path_match.requirement.is_met_by(match.resources[0].scopes):
            return [RequiredPermission(path_match, match, match.resources, {})]  # The usual case.
        return (yield from self._on_resources(state, path_match, match, no_token))

    def _every_scope(
        self, state: EvaluationState, path_match: PathMatch, match: ResourceMatch
    ) -> Flow[list[RequiredPermission]]:
        required = []
        for each in match.resources:
            resource = state.use((yield from state.resolver.with_inherited_scopes(each)))
            requirement = path_match.requirement._replace(scopes=tuple(sorted(resource.scopes)))
            required.append(
                RequiredPermission(replace(path_match, requirement=requirement), match, (resource,), {})
            )
        return required

    def _on_resources(
        self, state: EvaluationState, path_match: PathMatch, match: ResourceMatch, no_token: Refused | None
    ) -> Flow[list[RequiredPermission]]:
        of_the_rule = match.resources[: len(match.resources) - len(match.record)]
        resources = yield from self._having_scopes(state, of_the_rule, path_match.requirement)
        if len(of_the_rule) > 1 and not resources:
            raise no_token or no_scope(path_match.requirement)
        # A lone resource that lacks the scopes stays, to be refused later: it may have gained them since.
        resources = resources or of_the_rule
        record = yield from self._having_scopes(state, match.record, path_match.requirement)
        if record or not (resources and match.record):
            return [RequiredPermission(path_match, match, resources + (record or match.record), {})]
        # The record lacks the rule's scopes, so any permission on it will do.
        any_permission = replace(path_match, requirement=Requirement(AccessLevel.PERMISSION))
        return [
            RequiredPermission(path_match, match, resources, {}),
            RequiredPermission(any_permission, match, match.record, {}),
        ]

    def _having_scopes(
        self, state: EvaluationState, resources: Sequence[Resource], requirement: Requirement
    ) -> Flow[tuple[Resource, ...]]:
        """Those of the resources that have the required scopes, as their own or by their type."""
        found = []
        for resource in resources:
            if requirement.is_met_by(resource.scopes):
                found.append(resource)
            else:
                inheriting = state.use((yield from state.resolver.with_inherited_scopes(resource)))
                found += [inheriting] if requirement.is_met_by(inheriting.scopes) else []
        return tuple(found)


def no_scope(requirement: Requirement) -> Refused:
    scopes = list(requirement.scopes)
    return Refused(Reason.SCOPE_NOT_FOUND, f"no resource on this path has the scopes {scopes}")


def _not_listed() -> Refused:
    return Refused(Reason.METHOD_NOT_LISTED, "the method is not listed for this path")


def _no_resource(path_match: PathMatch) -> Refused:
    rule = path_match.rule
    if rule is None:
        return Refused(Reason.NO_RESOURCE, "no rule or resource covers the path")
    wanted = f"named {rule.name!r}" if rule.name else f"with a URI that matches {rule.pattern.text!r}"
    return Refused(Reason.RESOURCE_NOT_FOUND, f"the resource server has no resource {wanted}")
