"""The realm of the client suite. Alice is a member, Bob a member and an editor, Carol neither."""

import base64
import functools
import json

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.keycloak_versions import LATEST, acme_policy

SECRET = "a client secret: long enough for HS256 & awkward+in%forms"
BOOKS = 520  # More than one of the client's pages.
EXCHANGE = "standard.token.exchange.enabled"


@functools.cache
def private_key():
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def realm(name, books=BOOKS, version=LATEST):
    public_key = private_key().public_key()
    der = public_key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    shelf = [_resource(f"Book {number:03}", [f"/books/{number}"]) for number in range(books)]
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
        "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
        "roles": {
            "realm": [{"name": "member"}, {"name": "editor"}],
            "client": {"api": [{"name": "uma_protection"}]},
        },
        "groups": [{"name": "staff"}],
        "users": [
            _user("alice", realmRoles=["member"], clientRoles={"api": ["uma_protection"]}),
            _user(
                "bob",
                realmRoles=["member", "editor"],
                clientRoles={"api": ["uma_protection"]},
                groups=["/staff"],
            ),
            _user("carol"),
            _user("disabled", enabled=False),
        ],
        "clients": [
            *servers,
            _client("plain"),
            _client("no-account", serviceAccountsEnabled=False, directAccessGrantsEnabled=False),
            _client("brief", attributes={"access.token.lifespan": "1"}),
            {"clientId": "web", "enabled": True, "publicClient": True, "directAccessGrantsEnabled": True},
        ],
    }


def _user(name, **members):
    profile = {"email": f"{name}@example.com", "firstName": name, "lastName": "Test"}
    password = {"type": "password", "value": name}
    return {"username": name, "enabled": True, "credentials": [password]} | profile | members


def _client(client_id, **members):
    flows = {"serviceAccountsEnabled": True, "directAccessGrantsEnabled": True}
    return {"clientId": client_id, "enabled": True, "publicClient": False, "secret": SECRET} | flows | members


def _server(client_id, settings=None, **members):
    usual = {
        "allowRemoteResourceManagement": True,
        "resources": [_resource("Report", ["/reports"])],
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
            _resource("Album", ["/albums/{id}"], ["view", "edit"], type="urn:album"),
            _resource("Album archive", ["/archive/*"], ["view"], type="urn:archive"),
            _resource("Report", ["/reports"]),
            _resource("Order", ["/orders"]),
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


def _resource(name, uris, scopes=(), **members):
    return {"name": name, "uris": uris, "scopes": [{"name": scope} for scope in scopes]} | members


def _role_policy(role):
    return {"name": role, "type": "role", "config": {"roles": json.dumps([{"id": role}])}}


def _permission(resource, scope, policy):
    config = {"resources": json.dumps([resource]), "applyPolicies": json.dumps([policy])}
    if scope:
        config["scopes"] = json.dumps([scope])
    return {
        "name": f"{resource} {scope or 'itself'}",
        "type": "scope" if scope else "resource",
        "config": config,
    }
