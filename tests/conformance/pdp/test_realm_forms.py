"""Small realm files in forms that people have. The PDP reads the file, and Keycloak gets its meaning."""

import json
import re
from collections import Counter

import pytest
import yaml

from pep_middleware.pdp import ReferencePDP
from tests.conformance.pdp.imports import NEWCOMER, add_newcomer, compare
from tests.conformance.pdp.sides import sides_of
from tests.conformance.published.files import CASES, needs_files
from tests.support.realm_client import UMA
from tests.support.realms import user

pytestmark = [needs_files, pytest.mark.filterwarnings("ignore::UserWarning")]

FOLDER = CASES / "realms"
# Whether alice, and then the service account, may have the resource Doc.
SAMPLES = {
    "applications-key.json": (True, False),
    "dangling-role.json": (True, False),
    "declared-uma-role.json": (False, False),
    "default-roles-on-client.json": (False, True),
    "in-yaml.yaml": (True, False),
    "list-of-realms.json": (True, False),
    "lone-client.json": (True, False),
    "placeholders.json": (True, False),
    "repeated-key.json": (True, False),
    "role-policy-without-roles.json": (True, False),
    "settings-without-flag.json": (True, False),
    "users-apart": (True, False),
    "users-apart/apart-realm.json": (True, False),
}
API = {"client_id": "api", "client_secret": "s"}


def for_the_admin_api(name):
    """Return the realm's name, and the one JSON realm that Keycloak's own tools would make of a sample."""
    if name.startswith("users-apart"):
        realm, users = (json.loads(file.read_text()) for file in sorted(FOLDER.glob("users-apart/*.json")))
        return realm["realm"], json.dumps(realm | users)
    text = re.sub(r"\$\{\w+:(\w+)\}", r"\1", (FOLDER / name).read_text())
    document = yaml.safe_load(text)
    if isinstance(document, list):
        document = document[-1]
    elif "clientId" in document:
        holders = {"roles": {"realm": [{"name": "reader"}]}, "users": [user("alice", realmRoles=["reader"])]}
        document = {"realm": "lone", "enabled": True, "clients": [document], **holders}
    elif name.endswith(".json"):
        return document["realm"], text
    return document["realm"], json.dumps(document)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_keycloaks_answers(keycloak, name):
    realm, body = for_the_admin_api(name)
    pdp = ReferencePDP.from_file(FOLDER / name, realm=realm)
    if name == "lone-client.json":
        pdp.add_user("alice", roles=["reader"])
    keycloak.delete_realm(realm)
    keycloak.admin("POST", "/admin/realms", content=body, headers={"Content-Type": "application/json"})
    with sides_of(keycloak, pdp) as (real, reference):
        add_newcomer(keycloak, pdp)
        own = {"grant_type": "client_credentials", **API}
        form = {
            "grant_type": "password",
            "client_id": "admin-cli",
            "username": NEWCOMER,
            "password": NEWCOMER,
        }
        tally = Counter()
        assert not list(compare((real, reference), [own, form], "api", ["Doc"], tally))
        assert tally["token", 200] == 2

        # The samples give alice no password, and their client no password grant.
        [alice] = keycloak.admin("GET", f"{realm}/users", params={"username": "alice"}).json()
        keycloak.admin("PUT", f"{realm}/users/{alice['id']}", json=user("alice"))
        [client] = keycloak.admin("GET", f"{realm}/clients", params={"clientId": "api"}).json()
        keycloak.admin(
            "PUT", f"{realm}/clients/{client['id']}", json=client | {"directAccessGrantsEnabled": True}
        )
        logins = {"grant_type": "password", **API, "username": "alice", "password": "alice"}, own
        tokens = [real.grant(**login).json()["access_token"] for login in logins]
        theirs = tuple(
            real.grant(UMA, token, audience="api", permission="Doc").is_success for token in tokens
        )
    ours = tuple(pdp.evaluate(who, "Doc", client="api").granted for who in ("alice", "service-account-api"))
    assert ours == theirs == SAMPLES[name]
