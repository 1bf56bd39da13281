"""A realm that the reference PDP and Keycloak both load, and its users' tokens.

Everyone may `view` the resource Accounts. Only carol, who has the role `admin`, may `manage` it.
"""

import functools

import httpx

from tests.support.attribute_rules import CONNECTION
from tests.support.realm_client import UMA, RealmClient
from tests.support.realms import FAST_PASSWORDS, mapper, policy, user

NAME = CONNECTION["realm"]


def _mapper(kind, config):
    return mapper(kind, {"access.token.claim": "true", **config})


def _grant(scope, role):
    return [
        policy(role, "role", roles=[{"id": role}]),
        policy(scope, "scope", resources=["Accounts"], scopes=[scope], applyPolicies=[role]),
    ]


_IDENTITY = [
    _mapper("sub", {}),
    _mapper("usermodel-attribute", {"user.attribute": "username", "claim.name": "preferred_username"}),
    _mapper("usermodel-realm-role", {"claim.name": "realm_access.roles", "multivalued": "true"}),
    _mapper("hardcoded-claim", {"claim.name": "level", "claim.value": "3", "jsonType.label": "int"}),
    _mapper(
        "usermodel-property",
        {"user.attribute": "emailVerified", "claim.name": "email_verified", "jsonType.label": "boolean"},
    ),
]
_SCOPES = [{"name": "view"}, {"name": "manage"}]

REALM = {
    "realm": NAME,
    "enabled": True,
    "passwordPolicy": FAST_PASSWORDS,
    "roles": {"realm": [{"name": "member"}, {"name": "admin"}]},
    "users": [
        user("alice", realmRoles=["member"], emailVerified=True),
        user("bob", realmRoles=["member"]),
        user("carol", realmRoles=["member", "admin"]),
    ],
    "clientScopes": [
        {"name": "identity", "protocol": "openid-connect", "protocolMappers": _IDENTITY},
        {"name": "admin", "protocol": "openid-connect"},
        {"name": "user", "protocol": "openid-connect"},
    ],
    "clients": [
        {
            "clientId": "web",
            "publicClient": True,
            "directAccessGrantsEnabled": True,
            "defaultClientScopes": ["identity"],
            "optionalClientScopes": ["admin", "user"],
        },
        {
            "clientId": "api",
            "secret": CONNECTION["credentials"]["secret"],
            "serviceAccountsEnabled": True,
            "authorizationServicesEnabled": True,
            "defaultClientScopes": ["identity"],
            "protocolMappers": [
                _mapper(
                    "usermodel-client-role",
                    {"claim.name": "resource_access.${client_id}.roles", "multivalued": "true"},
                )
            ],
            "authorizationSettings": {
                "allowRemoteResourceManagement": True,
                "scopes": _SCOPES,
                "resources": [{"name": "Accounts", "scopes": _SCOPES}],
                "policies": [*_grant("view", "member"), *_grant("manage", "admin")],
            },
        },
    ],
}


class Authority:
    """The realm on the server at `url`. `pdp` is None if that is real Keycloak."""

    def __init__(self, url, pdp=None):
        self.url, self.pdp = url, pdp
        transport = pdp.transport if pdp else httpx.HTTPTransport()
        self._realm = RealmClient(
            httpx.Client(base_url=f"{url}/realms/{NAME}", transport=transport, timeout=60)
        )
        self.token = functools.cache(self._sign_in)

    def close(self):
        self._realm.close()

    def _sign_in(self, username, scope="openid"):
        return self._realm.sign_in(username, "web", scope=scope)["access_token"]

    def rpt(self, username, permission):
        response = self._realm.grant(UMA, self.token(username), audience="api", permission=permission)
        return response.raise_for_status().json()["access_token"]

    def protect(self, framework, config, **keywords):
        return framework(config | {"auth-server-url": self.url}, pdp=self.pdp, **keywords)
