"""The part of the admin API that `policy-sync` reads. It cannot change anything."""

import json
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

from ...engine.settings import Policy
from .._authz.server import Server
from .._errors import Refusal
from .._realm.model import Realm, stable_id
from .._state import State
from .messages import Call, Reply, not_found

ADMIN_PATH = re.compile(r"(?:/auth)?/admin/realms/([^/]+)/(.+?)/?")

_SETTINGS = re.compile(r"clients/([^/]+)/authz/resource-server(?:/(policy)(?:/([^/]+)/([^/]+))?)?")

Require = Callable[..., None]
"""Raises unless the caller may view one of the given parts of the realm."""


def answer_admin(state: State, method: str, realm_name: str, route: str, call: Call) -> Reply:
    if unquote(realm_name) != state.realm.name:
        raise Refusal(404, "Realm not found.")
    bearer = state.issuer.read_token(call.credentials("bearer") or "")
    if bearer is None:
        raise Refusal(401, "HTTP 401 Unauthorized")
    if method != "GET":
        raise not_found()
    held = bearer.claims.get("resource_access", {}).get("realm-management", {}).get("roles", [])
    # Settings that came without a realm cannot give their service account a role.
    may_view_all = (
        bearer.user is bearer.client.service_account and bearer.client.client_id in state.added_servers
    )

    def require(*parts: str) -> None:
        if not may_view_all and not any(
            f"{verb}-{part}" in held for verb in ("view", "manage") for part in parts
        ):
            raise Refusal(403, "HTTP 403 Forbidden")

    if found := _SETTINGS.fullmatch(route):
        require("authorization", "clients")
        server_id, *steps = (unquote(step) for step in found.groups() if step)
        server = next((each for each in state.servers.values() if each.id == server_id), None)
        if server is None:
            raise not_found()
        return Reply(_settings(server, call, *steps))
    collection, _, item_id = route.partition("/")
    return Reply(_entity(state.realm, collection, unquote(item_id), require))


def _settings(server: Server, call: Call, *steps: str) -> Any:
    match steps:
        case ():
            return {
                "id": server.id,
                "policyEnforcementMode": server.mode,
                "decisionStrategy": server.strategy,
            }
        case ("policy",):
            listed = sorted(
                (each for each in server.policies.values() if each.owner is None), key=lambda each: each.name
            )
            return [_policy(server, each) for each in call.query.page(listed)]
        case ("policy", "regex", id) if id in server.policies:
            is_pushed = server.policies[id].config.get("targetContextAttributes", "").lower() == "true"
            return _summary(server.policies[id]) | {"targetContextAttributes": is_pushed}
        case ("policy", id, "associatedPolicies") if id in server.policies:
            return list(map(_summary, server.applied_by(server.policies[id])))
        case ("policy", id, "dependentPolicies") if id in server.policies:
            return [_summary(server.policies[each]) for each in server.index.get(("applies", id), ())]
    raise not_found()


def _entity(realm: Realm, collection: str, id: str, require: Require) -> dict[str, Any]:
    if collection == "roles-by-id":
        role = realm.find_role(_named(realm, "role", id, Refusal(404, "Could not find role with id")))
        assert role is not None
        require("clients" if role.client else "realm")
        container = realm.clients[role.client].id if role.client else realm.name
        return {"id": id, "name": role.name, "clientRole": role.client is not None, "containerId": container}
    if collection == "groups":
        require("users")
        group = realm.groups[_named(realm, "group", id, not_found())]
        return {"id": id, "name": group.name, "path": group.path}
    require("clients")
    if collection == "client-scopes":
        return {"id": id, "name": _named(realm, "client scope", id, not_found())}
    if collection == "clients" and id in realm.clients_by_id:
        return {"id": id, "clientId": realm.clients_by_id[id].client_id}
    raise not_found()


def _summary(policy: Policy) -> dict[str, Any]:
    return {"id": policy.id, "name": policy.name, "type": policy.type}


def _policy(server: Server, policy: Policy) -> dict[str, Any]:
    config = _config_with_ids(server.realm, policy)
    if policy.resource_type is not None:
        config["defaultResourceType"] = policy.resource_type
    targets = {
        "resourcesData": [{"_id": id, "name": server.resources[id].name} for id in policy.resources],
        "scopesData": [{"id": server.scopes[name], "name": name} for name in policy.scopes],
    }
    return _summary(policy) | {
        "logic": "NEGATIVE" if policy.negative else "POSITIVE",
        "decisionStrategy": policy.strategy,
        "config": config,
        **{key: listed for key, listed in targets.items() if listed},
    }


def _config_with_ids(realm: Realm, policy: Policy) -> dict[str, str]:
    """A policy's config holds names here, and ids in Keycloak."""

    def user_id(name: str) -> str:
        user = realm.find_user(name)
        return user.id if user else name

    conversions: dict[str, tuple[str, Callable[[Any], Any]]] = {
        "user": ("users", user_id),
        "client": ("clients", lambda name: realm.clients[name].id),
        "role": ("roles", lambda entry: entry | {"id": stable_id("role", entry["id"])}),
        "client-scope": (
            "clientScopes",
            lambda entry: entry | {"id": stable_id("client scope", entry["id"])},
        ),
        "group": ("groups", lambda entry: {"id": stable_id("group", entry.pop("path")), **entry}),
    }
    config = dict(policy.config)
    if policy.type in conversions:
        key, convert = conversions[policy.type]
        config[key] = json.dumps(list(map(convert, json.loads(config[key]))))
    return config


def _named(realm: Realm, kind: str, id: str, otherwise: Refusal) -> str:
    for name in realm.names(kind):
        if stable_id(kind, name) == id:
            return name
    raise otherwise
