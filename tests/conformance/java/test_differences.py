"""Both sides of what docs/java-differences.md says and the table of requests has no row for."""

import json
import re

import httpx
import pytest

from pep_middleware import ConfigError
from tests.conformance.java_enforcer import serve_java_sites
from tests.support.paths import ROOT
from tests.support.sites import Wsgi
from tests.table.identity import Identity
from tests.table.model import flat, method, public
from tests.table.realms import EDITORS, MEMBERS, _realm, _resource_server

PAGE = (ROOT / "docs" / "java-differences.md").read_text()
NOT_EDITORS = "Not editors"
REALM = "java-differences"
UUID = "0a1b2c3d-0000-4000-8000-00000000abcd"

# Alice is a member, and bob an editor too.
RESOURCES = {
    "Note": (["/notes/{id}"], {"view": MEMBERS, "edit": EDITORS}),
    "Note 7": (["/notes/7", f"/notes/{UUID}"], EDITORS),
    "User 7": (["/users/7"], MEMBERS),
    "Open": ([], MEMBERS),
    "Admin": ([], EDITORS),
}
OPEN, ADMIN = {"path": "/a", "name": "Open"}, {"path": "/a", "name": "Admin"}
VIEW, EDIT = ({"path": "/a", "name": "Note", "methods": [method("GET", each)]} for each in ("view", "edit"))
PATHS = {
    "converted-ids": [{"path": "/notes/{id}"}],
    "instance-beside-rule": [
        {"path": path, "name": "Admin"} for path in ("/users/{id}/admin", "/users/{id}", "/users/{id}/*")
    ],
    "not-editors": [{"path": "/a", "name": "Not for editors"}],
    "open-first": [OPEN, ADMIN],
    "admin-first": [ADMIN, OPEN],
    "public-first": [public("/a") | {"name": "Admin"}, ADMIN],
    "enforced-first": [ADMIN, public("/a") | {"name": "Admin"}],
    "view-first": [VIEW, EDIT],
    "edit-first": [EDIT, VIEW],
}


def keys_that_java_lacks():
    """Settings that hold each of them, by name. Java refuses a key before it reads the value."""
    found = {}
    for keys, where in re.findall(r"^\| (`.*?) \| (.*?) \|", PAGE.partition("## Keys that")[2], re.MULTILINE):
        for key in re.findall("`(.*?)`", keys):
            if where == "Method":
                found[f"{key}-of-a-method"] = {
                    "paths": [OPEN | {"methods": [method("GET") | {key: "DISABLED"}]}]
                }
            if where.startswith("Enforcer"):
                found[key] = {"paths": [OPEN], key: None}
            if where.endswith("path"):
                found[f"{key}-of-a-path"] = {"paths": [OPEN | {key: None}]}
    return found


SETTINGS = {name: {"paths": paths} for name, paths in PATHS.items()} | keys_that_java_lacks()


class BothEnforcers:
    def __init__(self, http, keycloak, java_port):
        self._http, self._keycloak, self._java_port = http, keycloak, java_port
        identity = Identity(http, keycloak.url, REALM)
        self._tokens = {user: identity.sign_in(user)["access_token"] for user in ("alice", "bob")}
        self._tokens["bob at admin-cli"] = identity.sign_in("bob", "admin-cli")["access_token"]

    def java(self, site, path, user="alice"):
        headers = {"X-Site": site, "Authorization": f"Bearer {self._tokens[user]}"}
        return self._http.get(f"http://127.0.0.1:{self._java_port}{path}", headers=headers).status_code

    def ours(self, site, path, user="alice"):
        return Wsgi(config(site, self._keycloak)).get(path, self._tokens[user]).status


def config(site, keycloak):
    return flat(SETTINGS[site], server=keycloak.url, realm=REALM)


@pytest.fixture(scope="module")
def both(keycloak, tmp_path_factory):
    folder = tmp_path_factory.mktemp("java")
    for site in SETTINGS:
        (folder / f"{site}.json").write_text(json.dumps(config(site, keycloak)))
    server = _resource_server("api", RESOURCES | {"Not for editors": ([], NOT_EDITORS)})
    negative = {"type": "role", "logic": "NEGATIVE", "config": {"roles": '[{"id": "editor"}]'}}
    server["authorizationSettings"]["policies"].insert(0, {"name": NOT_EDITORS, **negative})
    keycloak.import_realm(_realm(REALM, [server]))
    with httpx.Client(timeout=60) as http, serve_java_sites(folder) as port:
        yield BothEnforcers(http, keycloak, port)
    keycloak.delete_realm(REALM)


def test_each_name_with_a_dagger_has_a_test_here():
    names = re.findall(r"^\| `([a-z-]+)` † \|", PAGE, re.MULTILINE)
    assert names
    assert [name for name in names if f"test_{name.replace('-', '_')}" not in globals()] == []


@pytest.mark.parametrize(("usual", "other"), [("7", "07"), (UUID, UUID.replace("-", ""))])
def test_converted_ids(both, usual, other):
    for enforcer, statuses in ((both.java, [403, 200]), (both.ours, [403, 403])):
        assert [enforcer("converted-ids", f"/notes/{id}") for id in (usual, other)] == statuses
    assert both.ours("converted-ids", f"/notes/{other}", "bob") == 200


def test_instance_beside_rule(both):
    site = "instance-beside-rule"
    assert [both.java(site, f"/users/{id}/admin") for id in (7, 8)] == [200, 403]
    assert [both.ours(site, "/users/7/admin", user) for user in ("alice", "bob")] == [403, 200]
    assert [both.ours(site, path) for path in ("/users/7", "/users/7/a", "/users/8")] == [200, 200, 403]


@pytest.mark.parametrize(
    "sites", [("open-first", "admin-first"), ("public-first", "enforced-first"), ("view-first", "edit-first")]
)
def test_conflicting_entries(both, sites):
    assert [both.java(site, "/a") for site in sites] == [200, 403]
    for site in sites:
        with pytest.raises(ConfigError, match=r"contradicts|listed twice"):
            both.ours(site, "/a")


def test_each_key_that_java_lacks_stops_it(both):
    statuses = {site: both.java(site, "/a") for site in keys_that_java_lacks()}
    assert len(statuses) > 15
    assert statuses == dict.fromkeys(statuses, 500)
    assert both.java("open-first", "/a") == 200


def test_built_in_clients(both):
    assert [both.java("not-editors", "/a", user) for user in ("bob", "bob at admin-cli")] == [403, 200]
    assert [both.ours("not-editors", "/a", user) for user in ("bob", "bob at admin-cli")] == [403, 401]
