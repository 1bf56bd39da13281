"""Matching permissions against what a request requires."""

from collections.abc import Iterable, Mapping, Sequence

from ...keycloak.values import Permission, Resource
from ..paths.matcher import Requirement

PushedClaims = Mapping[str, Sequence[str]]

_NO_VALUES: frozenset[str] = frozenset()


def is_issued_for(permissions: Iterable[Permission], resources: Iterable[Resource]) -> bool:
    """Whether a token's permissions are this resource server's. A mapper can add to `aud`."""
    return not {each.id for each in resources}.isdisjoint([each.resource_id for each in permissions])


def grants_all(
    permissions: Sequence[Permission], resources: Iterable[Resource], requirement: Requirement
) -> bool:
    return all(grants(permissions, resource, requirement) for resource in resources)


def grants(permissions: Iterable[Permission], resource: Resource, requirement: Requirement) -> bool:
    """Whether one of the permissions meets the requirement on the resource."""
    for permission in permissions:
        if permission.resource_id is None:
            applies = bool(requirement.scopes)
        else:
            applies = permission.resource_id == resource.id
        if applies and requirement.is_met_by(permission.scopes):
            return True
    return False


def scopes_on_all(permissions: Iterable[Permission], resources: Iterable[Resource]) -> frozenset[str]:
    held: dict[str | None, frozenset[str]] = {}
    for permission in permissions:
        held[permission.resource_id] = held.get(permission.resource_id, _NO_VALUES) | permission.scopes
    on_each = [held.get(resource.id, _NO_VALUES) for resource in resources]
    return frozenset.intersection(*on_each) if on_each else _NO_VALUES


def claims_match(permission: Permission, claims: PushedClaims) -> bool:
    """Whether the permission was granted for exactly these values. Claims that policies add do not count."""
    return not claims or all(
        permission.claims.get(name, _NO_VALUES) == set(values) for name, values in claims.items()
    )


def usable_permissions(
    held: Sequence[Permission], resources: Sequence[Resource], claims: PushedClaims
) -> list[Permission]:
    """Those of an RPT's permissions that count here. Any on these resources must match the claims."""
    if not is_issued_for(held, resources):
        return []
    return [each for each in held if claims_match(each, claims) or not is_issued_for([each], resources)]
