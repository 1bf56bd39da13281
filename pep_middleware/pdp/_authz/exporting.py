"""Writes a resource server's settings in the form that Keycloak imports."""

import copy
import json
import re
from graphlib import TopologicalSorter
from typing import Any

from ...engine.document import without_none
from ...engine.settings import Policy, Resource
from .._policies.scripts import always_grants
from .._realm.model import Realm
from .server import Server


def export_settings(server: Server) -> dict[str, Any]:
    """Return the settings, each policy after those that it applies. As in Keycloak, shares are left out."""
    applied = {each: server.applied_by(each) for each in server.policies.values() if each.owner is None}
    return {
        "allowRemoteResourceManagement": server.remote_management,
        "policyEnforcementMode": server.mode,
        "decisionStrategy": server.strategy,
        "scopes": [{"name": name} for name in server.scopes],
        "resources": [exported_resource(server.realm, resource) for resource in server.resources.values()],
        "policies": [exported_policy(server, policy) for policy in TopologicalSorter(applied).static_order()],
    }


def resource_json(resource: Resource) -> dict[str, Any]:
    """Return the members of a resource that an export and the Protection API have in common."""
    members = {
        "name": resource.name,
        "displayName": resource.display_name,
        "type": resource.type,
        "ownerManagedAccess": resource.owner_managed,
        "attributes": copy.deepcopy(resource.attributes),
        "uris": list(resource.uris),
        "icon_uri": resource.icon_uri,
    }
    return without_none(members)


def exported_resource(realm: Realm, resource: Resource) -> dict[str, Any]:
    owner = realm.users_by_id.get(resource.owner)
    scopes = [{"name": scope} for scope in resource.scopes]
    # A permission can name a user's resource only by its id.
    owned: dict[str, Any] = {"_id": resource.id, "owner": {"name": owner.username}} if owner else {}
    return {"name": resource.name} | owned | resource_json(resource) | {"scopes": scopes}


def exported_policy(server: Server, policy: Policy) -> dict[str, Any]:
    policy_type, config = policy.type, dict(policy.config)
    if policy_type == "js":
        # Keycloak 26 imports no inline script. A time policy with no bounds always grants too.
        if always_grants(config.get("code", "")):
            policy_type, config = "time", {}
        else:
            policy_type = f"script-{re.sub(r'[^a-z0-9]+', '-', policy.name.lower())}.js"
    resources = (server.resources[key] for key in policy.resources)
    links = {
        "resources": [each.name if each.owner == server.id else each.id for each in resources],
        "scopes": policy.scopes,
        "applyPolicies": [applied.name for applied in server.applied_by(policy)],
    }
    config |= {key: json.dumps(names) for key, names in links.items() if names}
    return without_none(
        {
            "name": policy.name,
            "description": policy.description,
            "type": policy_type,
            "logic": "NEGATIVE" if policy.negative else "POSITIVE",
            "decisionStrategy": policy.strategy,
            "config": without_none({**config, "defaultResourceType": policy.resource_type}),
        }
    )
