"""The realms that the table runs on. Alice is a member, Bob a member and an editor, Carol neither."""

import json

from tests.support.keycloak_versions import LATEST, acme_policy
from tests.support.realms import FAST_PASSWORDS, resource_server, user

REALM = "table"
OTHER_REALM = "table-other"
FRONTED_REALM = "table-fronted"
SECRET = "table-secret-long-enough-for-an-hs256-key"
WRONG_SECRET = "not-the-secret"
WEB_ORIGIN = "https://app.example"
LIBRARY_PAGES = 130  # Keycloak cuts a list off at 100 unless asked for more.

MEMBERS, EDITORS, NOBODY, ALICE, CAROL, ACME = "members", "editors", "nobody", "alice", "carol", "acme"

POLICIES = {
    MEMBERS: ("role", {"roles": json.dumps([{"id": "member"}])}),
    EDITORS: ("role", {"roles": json.dumps([{"id": "editor"}])}),
    NOBODY: ("role", {"roles": json.dumps([{"id": "unassigned"}])}),
    ALICE: ("user", {"users": json.dumps(["alice"])}),
    CAROL: ("user", {"users": json.dumps(["carol"])}),
}

# Name: (URIs, the policy that grants it, or one for each of its scopes).
API = {
    "Album": (["/albums/{id}"], {"view": MEMBERS, "edit": EDITORS, "delete": NOBODY}),
    "Album 7": (["/albums/7"], {"view": EDITORS, "edit": NOBODY}),
    "Album 8": (["/albums/8"], {"view": CAROL}),
    "Shelf": (["/shelves/{id}/*"], MEMBERS),
    "Shelf 7": (["/shelves/7"], EDITORS),
    "Item": (["/items/*"], {"view": MEMBERS, "edit": EDITORS}),
    "Item 1": (["/items/1"], {"view": MEMBERS, "edit": EDITORS}),
    "Item 2": (["/items/2"], {"view": EDITORS}),
    "Report": (["/reports", "/summaries"], MEMBERS),
    "Report archive": ([], NOBODY),
    "report": ([], EDITORS),
    "Admin": (["/admin/*"], EDITORS),
    "Ledger for members": (["/ledger"], {"view": MEMBERS}),
    "Ledger for editors": (["/ledger"], {"view": EDITORS}),
    "Ledger entry": (["/ledger"], {"edit": ALICE}),
    "File": (["/files/*"], MEMBERS),
    "Export": (["/exports/*.csv"], EDITORS),
    "Verbs": (["/verbs"], {"GET": MEMBERS, "POST": EDITORS}),
    "Unguarded": (["/unguarded"], None),
    "Acme order": ([], ACME),
    "Mirror": ([], MEMBERS),
    **{
        name: ([], MEMBERS)
        for name in ("Exact", "Template", "Loose template", "Suffix", "Long prefix", "Prefix", "Everything")
    },
}
CATALOG = {
    "Home": (["/*"], MEMBERS),
    "Back room": (["/back/*"], EDITORS),
    "Price list": (["/prices"], EDITORS),
    "Vault": ([], EDITORS),
}
LIBRARY = {
    "Home": (["/*"], MEMBERS),
    **{f"Page {number:03}": ([f"/pages/{number}"], EDITORS) for number in range(LIBRARY_PAGES)},
}
ONLY_REPORTS = {"Report": (["/reports"], MEMBERS)}
OTHER_APPLICATION = {"Admin": (["/admin/*"], CAROL)}

NOTE_TYPE = "urn:table:note"  # Members are granted any resource of this type that a test creates.


def realms(*, client_certificate, public_url, version=LATEST):
    """`client_certificate` (base64 DER) verifies signed-JWT logins; `public_url` is one realm's frontend."""
    servers = [
        _resource_server("api", API, loose_scopes={"publish": MEMBERS}, more={ACME: acme_policy(version)}),
        _resource_server("notes", {}),
        _resource_server("catalog", CATALOG),
        _resource_server("library", LIBRARY),
        _resource_server("other", OTHER_APPLICATION, loose_scopes={"view": CAROL}),
        _resource_server("unmanaged", ONLY_REPORTS, remote_management=False),
        _resource_server("by-secret-jwt", ONLY_REPORTS) | {"clientAuthenticatorType": "client-secret-jwt"},
        _resource_server("by-jwt", ONLY_REPORTS)
        | {
            "clientAuthenticatorType": "client-jwt",
            "attributes": {"jwt.credential.certificate": client_certificate},
        },
        # Keycloak issues this client no token unless it shows a certificate.
        _resource_server("by-certificate", ONLY_REPORTS)
        | {"attributes": {"tls.client.certificate.bound.access.tokens": "true"}},
    ]
    return [
        _realm(REALM, servers),
        small_realm(OTHER_REALM),
        small_realm(FRONTED_REALM) | {"attributes": {"frontendUrl": public_url}},
    ]


def small_realm(name):
    """The usual users, and the resource server `api` with only `/reports`, which members are granted."""
    return _realm(name, [_resource_server("api", ONLY_REPORTS)])


def _realm(name, servers):
    web = {"enabled": True, "publicClient": True, "directAccessGrantsEnabled": True}
    audience = {
        "name": "api audience",
        "protocol": "openid-connect",
        "protocolMapper": "oidc-audience-mapper",
        "config": {"included.client.audience": "api", "access.token.claim": "true"},
    }
    return {
        "realm": name,
        "enabled": True,
        "accessTokenLifespan": 3600,
        "ssoSessionIdleTimeout": 3600,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": role} for role in ("member", "editor", "unassigned")]},
        "users": [
            user("alice", realmRoles=["member"]),
            user("bob", realmRoles=["member", "editor"]),
            user("carol", realmRoles=[]),
            *(_service_account(server["clientId"]) for server in servers),
        ],
        "clients": [
            {"clientId": "web", **web, "webOrigins": [WEB_ORIGIN]},
            {"clientId": "web-for-api", **web, "protocolMappers": [audience]},
            *servers,
        ],
    }


def _service_account(client):
    return {
        "username": f"service-account-{client}",
        "enabled": True,
        "serviceAccountClientId": client,
        "clientRoles": {client: ["uma_protection"]},
    }


def _resource_server(client, resources, *, loose_scopes=None, remote_management=True, more=None):
    """`loose_scopes` belong to no resource, so Keycloak grants each as a permission without one.

    `more` are policies beside the usual ones.
    """
    loose_scopes = loose_scopes or {}
    permissions = [_permission("notes", "resource", MEMBERS, {"defaultResourceType": NOTE_TYPE})]
    for scope, policy in loose_scopes.items():
        permissions.append(_permission(scope, "scope", policy, {"scopes": json.dumps([scope])}))
    described, scopes = [], set(loose_scopes)
    for name, (uris, grant) in resources.items():
        target = {"resources": json.dumps([name])}
        by_scope = grant if isinstance(grant, dict) else {}
        described.append({"name": name, "uris": uris, "scopes": [{"name": scope} for scope in by_scope]})
        scopes.update(by_scope)
        if isinstance(grant, str):
            permissions.append(_permission(name, "resource", grant, target))
        for scope, policy in by_scope.items():
            config = target | {"scopes": json.dumps([scope])}
            permissions.append(_permission(f"{scope} {name}", "scope", policy, config))
    by_name = POLICIES | (more or {})
    policies = [{"name": name, "type": kind, "config": config} for name, (kind, config) in by_name.items()]
    settings = {
        "allowRemoteResourceManagement": remote_management,
        "policyEnforcementMode": "ENFORCING",
        "scopes": [{"name": scope} for scope in sorted(scopes)],
        "resources": described,
        "policies": policies + permissions,
    }
    return resource_server(client, SECRET, settings)


def _permission(subject, kind, policy, config):
    config = config | {"applyPolicies": json.dumps([policy])}
    return {"name": f"Permission: {subject}", "type": kind, "config": config}
