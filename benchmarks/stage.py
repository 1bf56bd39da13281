"""The realm that the enforcer is measured on, in real Keycloak."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pep_middleware.client import AuthzClient
from tests.conformance.keycloak_server import Keycloak

REALM, CLIENT, SECRET = "enforcer-benchmark", "api", "only-for-the-benchmark"
USERS = [f"user{number}" for number in range(50)]
PATH = "/albums/7"


def rule(path: str) -> dict[str, Any]:
    return {"path": path, "name": "Albums", "methods": [{"method": "GET", "scopes": ["view"]}]}


@dataclass(frozen=True, repr=False)
class Stage:
    config: dict[str, Any]
    tokens: list[str]
    """An ordinary access token for each user."""
    client: AuthzClient

    def new_rpt(self) -> str:
        return self.client.authorize(self.tokens[0], ["Albums#view"]).access_token


@contextmanager
def staged(keycloak: Keycloak) -> Iterator[Stage]:
    keycloak.import_realm(_realm())
    config = {
        "realm": REALM,
        "auth-server-url": keycloak.url,
        "resource": CLIENT,
        "credentials": {"secret": SECRET},
        "paths": [rule("/albums/*")],
    }
    try:
        with AuthzClient(config) as client:
            yield Stage(config, [client.obtain_token(user, user).access_token for user in USERS], client)
    finally:
        keycloak.delete_realm(REALM)


def _realm() -> dict[str, Any]:
    users = [
        {
            "username": name,
            "enabled": True,
            "email": f"{name}@example.org",
            "firstName": name,
            "lastName": name,
            "credentials": [{"type": "password", "value": name}],
            "realmRoles": ["member"],
        }
        for name in USERS
    ]
    permission = {"resources": '["Albums"]', "scopes": '["view"]', "applyPolicies": '["Members"]'}
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [{"name": "Albums", "uris": ["/albums/*"], "scopes": [{"name": "view"}]}],
        "policies": [
            {"name": "Members", "type": "role", "config": {"roles": json.dumps([{"id": "member"}])}},
            {"name": "Members view albums", "type": "scope", "config": permission},
        ],
    }
    client = {
        "clientId": CLIENT,
        "secret": SECRET,
        "directAccessGrantsEnabled": True,
        "serviceAccountsEnabled": True,
        "authorizationServicesEnabled": True,
        "authorizationSettings": settings,
    }
    return {
        "realm": REALM,
        "enabled": True,
        "accessTokenLifespan": 3600,
        "ssoSessionIdleTimeout": 3600,
        "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
        "roles": {"realm": [{"name": "member"}]},
        "users": users,
        "clients": [client],
    }
