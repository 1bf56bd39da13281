"""`init` and `init --update` on a policy file, in the layouts that people give one."""

from pathlib import Path

import pytest
import yaml

from tests.cli.project.test_update import FIRST, contents, reason, update, write_app
from tests.support.commands import run, write

LAYOUTS = {
    "flow": """\
# Café
version: 1
resources:
  /notes: {scopes: [view,]}  # Mine
  /notes/{id}: {scopes: [view, delete]}  # Also mine

# The policies
policies: {}
""",
    "block": """\
version: 1
resources:
    /notes/{id}:
        scopes: [view, delete]
    /notes:
        scopes:
        - view  # Mine""",
    "no scopes": "version: 1\nresources:\n  /notes/{id}: {}\n  /notes:\n    type: mine\n",
    "one line": "{version: 1, resources: {/notes: {scopes: []}}}",
    "no resources": "\ufeffversion: 1\r\npolicies:\r\n  Admins: {roles: [admin]}\r\n",
}


@pytest.fixture(autouse=True)
def initialised(own_folder, own_modules):
    write_app(*FIRST)
    assert run("init", "--app", "own").exit_code == 0


def scopes():
    resources = yaml.safe_load(Path("policies.yaml").read_bytes())["resources"]
    return {name: sorted(each["scopes"]) for name, each in resources.items()}


def test_new_routes_reach_all_three_files_once():
    new = "POST /notes", "PUT /tags/<name>"
    assert update(*new)["files"] == ["keycloak.json", "policies.yaml", "dev-realm.json"]
    assert (reason("alice", "PUT", "/tags/a"), reason("bob", "PUT", "/tags/a")) == ("granted", "denied")
    assert update(*new)["files"] == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_byte_of_the_users_stays(layout):
    Path("policies.yaml").write_bytes(LAYOUTS[layout].encode())
    update("POST /notes", "PUT /tags/<name>")
    assert scopes() == {
        "/notes": ["create", "view"],
        "/notes/{id}": ["delete", "view"],
        "/tags/{name}": ["update"],
    }
    later = iter(Path("policies.yaml").read_bytes())
    assert all(byte in later for byte in LAYOUTS[layout].encode())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version: 1\nresources:\n  /a: &a {scopes: [view]}\n  /notes: *a\n", "cannot be edited safely"),
        ("version: 1\nresource: {}\n", "line 2: resource: there is no key"),
        ("[]", "is no policy file"),
    ],
)
def test_an_error_changes_no_file(text, words):
    write("policies.yaml", text)
    write_app(*FIRST, "POST /notes")
    before = contents()
    result = run("init", "--app", "own", "--update")
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert contents() == before
