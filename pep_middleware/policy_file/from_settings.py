"""Converts the engine's settings to a policy file. Equal settings give the same text."""

import json
import re
import sys
from collections.abc import Mapping

import yaml

from ..engine.settings import AuthorizationSettings, Policy, Resource
from .model import STRATEGY_OF, SWITCHES, TIME_KEYS, Entry

_KEY_OF = {strategy: key for key, strategy in STRATEGY_OF.items()}
_LINE_LENGTH = 110


def resource_keys(settings: AuthorizationSettings, owners: Mapping[str, str]) -> dict[str, str]:
    """Return each resource's key in the file, by id. `owners` has the usernames by id."""
    keys = {each.id: each.name for each in settings.resources_owned_by(settings.id)}
    taken = set(keys.values())
    for resource in settings.resources.values():
        if resource.id not in keys:
            key = f"{resource.name} ({owners[resource.owner]})"
            while key in taken:
                key += "'"
            keys[resource.id] = key
            taken.add(key)
    return keys


def from_settings(settings: AuthorizationSettings, owners: Mapping[str, str], exported: Entry) -> Entry:
    """Return a file with every switch, section and scope. `exported` gives what the engine does not keep."""
    keys = resource_keys(settings, owners)
    scopes: dict[str, Entry] = {name: {} for name in settings.scopes}
    for scope in exported.get("scopes") or ():
        if isinstance(scope, dict):
            details = {"display-name": scope.get("displayName"), "icon-uri": scope.get("iconUri")}
            scopes[scope["name"]] = _given(details)
    policies = {}
    permissions = {}
    for policy in settings.policies.values():
        if policy.is_permission:
            entry = permissions[policy.name] = _target(policy, keys) | _applied(settings, policy)
        else:
            entry = policies[policy.name] = _condition(settings, policy)
            entry |= _given({"negative": policy.negative})
        entry |= _given({"description": policy.description})
    return {
        "version": 1,
        "enforcement-mode": settings.mode,
        "decision-strategy": settings.strategy,
        "remote-resource-management": exported.get("allowRemoteResourceManagement") not in (False, "false"),
        "scopes": scopes,
        "resources": {keys[each.id]: _resource(each, owners) for each in settings.resources.values()},
        "policies": policies,
        "permissions": permissions,
    }


def tidy(file: Entry) -> Entry:
    """Sort a file from `from_settings`, and leave out what goes without saying."""
    in_use = {scope for resource in file["resources"].values() for scope in resource.get("scopes", ())}
    scopes = {name: scope for name, scope in file["scopes"].items() if scope or name not in in_use}
    tidied = {"version": 1} | {key: file[key] for key in SWITCHES if file[key] != SWITCHES[key]}
    if scopes:
        tidied["scopes"] = dict(sorted(scopes.items()))
    return tidied | {key: dict(sorted(file[key].items())) for key in ("resources", "policies", "permissions")}


def to_yaml(file: Entry) -> str:
    """Write a file with each entry on one line, or if that is long, with each of its keys on one."""
    lines = []
    for key, section in file.items():
        if not isinstance(section, dict):
            lines.append(_dump({key: section}, flow=False))
        elif not section:
            lines.append(f"{key}: {{}}")
        else:
            lines.append(f"{key}:")
            for name, entry in section.items():
                lines += (f"  {line}" for line in item_yaml(name, entry).split("\n"))
    return "\n".join(lines) + "\n"


def flow_yaml(collection: object) -> str:
    """Write a mapping or a list as it stands between its brackets."""
    return _dump(collection, flow=True)[1:-1]


def item_yaml(name: str, entry: object) -> str:
    line = flow_yaml({name: entry})
    if len(line) <= _LINE_LENGTH and "\n" not in line and not line.startswith(("?", "<<", "'<<")):
        return line
    return _dump({name: entry}, flow=None)


def _dump(value: object, flow: bool | None) -> str:
    # Through JSON, so that two entries that share a list do not become an anchor and an alias.
    unshared = json.loads(json.dumps(value))
    text = yaml.safe_dump(
        unshared, default_flow_style=flow, sort_keys=False, allow_unicode=True, width=sys.maxsize
    )
    return text.removesuffix("\n")


def _given(members: Entry) -> Entry:
    return {key: value for key, value in members.items() if value}


def _resource(resource: Resource, owners: Mapping[str, str]) -> Entry:
    members: Entry = {}
    if resource.owner in owners:
        members = {"name": resource.name, "owner": owners[resource.owner]}
    attributes = {name: sorted(values) for name, values in sorted(resource.attributes.items())}
    members |= {
        "scopes": sorted(resource.scopes),
        "uris": sorted(resource.uris),
        "type": resource.type,
        "display-name": resource.display_name,
        "icon-uri": resource.icon_uri,
        "attributes": _given(attributes),
        "owner-managed-access": resource.owner_managed,
    }
    return _given(members)


def _target(permission: Policy, keys: Mapping[str, str]) -> Entry:
    entry: Entry = {}
    resources = sorted(keys[each] for each in permission.resources)
    if len(resources) == 1:
        entry["resource"] = resources[0]
    elif resources or not (permission.resource_type or permission.type == "scope"):
        entry["resources"] = resources
    if permission.resource_type:
        entry["resource-type"] = permission.resource_type
    if permission.scopes or permission.type == "scope":
        entry["scopes"] = sorted(set(permission.scopes))
    if permission.type != ("scope" if "scopes" in entry else "resource"):
        entry["type"] = permission.type
    return entry


def _applied(settings: AuthorizationSettings, policy: Policy) -> Entry:
    return {_KEY_OF[policy.strategy]: sorted(each.name for each in settings.applied_by(policy))}


def _condition(settings: AuthorizationSettings, policy: Policy) -> Entry:
    if policy.type == "aggregate":
        return _applied(settings, policy)
    return condition(policy)


def condition(policy: Policy) -> Entry:
    """Return the keys that say what a policy, other than an aggregate, asks of the caller."""
    config = policy.config
    match policy.type:
        case "role":
            roles = _split(config["roles"], "roles", "required-roles")
            return roles | _given({"fetch-roles": config.get("fetchRoles", "").lower() == "true"})
        case "client-scope":
            return _split(config["clientScopes"], "client-scopes", "required-client-scopes")
        case "group":
            groups = _split(config["groups"], "groups", "groups-with-children", "path", "extendChildren")
            return groups | _given({"groups-claim": config.get("groupsClaim")})
        case "user":
            return {"users": sorted(set(json.loads(config["users"])))}
        case "client":
            return {"clients": sorted(set(json.loads(config["clients"])))}
        case "regex":
            is_pushed = config.get("targetContextAttributes", "").lower() == "true"
            entry = {"pushed-claim" if is_pushed else "claim": config.get("targetClaim", "")}
            if config.get("pattern") != "true":
                entry["matches"] = config.get("pattern", "")
            return entry
        case "time":
            return {"time": _time(config)}
    return {"type": policy.type} | _given({"config": dict(sorted(config.items()))})


def _split(listed: str, plain: str, flagged: str, key: str = "id", flag: str = "required") -> Entry:
    items = json.loads(listed)
    with_flag = {item[key] for item in items if item[flag]}
    without = {item[key] for item in items} - with_flag
    return _given({plain: sorted(without), flagged: sorted(with_flag)}) or {plain: []}


def _time(config: Mapping[str, str]) -> Entry:
    bounds: Entry = {}
    for key, name in TIME_KEYS.items():
        if name not in config or name.removesuffix("End") not in config:
            continue
        value = config[name].strip()
        if name not in ("nbf", "noa"):
            bounds[key] = int(value) if re.fullmatch(r"[+-]?\d{1,9}", value) else value
        elif value:  # Keycloak adds midnight to a date.
            bounds[key] = value.removesuffix(" 00:00:00")
    return bounds
