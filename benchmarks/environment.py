"""The realm that the enforcer is measured on, in real Keycloak."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pep_middleware.client import AuthzClient
from tests.conformance.keycloak_server import Keycloak
from tests.support.realms import FAST_PASSWORDS, policy, resource, resource_server, user

REALM, CLIENT, SECRET = "enforcer-benchmark", "api", "only-for-the-benchmark"
USERS = [f"user{number}" for number in range(50)]
PATH = "/albums/7"


def rule(path: str) -> dict[str, Any]:
    return {"path": path, "name": "Albums", "methods": [{"method": "GET", "scopes": ["view"]}]}


@dataclass(frozen=True, repr=False)
class Environment:
    config: dict[str, Any]
    tokens: list[str]
    """An ordinary access token for each user."""
    client: AuthzClient

    def new_rpt(self) -> str:
        return self.client.authorize(self.tokens[0], ["Albums#view"]).access_token


@contextmanager
def prepared(keycloak: Keycloak) -> Iterator[Environment]:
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
            yield Environment(
                config, [client.obtain_token(name, name).access_token for name in USERS], client
            )
    finally:
        keycloak.delete_realm(REALM)


def _realm() -> dict[str, Any]:
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [resource("Albums", "view", uris=["/albums/*"])],
        "policies": [
            policy("Members", "role", roles=[{"id": "member"}]),
            policy(
                "Members view albums",
                "scope",
                resources=["Albums"],
                scopes=["view"],
                applyPolicies=["Members"],
            ),
        ],
    }
    return {
        "realm": REALM,
        "enabled": True,
        "accessTokenLifespan": 3600,
        "ssoSessionIdleTimeout": 3600,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": "member"}]},
        "users": [user(name, realmRoles=["member"]) for name in USERS],
        "clients": [resource_server(CLIENT, SECRET, settings, directAccessGrantsEnabled=True)],
    }
