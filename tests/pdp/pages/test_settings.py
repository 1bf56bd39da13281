import json

import pytest

from pep_middleware.pdp.internal import backend_of
from tests.pdp.pages.browser import Forms
from tests.pdp.pages.console import Console, Page, bare_realm
from tests.pdp.shop import SCRIPTS, guarded_by, settings_of, shop_realm
from tests.support.random_realm import random_realm
from tests.support.realms import policy, resource

NEW = {"policyEnforcementMode": "PERMISSIVE", "resources": [resource("New")]}


def paste(console, settings):
    text = settings if isinstance(settings, str) else json.dumps(settings)
    return console.post(console.open("settings"), settings=text)


def upload(console, content, **typed):
    page = console.open("settings").response
    address, fields = Forms(page).found[0]
    del fields["file"]
    return console.send(
        "POST", page.url.join(address), data=fields | typed, files={"file": ("a.json", content)}
    )


def exported(console):
    return console.pdp.resource_server().export()


def test_the_text_and_the_download_are_the_export():
    console = Console()
    page = console.open("settings")
    download = console.get(page.response.url.join(page.link("Download")))
    assert json.loads(page.value("exported")) == download.json() == exported(console)
    assert download.headers["Content-Disposition"] == 'attachment; filename="api-authz-config.json"'
    assert "Resources4 Scopes2 Policies2 Permissions2" in page.text


def test_it_warns_of_scripts_that_keycloak_must_have():
    console = Console(guarded_by(policy("Odd days", "js", code="$evaluation.deny();")))
    assert "deployed: script-odd-days.js" in console.open("settings").text
    assert "deployed" not in Console().open("settings").text


@pytest.mark.parametrize("seed", range(5))
def test_an_export_restores_an_emptied_server_and_changes_nothing_in_its_own(seed):
    realm = random_realm(seed)
    full = Console(realm, scripts=SCRIPTS)
    settings = exported(full)
    realm["clients"][0]["authorizationSettings"] = {}
    for console in (full, Console(realm, scripts=SCRIPTS)):
        assert "were imported" in paste(console, settings).text
        for kind, entries in exported(console).items():
            if isinstance(entries, list):
                assert {e["name"]: e for e in entries} == {e["name"]: e for e in settings[kind]}
            else:
                assert entries == settings[kind]


def test_an_import_adds_and_replaces_and_keeps_the_rest_with_its_shares():
    console = Console()
    diary = console.pdp.resource_server().export()["resources"][-1]
    share = {"resource": diary["_id"], "requesterName": "bob", "scopeName": "view", "granted": True}
    console.realm_client.protection(
        "POST", "permission/ticket", console.realm_client.token("alice"), json=share
    ).raise_for_status()
    open_admin = policy("Open", "resource", resources=["Admin", "New"], applyPolicies=["Readers"])
    changes = {
        "resources": [resource("New"), diary | {"name": "Journal"}],
        "policies": [open_admin, policy("Readers", "user", users=["carol"])],
    }
    assert paste(console, changes).status == 200

    def names(user):
        return {permission.resource_name for permission in console.pdp.evaluate(user).permissions}

    assert (names("carol"), names("bob")) == ({"Album", "Album Covers", "Admin", "New"}, {"Journal"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("", "nothing to import"),
        ('\n{"resources": [}', "line 2, column 16: not valid JSON"),
        ("[" * 5000 + "]" * 5000, "nested deeper"),
        ("[]", "not a resource server's settings"),
        (shop_realm(), "take one client's 'authorizationSettings'"),
        (NEW | {"decisionStrategy": "MOST"}, "decisionStrategy: must be one of"),
        (NEW | {"resources": [resource("Album"), resource("Album")]}, "resources[1]: the resource"),
        (NEW | {"policies": [policy("Readers", "user", users=["bbo"])]}, "config.users[0]: there is no"),
        (NEW | {"policies": [policy("Readers", "time")] * 2}, "defined twice"),
        (NEW | {"policies": [policy("Readers", "resource")]}, "cannot share the name"),
        (NEW | {"policies": [policy("Inner", "aggregate", applyPolicies=["Outer"])]}, "form a cycle"),
        ({"resources": [{}] * 300}, "more"),
        (NEW | {"policies": [policy("Readers", "time", notOnOrAfter="2001-01-01")]}, "did you mean 'noa'?"),
        (NEW | {"policies": [policy("Veto", "resource", applyPolicy=["Readers"])]}, "'applyPolicies'?"),
        (NEW | {"policies": [policy("Readers", "time") | {"logik": "NEGATIVE"}]}, "policies[0].logik"),
        (NEW | {"policies": [policy("Readers", "time") | {"hour": "3"}]}, "policies[0].hour"),
        (NEW | {"policies": [policy("Readers", "role", roles=[{"id": "reader", "must": True}])]}, ".must"),
        (NEW | {"resources": [resource("New", owner={"username": "bob"})]}, "owner.username"),
        (NEW | {"resources": [{"name": "New", "scopes": [{"name": "a", "x": 1}]}]}, "scopes[0].x"),
        (NEW | {"scopes": [{"name": "a", "label": "A"}]}, "scopes[0].label"),
        (NEW | {"permissions": []}, "permissions: this key"),
    ],
)  # fmt: skip
def test_a_bad_import_changes_nothing_and_keeps_the_text(settings, message):
    inner = policy("Inner", "aggregate", applyPolicies=["Readers"])
    console = Console(guarded_by(inner, policy("Outer", "aggregate", applyPolicies=["Inner"])))
    before = exported(console)
    page = paste(console, settings)
    assert page.status == 400
    assert message in page.errors["settings"]
    assert page.value("settings") == (settings if isinstance(settings, str) else json.dumps(settings))
    assert exported(console) == before
    assert backend_of(console.pdp).state.is_as_loaded()


def test_every_unknown_key_is_listed_beside_the_other_faults():
    timed = policy("Timed", "time", **{f"bound{number}": "1" for number in range(25)})
    page = paste(Console(), {"policies": [timed, policy("Readers", "user", users=["bbo"])]})
    assert all(f"config.bound{number}:" in page.errors["settings"] for number in range(25))
    assert "there is no user 'bbo'" in page.errors["settings"]


def test_the_page_says_what_changed_and_what_was_reset():
    console = Console()
    assert "Nothing changed" in paste(console, exported(console)).text
    first = paste(console, NEW | {"decisionStrategy": "AFFIRMATIVE", "allowRemoteResourceManagement": False})
    assert "Added the resource 'New'" in first.text
    assert "Changed policyEnforcementMode from ENFORCING to PERMISSIVE" in first.text

    changes = {"resources": [resource("Album", "view")], "policies": [policy("Readers", "time")]}
    text = paste(console, changes).text
    assert "Reset policyEnforcementMode from PERMISSIVE to ENFORCING" in text
    assert "Reset decisionStrategy from AFFIRMATIVE to UNANIMOUS" in text
    assert "Reset allowRemoteResourceManagement from false to true" in text
    assert "Changed the policy 'Readers': roles, type" in text
    assert "Changed the permission 'Edit albums': scopes" in text
    assert "'New'" not in text
    assert "Added the resource 'New'" in Page(console.get(first.response.url)).text


def test_the_page_says_that_a_share_went_with_its_scope():
    console = Console()
    diary = exported(console)["resources"][-1]
    share = {"resource": diary["_id"], "requesterName": "bob", "scopeName": "view", "granted": True}
    console.realm_client.protection(
        "POST", "permission/ticket", console.realm_client.token("alice"), json=share
    ).raise_for_status()
    assert (
        "Shares and requests that went with a scope: 1"
        in paste(console, {"resources": [diary | {"scopes": []}]}).text
    )


def test_an_import_cannot_replace_what_a_user_shared():
    console = Console()
    diary = exported(console)["resources"][-1]["_id"]
    rule = {"name": "For Bob", "scopes": ["view"], "users": ["bob"]}
    console.realm_client.protection(
        "POST", f"uma-policy/{diary}", console.realm_client.token("alice"), json=rule
    ).raise_for_status()
    assert "a user shared" in paste(console, {"policies": [policy("For Bob", "resource")]}).text
    assert console.pdp.evaluate("bob", diary)


def test_a_file_is_imported_in_any_common_encoding_and_a_bad_one_is_shown():
    console = Console(bare_realm())
    albums = settings_of(shop_realm())["resources"][:2]
    assert (
        upload(console, json.dumps({"resources": albums}).encode("utf-16"), settings="x").status_code == 303
    )
    assert [each["name"] for each in exported(console)["resources"]] == ["Album", "Album Covers"]
    page = Page(upload(console, b'{"resources": 1}'))
    assert "Nothing was imported from a.json" in page.text
    assert page.value("settings") == '{"resources": 1}'
    assert Page(upload(console, b"\x89PNG\x81\0\xff", settings="typed")).value("settings") == "typed"


def test_a_file_that_is_too_large_gets_a_page_that_names_the_limit():
    page = Page(upload(Console(), b" " * 10 * 2**20))
    assert page.status == 413
    assert "Nothing was changed. Go back, and send less than 10 MiB." in page.text
