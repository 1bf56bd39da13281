"""The commands against real Keycloak."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from pep_middleware.cli.project.dev_realm import dev_realm
from tests.cli.live import *  # noqa: F403
from tests.cli.owners import TOKEN_ONLY, app_that_asks, findings, with_drafts
from tests.cli.resources.pushes import *  # noqa: F403
from tests.cli.resources.pushes import REALM, push_realm
from tests.support.commands import config, run, run_json, write
from tests.support.configs import NOTES, SECRET, api_client, example_realm
from tests.support.paths import ROOT

pytestmark = pytest.mark.usefixtures("own_folder")


@pytest.fixture(scope="module")
def url(keycloak):
    keycloak.import_realm(example_realm())
    yield keycloak.url
    keycloak.delete_realm("notes")


@pytest.fixture(scope="module")
def push_url(keycloak):
    keycloak.import_realm(push_realm())
    yield keycloak.url
    keycloak.delete_realm(REALM)


def test_push_keeps_a_scopes_display_name(keycloak, push):
    assert run_json(*push({"name": "Poster", "scopes": ["print"]}))[0] == 0
    assert run_json(*push({"name": "Poster", "scopes": ["print", "fold"]}), "--yes")[0] == 0
    (client,) = keycloak.admin("GET", f"{REALM}/clients?clientId=notes-api").json()
    scopes = keycloak.admin("GET", f"{REALM}/clients/{client['id']}/authz/resource-server/scope?name=print")
    assert [scope["displayName"] for scope in scopes.json()] == ["Print it"]


def test_keycloak_does_not_import_the_development_realms_users(keycloak, push_url):
    realm = dev_realm("development", "myapp", {"scopes": []})
    with pytest.raises(httpx.HTTPStatusError, match="400"):
        keycloak.import_realm(realm)
    with pytest.raises(httpx.HTTPStatusError, match="JSON"):
        keycloak.admin("POST", f"{REALM}/partialImport", json=realm | {"ifResourceExists": "OVERWRITE"})


@pytest.fixture
def own_realm(keycloak):
    """The examples' realm under another name, whose service account may view clients."""
    realm = example_realm() | {"realm": "commands"}
    roles = {"realm-management": ["view-authorization"], "notes-api": ["uma_protection"]}
    account = {
        "username": "service-account-notes-api",
        "serviceAccountClientId": "notes-api",
        "enabled": True,
    }
    realm["users"].append(account | {"clientRoles": roles})
    yield realm
    keycloak.delete_realm("commands")


def test_keycloak_and_a_realm_file_agree_on_what_has_no_permission(keycloak, own_realm):
    settings = api_client(own_realm)["authorizationSettings"]
    settings["resources"] += [
        {"name": "Bare"},
        {"name": "Of another type", "type": "other", "scopes": [{"name": "view"}]},
        {"name": "Typed", "type": "typed"},
        {"name": "Scoped", "scopes": [{"name": "print"}]},
    ]
    readers = {"applyPolicies": '["Readers"]'}
    settings["policies"] += [
        {"name": "By type", "type": "resource", "config": readers | {"defaultResourceType": "typed"}},
        {"name": "By scope", "type": "scope", "config": readers | {"scopes": '["print"]'}},
    ]
    keycloak.import_realm(own_realm)
    file = config(NOTES | {"unlisted-methods": "DENY"}, auth_server_url=keycloak.url, realm="commands")
    for source in (["--server"], ["--realm-file", write("realm.json", own_realm)]):
        code, report = run_json("check", file, *source)
        assert code == 1
        assert sorted(each["problem"].split("'")[1] for each in report["problems"]) == [
            "Bare",
            "Of another type",
        ]


@pytest.mark.parametrize("app", ["flask_shop", "fastapi_shop", "django_shop"])
def test_what_init_writes_imports_and_admits_nobody_until_it_is_granted(
    keycloak, own_realm, app, monkeypatch
):
    monkeypatch.setenv("KEYCLOAK_SECRET", SECRET)
    monkeypatch.setenv("PEP_PASSWORD", "alice")
    shutil.copy(ROOT / "tests" / "cli" / "apps" / f"{app}.py", ".")
    options = "--realm", "commands", "--client", "notes-api", "--url", keycloak.url
    subprocess.run(
        [Path(sys.executable).with_name("pep-middleware"), "init", "--app", app, *options], check=True
    )
    del api_client(own_realm)["authorizationSettings"]
    keycloak.import_realm(own_realm)
    (client,) = keycloak.admin("GET", "commands/clients?clientId=notes-api").json()
    server = f"commands/clients/{client['id']}/authz/resource-server"
    settings = run("pull", "keycloak.json", "--realm-file", "policies.yaml", "--settings").stdout
    keycloak.admin("POST", f"{server}/import", json=json.loads(settings))

    def reasons():
        caller = "--user", "alice", "--client", "notes-web"
        requests = (
            ("GET", "/notes/1"),
            ("DELETE", "/notes/1"),
            ("GET", "/files/a/b"),
            ("PUT", "/admin/users/a/"),
        )
        return [run_json("explain", "keycloak.json", *request, *caller)[1]["reason"] for request in requests]

    assert reasons() == ["denied"] * 4
    _, report = run_json("check", "keycloak.json", "--server")
    assert {each["problem"].partition(" the resource")[0] for each in report["problems"]} == {
        "no permission covers"
    }
    keycloak.admin("POST", f"{server}/policy/user", json={"name": "alice", "users": ["alice"]})
    keycloak.admin(
        "POST", f"{server}/permission/scope", json={"name": "p", "scopes": ["view"], "policies": ["alice"]}
    )
    assert reasons() == ["granted", "denied", "granted", "denied"]


def test_keycloak_and_a_realm_file_agree_on_handlers_questions(keycloak, own_realm, monkeypatch):
    monkeypatch.setenv("PEP_PASSWORD", "bob")
    monkeypatch.setattr(sys, "path", list(sys.path))
    keycloak.import_realm(with_drafts(own_realm))
    file = config(TOKEN_ONLY, auth_server_url=keycloak.url, realm="commands")
    on_file = "--realm-file", write("realm.json", own_realm)
    app = app_that_asks(
        "a = requires('Drafts', 'delete', claims={'is_ower': True})",
        "b = requires('Drafts', 'view', claims={'is_owner': True, 'ours': True})",
        "c = requires('Drafts', 'create', claims={'unread': True})",
        "d = requires('Drafts', 'delet')",
        "e = requires('Drfats')",
    )
    for source in (["--server"], on_file):
        _, report = run_json("check", file, "--app", app, *source)
        del sys.modules["asking"]
        assert [fix for _, fix in findings(report)] == [
            "the nearest is 'is_owner'",
            "they read 'in_team', which nothing pushes",
            "the nearest is 'delete'",
            "the nearest is 'Drafts'",
        ]
    rows = [
        "user,ask,claims,expect",
        "bob,Drafts#delete,is_owner=true,allow",
        "bob,Drafts#delete,in_team=true,403",
        "bob,Drafts#view,in_team=true,allow",
        "bob,Drafts#delet,is_owner=true,scope_not_found",
    ]
    for source in ([], on_file):
        code, report = run_json(
            "test", file, write("cases", "\n".join(rows)), "--client", "notes-web", *source
        )
        assert (code, report["passed"]) == (0, 4)
