"""A realm that the reference PDP and Keycloak both load, and its users' tokens.

Everyone may `view` the resource Accounts. Only carol, who has the role `admin`, may `manage` it.
"""

import functools

from tests.support.attribute_rules import CONNECTION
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
    """The realm at the other end of an httpx client. `pdp` is None if that is a real server."""

    def __init__(self, http, pdp=None):
        self._http, self.pdp = http, pdp
        self.url = str(http.base_url)
        self.token = functools.cache(self._sign_in)

    def _sign_in(self, user, scope="openid"):
        return self._ask(
            {"grant_type": "password", "client_id": "web", "username": user, "password": user, "scope": scope}
        )

    def rpt(self, user, permission):
        form = {"grant_type": "urn:ietf:params:oauth:grant-type:uma-ticket", "audience": "api"}
        return self._ask(form | {"permission": permission}, {"Authorization": f"Bearer {self.token(user)}"})

    def _ask(self, form, headers=None):
        answer = self._http.post(f"/realms/{NAME}/protocol/openid-connect/token", data=form, headers=headers)
        return answer.raise_for_status().json()["access_token"]

    def protect(self, framework, config, **keywords):
        return framework(config | {"auth-server-url": self.url}, pdp=self.pdp, **keywords)
