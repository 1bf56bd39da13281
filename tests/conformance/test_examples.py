"""The example apps and the config samples, on real Keycloak."""

import re
import shlex

import httpx
import pytest

from tests.config.samples import CHECKS, SampleEnvironment, sample_names
from tests.support.docs import blocks
from tests.support.examples import (
    APPS,
    README,
    assert_answers,
    copy_of,
    open_to_browsers,
    realm_with_drafts,
    started,
)
from tests.support.processes import free_port
from tests.support.terminal import Terminal

SECRET = "set-in-the-admin-console"


@pytest.fixture(scope="module")
def host(keycloak):
    """A function that makes the server hold a realm export. Imports are slow, so it skips repeats."""
    imported = [None]

    def hold(realm):
        if repr(realm) != imported[0]:
            keycloak.import_realm(realm)
            imported[0] = repr(realm)
        return client

    with httpx.Client(base_url=keycloak.url, timeout=60, trust_env=False) as client:
        yield hold
    keycloak.delete_realm("notes")


@pytest.fixture(scope="module")
def new_client(keycloak):
    """A function that makes `myapp` anew in `myrealm`, with no resource, and returns its settings' path."""
    users = [
        {"username": name, "enabled": True, "realmRoles": roles, "email": f"{name}@example.com"}
        | {"firstName": name, "lastName": "Example", "credentials": [{"type": "password", "value": name}]}
        for name, roles in (("alice", ["reader", "editor"]), ("bob", ["reader"]))
    ]
    login = {"clientId": "myapp-dev", "publicClient": True, "directAccessGrantsEnabled": True}
    roles = {"realm": [{"name": "reader"}, {"name": "editor"}]}
    keycloak.import_realm(
        {"realm": "myrealm", "enabled": True, "roles": roles, "users": users, "clients": [login]}
    )

    def create():
        for old in keycloak.admin("GET", "myrealm/clients?clientId=myapp").json():
            keycloak.admin("DELETE", f"myrealm/clients/{old['id']}")
        client = {"clientId": "myapp", "secret": SECRET, "serviceAccountsEnabled": True}
        made = keycloak.admin("POST", "myrealm/clients", json=client | {"authorizationServicesEnabled": True})
        return f"myrealm/clients/{made.headers['location'].rpartition('/')[2]}/authz/resource-server"

    yield create
    keycloak.delete_realm("myrealm")


@pytest.mark.parametrize("name", APPS)
def test_an_example_goes_from_nothing_to_keycloak(name, new_client, keycloak, tmp_path):
    (app, start), port, terminal = APPS[name], free_port(), Terminal(copy_of(name, tmp_path))
    migrate, init, _, calls, push = blocks(README, "sh")
    terminal.environment |= {"KEYCLOAK_URL": keycloak.url, "KEYCLOAK_SECRET": SECRET}
    terminal.run(init.replace("APP", app))
    open_to_browsers(tmp_path)
    if "manage.py" in start:
        terminal.run(migrate)
    server = new_client()
    assert "Made " in terminal.run(push)
    settings = realm_with_drafts(tmp_path)["clients"][1]["authorizationSettings"]
    permissions = {key: settings[key] for key in ("scopes", "policies", "allowRemoteResourceManagement")}
    keycloak.admin("POST", f"{server}/import", json=permissions)

    with started(shlex.split(start.replace("8000", str(port))), tmp_path, port, terminal.environment):
        assert_answers(name, keycloak.url, port)
    if name == "flask_notes":  # Its notes are back after a restart.
        with started(shlex.split(start.replace("8000", str(port))), tmp_path, port, terminal.environment):
            statuses = re.findall(r"HTTP/1.1 (\d+)", terminal.run(calls.replace("8000", str(port))))
        assert statuses == re.findall(r"# (\d{3})", calls) != []


@pytest.mark.parametrize("name", sample_names())
def test_sample(name, host, tmp_path, monkeypatch):
    with SampleEnvironment(name, host, tmp_path, monkeypatch) as environment:
        CHECKS[name](environment)
