"""The realm of the client suite. Alice is a member, Bob a member and an editor, Carol neither."""

import base64
import functools

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.keycloak_versions import LATEST, acme_policy
from tests.support.realms import FAST_PASSWORDS, policy, resource, user

SECRET = "a client secret: long enough for HS256 & awkward+in%forms"
BOOKS = 520  # More than one of the client's pages.
EXCHANGE = "standard.token.exchange.enabled"


@functools.cache
def private_key():
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def realm(name, books=BOOKS, version=LATEST):
    public_key = private_key().public_key()
    der = public_key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    shelf = [resource(f"Book {number:03}", uris=[f"/books/{number}"]) for number in range(books)]
    servers = [
        _server("api", _api_settings(version), attributes={EXCHANGE: "true"}),
        _server("library", {"resources": shelf}),
        _server("locked", {"allowRemoteResourceManagement": False}),
        _server("sessions", attributes={"client_credentials.use_refresh_token": "true"}),
        _server("by-secret-jwt", clientAuthenticatorType="client-secret-jwt"),
        _server(
            "by-key",
            clientAuthenticatorType="client-jwt",
            attributes={"jwt.credential.public.key": base64.b64encode(der).decode()},
        ),
    ]
    return {
        "realm": name,
        "enabled": True,
        "accessTokenLifespan": 1800,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {
            "realm": [{"name": "member"}, {"name": "editor"}],
            "client": {"api": [{"name": "uma_protection"}]},
        },
        "groups": [{"name": "staff"}],
        "users": [
            user("alice", realmRoles=["member"], clientRoles={"api": ["uma_protection"]}),
            user(
                "bob",
                realmRoles=["member", "editor"],
                clientRoles={"api": ["uma_protection"]},
                groups=["/staff"],
            ),
            user("carol"),
            user("disabled", enabled=False),
        ],
        "clients": [
            *servers,
            _client("plain"),
            _client("no-account", serviceAccountsEnabled=False, directAccessGrantsEnabled=False),
            _client("brief", attributes={"access.token.lifespan": "1"}),
            {"clientId": "web", "enabled": True, "publicClient": True, "directAccessGrantsEnabled": True},
        ],
    }


def _client(client_id, **members):
    flows = {"serviceAccountsEnabled": True, "directAccessGrantsEnabled": True}
    return {"clientId": client_id, "enabled": True, "publicClient": False, "secret": SECRET} | flows | members


def _server(client_id, settings=None, **members):
    usual = {
        "allowRemoteResourceManagement": True,
        "resources": [resource("Report", uris=["/reports"])],
        "policies": [],
    }
    if settings is None:
        usual["policies"] = [_role_policy("member"), _permission("Report", None, "member")]
    return _client(
        client_id,
        authorizationServicesEnabled=True,
        authorizationSettings=usual | (settings or {}),
        **members,
    )


def _api_settings(version):
    kind, acme = acme_policy(version)
    return {
        "scopes": [{"name": scope} for scope in ("view", "edit", "print")],
        "resources": [
            resource("Album", "view", "edit", uris=["/albums/{id}"], type="urn:album"),
            resource("Album archive", "view", uris=["/archive/*"], type="urn:archive"),
            resource("Report", uris=["/reports"]),
            resource("Order", uris=["/orders"]),
        ],
        "policies": [
            _role_policy("member"),
            _role_policy("editor"),
            {"name": "acme", "type": kind, "config": acme},
            _permission("Album", "view", "member"),
            _permission("Album", "edit", "editor"),
            _permission("Report", None, "member"),
            _permission("Order", None, "acme"),
        ],
    }


def _role_policy(role):
    return policy(role, "role", roles=[{"id": role}])


def _permission(name, scope, applied):
    if scope:
        return policy(f"{name} {scope}", "scope", resources=[name], scopes=[scope], applyPolicies=[applied])
    return policy(f"{name} itself", "resource", resources=[name], applyPolicies=[applied])
