"""Exports go both ways between Keycloak and the reference PDP."""

import json

from pep_middleware.pdp import ReferencePDP
from tests.conformance.pdp.sides import both_sides, outcome
from tests.pdp.shop import SCRIPTS, guarded_by, settings_of, shop_realm
from tests.support.random_realm import SECRET, USERS, random_realm
from tests.support.realm_client import UMA, RealmClient
from tests.support.realms import policy


def entitlements(realm_client, usernames, secret):
    """Each user's tokens and all that they are granted, by resource name."""
    answers = []
    for username in usernames:
        form = {"client_id": "api", "client_secret": secret, "username": username, "password": username}
        tokens = realm_client.grant("password", **form)
        asked = realm_client.grant(
            UMA, tokens.json()["access_token"], audience="api", response_mode="permissions"
        )
        status, permissions, *_ = outcome(asked)
        if status == 200:
            permissions = sorted(json.dumps(permission | {"rsid": None}) for permission in permissions)
        answers.append((outcome(tokens), status, permissions))
    assert any(status == 200 for _, status, _ in answers)
    return answers


def test_keycloak_imports_exported_settings_and_decides_alike(keycloak):
    realm = random_realm(1000)
    original = ReferencePDP(realm, scripts=SCRIPTS)
    realm["clients"][0]["authorizationSettings"] = original.resource_server().export()
    with both_sides(keycloak, realm) as (real, _):
        assert entitlements(real, USERS, SECRET) == entitlements(RealmClient.of(original), USERS, SECRET)


def test_the_stock_script_is_exported_in_a_form_that_keycloak_26_takes(keycloak):
    exported = (
        ReferencePDP(guarded_by(policy("Stock", "js", code="$evaluation.grant();")))
        .resource_server()
        .export()
    )
    realm = shop_realm("pdp-stock-script")
    settings_of(realm).update(exported)
    with both_sides(keycloak, realm) as (real, _):
        assert real.grant(UMA, real.token("carol"), audience="api", permission="Admin").status_code == 200


def test_keycloaks_own_export_loads(keycloak):
    realm = random_realm(1001) | {"adminPermissionsEnabled": True}
    settings = realm["clients"][0]["authorizationSettings"]
    # In Keycloak's export a permission names its resources by name alone, so names must differ.
    for resource in settings["resources"]:
        resource["name"] += f" of {resource.get('owner', {}).get('name')}"
    with both_sides(keycloak, realm) as (real, _):
        options = {"exportClients": True, "exportGroupsAndRoles": True}
        export = keycloak.admin("POST", f"{realm['realm']}/partial-export", params=options).json()
        # A partial export masks secrets and lists only service accounts.
        export["users"] += [user for user in realm["users"] if user["username"] in USERS]
        loaded = RealmClient.of(ReferencePDP(export, scripts=SCRIPTS))
        assert entitlements(loaded, USERS, "any") == entitlements(real, USERS, SECRET)


def test_an_export_of_rh_sso_7_6_is_migrated_alike(keycloak):
    realm = shop_realm("pdp-old-export") | {"keycloakVersion": "7.6.0.GA"}
    mapper = {
        "name": "realm roles",
        "protocol": "openid-connect",
        "protocolMapper": "oidc-usermodel-realm-role-mapper",
    }
    mapper["config"] = {
        "claim.name": "realm_access.roles",
        "multivalued": "true",
        "access.token.claim": "true",
    }
    realm["clientScopes"] = [{"name": "roles", "protocol": "openid-connect", "protocolMappers": [mapper]}]
    realm["defaultDefaultClientScopes"] = ["roles"]
    secret, usernames = realm["clients"][1]["secret"], ["alice", "bob", "carol"]
    with both_sides(keycloak, realm) as (real, reference):
        assert entitlements(reference, usernames, secret) == entitlements(real, usernames, secret)
