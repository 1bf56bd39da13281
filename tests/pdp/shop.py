"""A small realm with one of each kind of client, for the endpoint tests on either server."""

from pathlib import Path

from tests.support.realms import FAST_PASSWORDS, SECRET, policy, resource, user

SCRIPTS = Path(__file__).parents[1] / "conformance" / "scripts"
API = {"client_id": "api", "client_secret": SECRET}


def shop_realm(name="shop"):
    settings = {
        "resources": [
            resource("Album", "view", "edit", uris=["/albums/{id}", "/albums"], type="urn:album"),
            resource("Album Covers", "view", uris=["/albums/*"]),
            resource("Admin", uris=["/admin/*"], attributes={"level": ["high"]}, displayName="Back office"),
            resource(
                "Diary", "view", "edit", owner={"name": "alice"}, ownerManagedAccess=True, uris=["/d/*"]
            ),
        ],
        "policies": [
            policy("Readers", "role", roles=[{"id": "reader"}]),
            policy("Editors", "role", roles=[{"id": "editor"}]),
            policy("Read albums", "resource", resources=["Album", "Album Covers"], applyPolicies=["Readers"]),
            policy("Edit albums", "scope", resources=["Album"], scopes=["edit"], applyPolicies=["Editors"]),
        ],
    }
    manager = {"api": ["uma_protection"]}
    confidential = {"secret": SECRET, "directAccessGrantsEnabled": True}
    return {
        "realm": name,
        "enabled": True,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {
            "realm": [{"name": "reader"}, {"name": "editor"}],
            "client": {"api": [{"name": "uma_protection"}]},
        },
        "groups": [{"name": "staff", "realmRoles": ["reader"], "subGroups": [{"name": "ops"}]}],
        "users": [
            user("alice", realmRoles=["reader", "editor"], clientRoles=manager),
            user("bob", groups=["/staff/ops"], clientRoles=manager),
            user("carol"),
            user("dave", enabled=False),
            user("erin", requiredActions=["UPDATE_PASSWORD"]),
        ],
        "clients": [
            {"clientId": "web", "publicClient": True, "directAccessGrantsEnabled": True},
            {
                "clientId": "api",
                **confidential,
                "authorizationServicesEnabled": True,
                "attributes": {"standard.token.exchange.enabled": "true"},
                "authorizationSettings": settings,
            },
            {"clientId": "batch", "secret": SECRET, "serviceAccountsEnabled": True},
            {"clientId": "portal", **confidential, "attributes": {"standard.token.exchange.enabled": "true"}},
            {"clientId": "off", **confidential, "enabled": False},
            {"clientId": "passive", **confidential, "bearerOnly": True},
        ],
    }


def settings_of(realm):
    return realm["clients"][1]["authorizationSettings"]


def guarded_by(*policies):
    """The shop, with the last of these policies alone guarding the resource Admin."""
    realm = shop_realm()
    guard = policy("Guard", "resource", resources=["Admin"], applyPolicies=[policies[-1]["name"]])
    settings_of(realm)["policies"] += [*policies, guard]
    return realm
