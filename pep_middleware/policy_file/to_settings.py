"""Converts a sound policy file to the settings that Keycloak imports."""

import json
import uuid
from typing import Any

from ..engine.document import without_none
from . import model
from .model import STRATEGY_OF, SWITCHES, TIME_KEYS, Entry


def to_settings(file: Entry) -> dict[str, Any]:
    resources = []
    references = {}
    for key, entry in file.get("resources", {}).items():
        resource = resource_json(key, entry)
        if "owner" in resource:  # A permission can name a user's resource only by its id.
            resource["_id"] = str(uuid.uuid5(uuid.NAMESPACE_URL, key))
        references[key] = resource.get("_id", resource["name"])
        resources.append(resource)

    policies = []
    for section, convert in (("policies", policy_json), ("permissions", permission_json)):
        for name, entry in file.get(section, {}).items():
            policy = convert(name, entry)
            links = {
                "resources": [references[key] for key in model.named_resources(entry)],
                "scopes": entry.get("scopes"),
                "applyPolicies": model.applied(entry),
            }
            policy["config"] |= {key: json.dumps(names) for key, names in links.items() if names}
            policies.append(policy)

    scopes = [scope_json(name, entry) for name, entry in model.all_scopes(file).items()]
    return switches_json(file) | {"scopes": scopes, "resources": resources, "policies": policies}


def switches_json(file: Entry) -> dict[str, Any]:
    switches = SWITCHES | file
    return {
        "policyEnforcementMode": switches["enforcement-mode"],
        "decisionStrategy": switches["decision-strategy"],
        "allowRemoteResourceManagement": switches["remote-resource-management"],
    }


def scope_json(name: str, scope: Entry) -> dict[str, Any]:
    return without_none(
        {"name": name, "displayName": scope.get("display-name"), "iconUri": scope.get("icon-uri")}
    )


def resource_json(key: str, resource: Entry) -> dict[str, Any]:
    members = {
        "name": resource.get("name") or key,
        "type": resource.get("type"),
        "displayName": resource.get("display-name"),
        "icon_uri": resource.get("icon-uri"),
        "ownerManagedAccess": resource.get("owner-managed-access", False),
        "attributes": resource.get("attributes", {}),
        "uris": resource.get("uris", []),
        "scopes": [{"name": scope} for scope in resource.get("scopes", ())],
    }
    if resource.get("owner"):
        members["owner"] = {"name": resource["owner"]}
    return without_none(members)


def policy_json(name: str, policy: Entry) -> dict[str, Any]:
    """Return a policy without the policies that it applies."""
    kind = model.policy_type(policy)
    return _common(name, kind, policy) | {"config": _config(kind, policy)}


def permission_json(name: str, permission: Entry) -> dict[str, Any]:
    """Return a permission without its resources, scopes and policies."""
    config = without_none({"defaultResourceType": permission.get("resource-type")})
    return _common(name, model.permission_type(permission), permission) | {"config": config}


def _common(name: str, kind: str, entry: Entry) -> dict[str, Any]:
    members = {
        "name": name,
        "description": entry.get("description"),
        "type": kind,
        "logic": "NEGATIVE" if entry.get("negative") else "POSITIVE",
        "decisionStrategy": STRATEGY_OF[model.applying_key(entry)],
    }
    return without_none(members)


def _config(kind: str, policy: Entry) -> dict[str, str]:
    match kind:
        case "role":
            config = {"roles": _flagged(policy, "roles", "required-roles")}
            if policy.get("fetch-roles"):
                config["fetchRoles"] = "true"
            return config
        case "client-scope":
            return {"clientScopes": _flagged(policy, "client-scopes", "required-client-scopes")}
        case "group":
            config = {"groups": _flagged(policy, "groups", "groups-with-children", "path", "extendChildren")}
            if policy.get("groups-claim"):
                config["groupsClaim"] = policy["groups-claim"]
            return config
        case "user":
            return {"users": json.dumps(policy["users"])}
        case "client":
            return {"clients": json.dumps(policy["clients"])}
        case "regex":
            return {
                "targetClaim": policy.get("pushed-claim") or policy.get("claim", ""),
                "pattern": policy.get("matches", "true"),
                "targetContextAttributes": json.dumps("pushed-claim" in policy),
            }
        case "time":
            return {TIME_KEYS[key]: str(value) for key, value in policy["time"].items()}
    return dict(policy.get("config", {}))


def _flagged(policy: Entry, plain: str, flagged: str, key: str = "id", flag: str = "required") -> str:
    flags = dict.fromkeys(policy.get(plain, ()), False) | dict.fromkeys(policy.get(flagged, ()), True)
    return json.dumps([{key: name, flag: value} for name, value in flags.items()])
