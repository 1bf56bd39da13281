"""The realm that the enforcer is measured on, in real Keycloak."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pep_middleware.client import AuthzClient
from tests.conformance.keycloak_server import Keycloak
from tests.support.realms import FAST_PASSWORDS, policy, resource, resource_server, user

REALM, CLIENT, SECRET = "enforcer-benchmark", "api", "only-for-the-benchmark"
USERS = [f"user{number}" for number in range(500)]
PATH = "/albums/7"
PRIVATE_FILE = "/files/0"
"""It has a resource of its own that nobody may view. The load asks for the files from 1 on."""
NO_FURTHER_READS = {"interval": 10**9, "max-age": -1, "verify": False}
"""A `policy-sync` that keeps its first copy."""


def rule(path: str, name: str = "Albums") -> dict[str, Any]:
    return {"path": path, "name": name, "methods": [{"method": "GET", "scopes": ["view"]}]}


@dataclass(frozen=True, repr=False)
class Environment:
    config: dict[str, Any]
    tokens: list[str]
    """An ordinary access token for each user. No two users have the same roles."""
    client: AuthzClient
    keycloak: Keycloak
    is_quick: bool

    def scaled(self, size: int) -> int:
        """A size, a number of rounds or of seconds. A quick run has a tenth."""
        return max(size // 10, 1) if self.is_quick else size

    @property
    def charts_config(self) -> dict[str, Any]:
        """A config in which each record has a URL of its own under a template."""
        return self.config | {"paths": [rule("/charts/{id}", "Charts")]}

    def new_rpt(self) -> str:
        return self.client.authorize(self.tokens[0], ["Albums#view"]).access_token


@contextmanager
def prepared(keycloak: Keycloak, *, is_quick: bool = False) -> Iterator[Environment]:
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
            tokens = [client.obtain_token(name, name).access_token for name in USERS]
            yield Environment(config, tokens, client, keycloak, is_quick)
    finally:
        keycloak.delete_realm(REALM)


def _realm() -> dict[str, Any]:
    files = {"Files": "/files/{id}"}
    files |= {f"File {number}": f"/files/{number}" for number in range(50_000, 1_000_001, 50_000)}
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [
            resource("Albums", "view", uris=["/albums/*"]),
            resource("Charts", "view", uris=["/charts/{id}"]),
            resource("Notes", "view"),
            resource("Private file", "view", uris=[PRIVATE_FILE]),
            *(resource(name, "view", uris=[uri]) for name, uri in files.items()),
        ],
        "policies": [
            policy("Members", "role", roles=[{"id": "member"}]),
            policy("Our client", "client", clients=[CLIENT]),
            policy("Members here", "aggregate", applyPolicies=["Members", "Our client"]),
            policy(
                "View charts", "scope", resources=["Charts"], scopes=["view"], applyPolicies=["Members here"]
            ),
            policy(
                "Even teams", "regex", targetClaim="team", pattern=".*[02468]", targetContextAttributes="true"
            ),
            policy(
                "View notes",
                "scope",
                resources=["Notes"],
                scopes=["view"],
                applyPolicies=["Members", "Even teams"],
            ),
            policy(
                "Members view albums",
                "scope",
                resources=["Albums"],
                scopes=["view"],
                applyPolicies=["Members"],
            ),
            *(
                policy(
                    f"View {name}", "scope", resources=[name], scopes=["view"], applyPolicies=["Members here"]
                )
                for name in files
            ),
        ],
    }
    account = {
        "username": f"service-account-{CLIENT}",
        "enabled": True,
        "serviceAccountClientId": CLIENT,
        "clientRoles": {"realm-management": ["view-authorization", "view-realm"]},
    }
    teams = [f"team{bit}" for bit in range(len(USERS).bit_length())]
    users = [
        user(name, realmRoles=["member", *(team for bit, team in enumerate(teams) if number >> bit & 1)])
        for number, name in enumerate(USERS)
    ]
    return {
        "realm": REALM,
        "enabled": True,
        "accessTokenLifespan": 3600,
        "ssoSessionIdleTimeout": 3600,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": name} for name in ("member", *teams)]},
        "users": [*users, account],
        "clients": [resource_server(CLIENT, SECRET, settings, directAccessGrantsEnabled=True)],
    }
