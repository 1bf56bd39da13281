"""Reading a resource server's settings from Keycloak, with read-only rights."""

from collections.abc import Collection
from typing import Any

from ...engine.settings import MODES, PERMISSION_TYPES, STRATEGIES
from ...keycloak import admin, wire
from ...keycloak.errors import KeycloakError
from ...keycloak.protection import find_resources
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from .references import References
from .snapshot import PolicyRecord, ServerRecord, Snapshot, paced, reused, slim

MAX_RESOURCES = 100_000

_FEW_CALLS = 50
_APPLYING = (*PERMISSION_TYPES, "aggregate")


class TooManyResourcesError(Exception):
    """The resource server is too large to be copied."""


def read_snapshot(
    realm: Realm, earlier: Snapshot, *, with_policies: bool, limit: int = MAX_RESOURCES
) -> Flow[Snapshot]:
    """Read the settings once. Without the right to view the policies, the snapshot has only resources."""
    if (yield from find_resources(realm, first=limit, limit=1)):
        raise TooManyResourcesError(f"there are over {limit:,} resources")
    own = yield from find_resources(realm, owner=realm.client_id, limit=1)
    server_id = own[0].owner if own else None
    found = yield from find_resources(
        realm, read=lambda data: reused(slim(wire.read_resource(data)), earlier.resources)
    )
    resources = {each.id: each for each in found}
    if not with_policies:
        return Snapshot(ServerRecord(server_id, problem="'policy-sync.policies' is false"), resources, {})
    if earlier.server.problem or any(each.problem for each in earlier.policies.values()):
        # A role that has been given since counts only in a new token.
        yield from realm.protection_token(rejected=(yield from realm.protection_token()))
    server = yield from _read_server(realm, server_id)
    if server.problem or server_id is None:
        return Snapshot(server, resources, {})
    listed = yield from admin.list_policies(realm, server_id, lambda data: _as_listed(data, earlier))
    _check_for_targets(realm, listed.values())
    applied = yield from _read_applied(realm, server_id, listed)
    references, policies = References(realm, server_id), {}
    for policy in paced(listed.values()):
        if policy.type in _APPLYING:
            whole = policy._replace(applied=tuple(sorted(applied.get(policy.id, ()))))
        else:
            whole = yield from references.add_to(policy._replace(references=(), problem=""))
        policies[policy.id] = reused(whole, earlier.policies)
    return Snapshot(server, resources, policies)


def _as_listed(data: Any, earlier: Snapshot) -> PolicyRecord:
    """A policy from the list. What the list lacks is that of the earlier read, and is yet to be replaced."""
    new = _read_policy(data)
    if (old := earlier.policies.get(new.id)) is None:
        return new
    return reused(
        new._replace(applied=old.applied, references=old.references, problem=old.problem), earlier.policies
    )


def _check_for_targets(realm: Realm, listed: Collection[PolicyRecord]) -> None:
    """Keycloak leaves empty lists out, so a list that lost `fields=*` on its way looks like any other."""
    is_any_untyped = any(
        each.type in PERMISSION_TYPES and "defaultResourceType" not in dict(each.config) for each in listed
    )
    if is_any_untyped and not any(each.resources or each.scopes for each in listed):
        raise KeycloakError(f"{realm.url} lists its permissions with no resources or scopes; check any proxy")


def _read_server(realm: Realm, server_id: str | None) -> Flow[ServerRecord]:
    def read(data: Any) -> ServerRecord:
        mode, strategy = _choice(data, "policyEnforcementMode", MODES), _strategy(data)
        return ServerRecord(server_id, mode, strategy)

    if server_id is None:
        return ServerRecord(None, problem=f"{realm.client_id!r} owns no resource, which would tell its id")
    try:
        return (yield from admin.get(realm, admin.server_path(server_id), read))
    except KeycloakError as error:
        if error.status not in (401, 403, 404):
            raise
        fix = (
            f"give the service account of {realm.client_id!r} the role 'view-authorization' of "
            "'realm-management', and include that role in the client's scope"
            if error.status == 403
            else "'auth-server-url' must lead to the admin API too"
        )
        return ServerRecord(server_id, problem=f"the admin API answers {error.status}; {fix}")


def _read_applied(
    realm: Realm, server_id: str, listed: dict[str, PolicyRecord]
) -> Flow[dict[str, tuple[str, ...]]]:
    """The policies that each permission and aggregate applies. That is one call for each, from either end."""
    applying = [each.id for each in listed.values() if each.type in _APPLYING]
    applicable = [each.id for each in listed.values() if each.type not in PERMISSION_TYPES]
    applied: dict[str, tuple[str, ...]] = {}
    if len(applying) <= max(len(applicable), _FEW_CALLS):
        for id in applying:
            applied[id] = tuple(
                (yield from admin.linked_policies(realm, server_id, id, "associatedPolicies"))
            )
    else:
        for id in applicable:
            for parent in (yield from admin.linked_policies(realm, server_id, id, "dependentPolicies")):
                applied[parent] = (*applied.get(parent, ()), id)
    return applied


def _read_policy(data: Any) -> PolicyRecord:
    config = wire.expect(wire.expect(data, dict).get("config"), dict)
    # Keycloak leaves an empty list out.
    resources = [wire.required(each, "_id") for each in wire.expect(data.get("resourcesData", []), list)]
    scopes = [wire.required(each, "name") for each in wire.expect(data.get("scopesData", []), list)]
    return PolicyRecord(
        wire.required(data, "id"),
        wire.required(data, "name"),
        wire.required(data, "type"),
        _choice(data, "logic", ("POSITIVE", "NEGATIVE")),
        _strategy(data),
        tuple(sorted((key, wire.expect(value, str)) for key, value in config.items() if value is not None)),
        tuple(sorted(resources)),
        tuple(sorted(scopes)),
    )


def _strategy(data: Any) -> str:
    return _choice(data, "decisionStrategy", STRATEGIES)


def _choice(data: Any, key: str, choices: tuple[str, ...]) -> str:
    if (value := wire.required(data, key)) not in choices:
        raise ValueError(f"'{key}' is none of {', '.join(choices)}")
    return value
