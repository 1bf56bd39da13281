"""Which pushed claims the policies read, and which the config pushes."""

from collections.abc import Container
from dataclasses import dataclass

from ...config.claim_points import CustomClaims
from ...config.loading import Settings
from ...enforcer.policy_sync.reading import TooManyResourcesError, read_snapshot
from ...enforcer.policy_sync.snapshot import EMPTY, PolicyRecord
from ...engine.decision import applicable
from ...engine.request import claim_path
from ...engine.settings import PERMISSION_TYPES, AuthorizationSettings, Policy, Resource
from ...keycloak.realm import Realm
from ...pdp import ReferencePDP
from ...pdp.internal import backend_of
from ...runtime.flows import run

_READ_NO_CLAIM = (*PERMISSION_TYPES, "aggregate", "role", "user", "group", "client", "client-scope", "time")


@dataclass(frozen=True, slots=True)
class ClaimNames:
    names: frozenset[str] = frozenset()
    is_complete: bool = False
    """False if there may be others, as where a script reads them or a provider pushes them."""


def read_policies(pdp: ReferencePDP | None, realm: Realm) -> AuthorizationSettings | None:
    """The realm file's settings, or the server's as `policy-sync` reads them. None if it may not."""
    if pdp is not None:
        return backend_of(pdp).state.servers[realm.client_id].snapshot()
    try:
        snapshot = run(read_snapshot(realm, EMPTY, with_policies=True))
    except TooManyResourcesError:
        return None
    server = snapshot.server
    if server.problem or server.id is None:
        return None
    resources = [
        Resource(each.id, each.name, each.owner or "", each.type, scopes=each.scopes)
        for each in snapshot.resources.values()
    ]
    policies = [_without_rule(each, snapshot.policies) for each in snapshot.policies.values()]
    return AuthorizationSettings.of(server.id, server.mode, server.strategy, (), *resources, *policies)


def _without_rule(record: PolicyRecord, known: Container[str]) -> Policy:
    """It is read, and never evaluated."""
    config = dict(record.config)
    return Policy(
        record.id,
        record.name,
        record.type,
        config=config,
        applied=[each for each in record.applied if each in known],
        resources=record.resources,
        scopes=record.scopes,
        resource_type=config.get("defaultResourceType") or None,
    )


def claims_read(policies: AuthorizationSettings | None, resource_id: str, scope: str | None) -> ClaimNames:
    """Those that the policies read for a scope of a resource, or with None for any."""
    if policies is None or (resource := policies.resources.get(resource_id)) is None:
        return ClaimNames()
    scopes = policies.scopes_of(resource) if scope is None else [scope]
    voters = [
        permission
        for permission in applicable(policies, resource, scopes, policies.permissions_on)
        if not permission.scopes or not set(permission.scopes).isdisjoint(scopes)
    ]
    names = set()
    is_complete = True
    for policy in voters:
        voters += [each for each in policies.applied_by(policy) if each not in voters]
        if policy.type == "regex":
            is_pushed = policy.config.get("targetContextAttributes", "").lower() == "true"
            if is_pushed and (name := _claim_in(policy.config.get("targetClaim", ""))):
                names.add(name)
        elif policy.type not in _READ_NO_CLAIM:
            is_complete = False
    return ClaimNames(frozenset(names), is_complete)


def _claim_in(target: str) -> str | None:
    """`a.b` looks inside the claim `a`. Keycloak sets those under `kc` itself."""
    name, *steps = claim_path(target) or [target]
    if name == "kc" or name.startswith("kc."):
        return None
    return name if steps else target


def claims_configured(settings: Settings) -> ClaimNames:
    """Those that the config pushes, on any path."""
    points = [*settings.claim_points, *(point for rule in settings.rules for point in rule.claim_points)]
    names: set[str] = set()
    is_complete = True
    for point in points:
        if isinstance(point, CustomClaims) or point.claims is None:
            is_complete = False
        else:
            names.update(point.claims)
    return ClaimNames(frozenset(names), is_complete)
