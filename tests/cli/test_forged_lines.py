"""No name from a file can start a line of its own, in any output."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from werkzeug.serving import BaseWSGIServer

from pep_middleware.pdp import PDPError, ReferencePDP
from tests.support.commands import run, write

BREAKS = "\nFORGED\rFORGED\u2028FORGED\x1b[1GFORGED"
REALM, API, USER, RESOURCE, SCOPE, POLICY, PERMISSION = (f"name{number}{BREAKS}" for number in range(7))


def export():
    applied = {"resources": json.dumps([RESOURCE]), "applyPolicies": json.dumps([POLICY])}
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [{"name": RESOURCE, "uris": ["/notes"], "scopes": [{"name": SCOPE}]}],
        "policies": [
            {"name": POLICY, "type": "user", "config": {"users": json.dumps([USER.lower()])}},
            {"name": PERMISSION, "type": "resource", "config": applied},
        ],
    }
    switches = {"serviceAccountsEnabled": True, "authorizationServicesEnabled": True}
    client = {"clientId": "api", "secret": "s", "authorizationSettings": settings, **switches}
    users = [{"username": name, "enabled": True} for name in (USER, "bob")]
    return {"realm": "notes", "enabled": True, "users": users, "clients": [client]}


def assert_escaped(text):
    assert r"\nforged" in text.lower()
    assert not re.search(r"[\n\r\u2028]\s*forged|\x1b", text, re.IGNORECASE), text


@pytest.fixture
def files():
    write("realm.json", export())
    write("other.json", export() | {"realm": REALM})
    write("cases.json", [{"user": "bob", "method": "GET", "path": "/notes", "expect": "allow"}])
    connection = {"realm": "notes", "auth-server-url": "http://localhost", "resource": "api"}
    write("keycloak.json", connection | {"credentials": {"secret": "s"}})


@pytest.mark.parametrize(
    "arguments",
    [
        ["explain", "keycloak.json", "GET", "/notes", "--user", "bob", "--realm-file", "realm.json"],
        ["explain", "keycloak.json", "GET", "/notes", "--user", USER, "--realm-file", "realm.json"],
        ["explain", "keycloak.json", "GET", "/notes", "--realm-file", "realm.json", "--scripts", API],
        ["test", "keycloak.json", "cases.json", "--realm-file", "realm.json"],
        ["test", "keycloak.json", "cases.json", "--realm-file", "realm.json", "--junit", f"realm.json/{API}"],
        ["check", "keycloak.json", "--realm-file", "realm.json", "--scripts", API],
        ["check", "keycloak.json", "--app", API],
        ["serve", "--port", "0", "realm.json", "missing.json", "--scripts", API],
        ["serve", "--port", "0", "other.json"],
    ],
    ids=lambda arguments: " ".join(arguments).replace(BREAKS, ""),
)
def test_the_commands(files, arguments, monkeypatch):
    monkeypatch.setattr(BaseWSGIServer, "serve_forever", BaseWSGIServer.server_close)
    assert_escaped(run(*arguments).output)


def test_junit(files):
    run("test", "keycloak.json", "cases.json", "--realm-file", "realm.json", "--junit", "junit.xml")
    assert_escaped(ElementTree.fromstring(Path("junit.xml").read_bytes()).find(".//failure").text)


def test_what_the_decision_point_says():
    evaluation = ReferencePDP(export()).evaluate(USER, RESOURCE)
    assert_escaped(str(evaluation))
    assert_escaped(repr(evaluation))
    assert_escaped(repr(ReferencePDP({"realm": "empty"}).add_resource_server(API)))
    assert_escaped(str(PDPError(POLICY)))


def test_the_warning_about_mappers():
    realm = export()
    realm["clients"][0]["protocolMappers"] = [
        {"name": "m", "protocol": "openid-connect", "protocolMapper": API}
    ]
    with pytest.warns(UserWarning, match="does not run") as caught:
        ReferencePDP(realm)
    assert_escaped(str(caught[0].message))
