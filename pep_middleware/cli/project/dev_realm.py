"""The realm that `init` writes for `serve` and the pytest plugin."""

import json
from collections.abc import Mapping
from typing import Any

DEV_REALM_FILE = "dev-realm.json"
APP_PORT = 8000

_CHANGING_SCOPES = ("create", "update", "delete", "access")
# Keycloak refuses a key that it does not know, and the reference PDP ignores it.
_NO_IMPORT = {"developmentOnly": "This key stops Keycloak from importing users whose passwords are public."}


def login_client(client_id: str) -> str:
    """The public client through which the development realm's users sign in."""
    return f"{client_id}-dev"


def dev_realm(realm: str, client_id: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in a realm where alice may do everything, and bob may view."""
    scopes = dict.fromkeys(("view", *_CHANGING_SCOPES, *(scope["name"] for scope in settings["scopes"])))
    policies = [
        _role_policy("Readers", "reader"),
        _role_policy("Editors", "editor"),
        _permission("Readers view", ["view"], "Readers"),
        _permission("Editors do the rest", [scope for scope in scopes if scope != "view"], "Editors"),
    ]
    api = {
        "clientId": client_id,
        "serviceAccountsEnabled": True,
        "authorizationServicesEnabled": True,
        "authorizationSettings": {
            **settings,
            "scopes": [{"name": scope} for scope in scopes],
            "policies": policies,
        },
    }
    origins = [f"http://{host}:{APP_PORT}" for host in ("127.0.0.1", "localhost")]
    login = {
        "clientId": login_client(client_id),
        "publicClient": True,
        "directAccessGrantsEnabled": True,
        "redirectUris": [f"{origin}/*" for origin in origins],
        "webOrigins": origins,
    }
    return {
        "realm": realm,
        "enabled": True,
        "roles": {"realm": [{"name": "reader"}, {"name": "editor"}]},
        "users": [_user("alice", "reader", "editor"), _user("bob", "reader")],
        "clients": [login, api],
    }


def _user(name: str, *roles: str) -> dict[str, Any]:
    password = {"type": "password", "value": name}
    return {**_NO_IMPORT, "username": name, "enabled": True, "realmRoles": roles, "credentials": [password]}


def _role_policy(name: str, role: str) -> dict[str, Any]:
    return {"name": name, "type": "role", "config": {"roles": json.dumps([{"id": role}])}}


def _permission(name: str, scopes: list[str], policy: str) -> dict[str, Any]:
    config = {"scopes": json.dumps(scopes), "applyPolicies": json.dumps([policy])}
    return {"name": name, "type": "scope", "config": config}
