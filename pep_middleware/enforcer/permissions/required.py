"""From a path's rule and resources to the permissions that a request requires."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...config.model import Mode
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import AccessLevel, PathMatch, Requirement
from ..resources.listing import ResourceMatch
from ..resources.recorded import RecordedResources
from ..tokens.token import Token
from .matching import PushedClaims
from .name_templates import with_named_resource


@dataclass(slots=True)
class RequiredPermission:
    """What a caller must be granted: the requirement on each of these resources, for these claims."""

    resources: tuple[Resource, ...]
    requirement: Requirement
    claims: PushedClaims = field(default_factory=dict)


@dataclass(slots=True, kw_only=True)
class PathPermission(RequiredPermission):
    """One that a path requires, with the rule and the URI that led to it."""

    path_match: PathMatch
    resource_match: ResourceMatch

    def is_same_as(self, other: "PathPermission") -> bool:
        same_resources = (self.resource_match, self.resources) == (other.resource_match, other.resources)
        return same_resources and self.path_match.rule is other.path_match.rule


@dataclass(frozen=True, slots=True)
class Exemption:
    """A reason to admit that rests on no permission."""

    reason: Reason
    detail: str
    needs_token: bool = False


PUBLIC = Exemption(Reason.PUBLIC, "the path is public")
TOKEN_IS_ENOUGH = Exemption(Reason.VALID_TOKEN, "a valid token is enough for this method", needs_token=True)


def without_resource(path_match: PathMatch, *, bearer_only: bool) -> Exemption | None:
    """What admits a request if its path turns out to have no resource."""
    if path_match.without_resource is Mode.DISABLED:
        return PUBLIC
    if path_match.without_resource is Mode.PERMISSIVE:
        return Exemption(Reason.PERMISSIVE, "the path is permissive and has no resource", bearer_only)
    return None


def find_resources(
    resources: RecordedResources, path_match: PathMatch, token: Token | None
) -> Flow[ResourceMatch | None]:
    """The resources that guard the path, if it has any."""
    rule = path_match.rule
    if rule is not None and path_match.requirement.access is AccessLevel.CLOSED:
        raise _not_listed()
    match = yield from resources.resolve(path_match, narrow=True)
    if rule is not None and rule.name_template is not None:
        return (yield from with_named_resource(resources, path_match, match, token))
    return match


def permissions_on(
    resources: RecordedResources, path_match: PathMatch, match: ResourceMatch | None
) -> Flow[list[PathPermission]]:
    """The permissions that the path's method needs on its resources. Raises `Refused` if none would do."""
    requirement = path_match.requirement
    if match is None or (path_match.without_resource is Mode.ENFORCING and match.resources == match.record):
        raise _no_resource(path_match)
    if requirement.access is AccessLevel.CLOSED:
        raise _not_listed()
    if requirement.needs_every_scope:
        needed = yield from _every_scope(resources, requirement, match)
    else:
        needed = yield from _listed_scopes(resources, requirement, match)
    return [PathPermission(*each, path_match=path_match, resource_match=match) for each in needed]


def no_scope(requirement: Requirement) -> Refused:
    scopes = list(requirement.scopes)
    return Refused(Reason.SCOPE_NOT_FOUND, f"no resource on this path has the scopes {scopes}")


_Needed = list[tuple[tuple[Resource, ...], Requirement]]


def _every_scope(
    resources: RecordedResources, requirement: Requirement, match: ResourceMatch
) -> Flow[_Needed]:
    needed: _Needed = []
    for each in match.resources:
        resource = yield from resources.with_inherited_scopes(each)
        needed.append(((resource,), requirement._replace(scopes=tuple(sorted(resource.scopes)))))
    return needed


def _listed_scopes(
    resources: RecordedResources, requirement: Requirement, match: ResourceMatch
) -> Flow[_Needed]:
    of_the_rule = match.resources[: len(match.resources) - len(match.record)]
    having = yield from _having_scopes(resources, of_the_rule, requirement)
    if len(of_the_rule) > 1 and not having:
        raise no_scope(requirement)
    # A lone resource that lacks the scopes stays, to be refused later: it may have gained them since.
    having = having or of_the_rule
    if not match.record:
        return [(having, requirement)]
    record = yield from _having_scopes(resources, match.record, requirement)
    if record or not having:
        return [(having + (record or match.record), requirement)]
    # The record lacks the rule's scopes, so any permission on it will do.
    return [(having, requirement), (match.record, Requirement(AccessLevel.PERMISSION))]


def _having_scopes(
    resources: RecordedResources, candidates: Sequence[Resource], requirement: Requirement
) -> Flow[tuple[Resource, ...]]:
    """Those that have the required scopes, as their own or by their type."""
    found = []
    for resource in candidates:
        if not requirement.is_met_by(resource.scopes):
            resource = yield from resources.with_inherited_scopes(resource)
        if requirement.is_met_by(resource.scopes):
            found.append(resource)
    return tuple(found)


def _not_listed() -> Refused:
    return Refused(Reason.METHOD_NOT_LISTED, "the method is not listed for this path")


def _no_resource(path_match: PathMatch) -> Refused:
    rule = path_match.rule
    if rule is None:
        return Refused(Reason.NO_RESOURCE, "no rule or resource covers the path")
    wanted = f"named {rule.name!r}" if rule.name else f"with a URI that matches {rule.pattern.text!r}"
    return Refused(Reason.RESOURCE_NOT_FOUND, f"the resource server has no resource {wanted}")
