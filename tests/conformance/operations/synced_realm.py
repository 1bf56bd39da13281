"""The realm for `policy-sync`. It has the rights to read, and few permissions so that a read is short."""

from contextlib import contextmanager

from tests.conformance.operations.realm import export, imported
from tests.support.realms import policy
from tests.table.synced import give_rights

NON_MEMBERS = "non-members"

_KEPT = ("Report", "Admin", "view Item", "view Album", "Mirror")


@contextmanager
def imported_for_sync(keycloak, name):
    realm = export(name)
    give_rights(realm)
    settings = realm["clients"][-1]["authorizationSettings"]
    settings["policies"] = [
        policy(NON_MEMBERS, "role", "NEGATIVE", roles=[{"id": "member"}]),
        *(each for each in settings["policies"] if each["type"] == "role"),
        *(each for each in settings["policies"] if each["name"].removeprefix("Permission: ") in _KEPT),
    ]
    with imported(keycloak, name, realm) as opened:
        yield opened


def permit(realm, subject, policy_name):
    """Has a permission apply another policy. No list of Keycloak's shows that change."""
    (client,) = realm.admin("GET", "/clients", params={"clientId": "api"}).json()
    permissions = f"/clients/{client['id']}/authz/resource-server/permission"
    found = realm.admin("GET", f"{permissions}/search", params={"name": f"Permission: {subject}"}).json()
    changed = {key: found[key] for key in ("name", "decisionStrategy")} | {"policies": [policy_name]}
    realm.admin("PUT", f"{permissions}/{found['type']}/{found['id']}", json=changed)
