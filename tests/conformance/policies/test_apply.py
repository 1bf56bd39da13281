"""`pull` and `apply` on real Keycloak: round trips, rights, refusals, and what they leave alone."""

import json
import uuid

import click
import pytest

from tests.conformance.policies.live import config_of, signed_in_as, with_administrators
from tests.conformance.policies.test_apply_pairs import after_each_write
from tests.conformance.published.files import FILES, needs_files
from tests.support.commands import run, write
from tests.support.policy_files import EVERY_KEY, NOTES
from tests.support.policy_pairs import Caller
from tests.support.realms import SECRET, policy, resource, resource_server

pytestmark = pytest.mark.every_keycloak

NO_RECORDS = ("--prune", "--prune-resource", "record", "--prune-resource", "album record")


@pytest.fixture
def server(realm):
    with realm.server({"resources": [], "policies": []}) as server:
        yield server


def apply(server, file, *options, client="deployer"):
    return run("apply", server.config(), write("new.yaml", file), *options, env=signed_in_as(client))


def pull(server, client="deployer"):
    return run("pull", server.config(), env=signed_in_as(client))


def test_pull_after_apply_gives_the_same_file(server):
    for file, gone in ((EVERY_KEY, ()), (NOTES, ("007", "Albums", "Albums (alice)"))):
        options = [*NO_RECORDS, *(f"--prune-resource={name}" for name in gone), "--yes"]
        result = apply(server, file, *options, client="finder")
        assert result.exit_code == 0, result.output
        assert pull(server, "finder").stdout == file
        assert "Nothing to change." in apply(server, file, *options, client="finder").stdout
        assert run("diff", "new.yaml", "--server", server.config(), env=signed_in_as("finder")).exit_code == 0


def test_a_key_that_leaves_the_file_leaves_the_server(server):
    assert apply(server, EVERY_KEY, *NO_RECORDS, "--yes").exit_code == 0
    plain = EVERY_KEY.replace(", groups-claim: groups", "").replace(", hour: 0, hour-end: 9", "")
    plain = plain.replace(", description: 'a: b # c'", "").replace(
        "{display-name: View, icon-uri: /eye.svg}", "{}"
    )
    plain = plain[: plain.index("    uris:")] + plain[plain.index("  Albums (alice)") :]
    result = apply(server, plain, "--yes", client="finder")
    assert result.exit_code == 0, result.output
    assert "Nothing to change." in apply(server, plain, client="finder").stdout


@needs_files
@pytest.mark.parametrize("name", ["rest-quickstart", "servlet-quickstart"])
def test_a_published_realm_is_pulled_emptied_and_applied_again(keycloak, name):
    file = FILES / name / "realm-import.json"
    realm = json.loads(file.read_text()) | {"realm": f"policies-{uuid.uuid4().hex[:8]}"}
    client_id = next(each["clientId"] for each in realm["clients"] if "authorizationSettings" in each)
    keycloak.import_realm(with_administrators(realm))
    try:
        config, finder = config_of(keycloak, realm["realm"], client_id), signed_in_as("finder")
        pulled = run("pull", config, env=finder).stdout
        assert run("diff", file, write("pulled.yaml", pulled)).exit_code == 0
        names = json.loads(run("pull", config, "--json", env=finder).stdout)["resources"]
        prune = ["--prune", "--yes", *(f"--prune-resource={each}" for each in names)]
        assert run("apply", config, write("empty.yaml", "version: 1"), *prune, env=finder).exit_code == 0
        assert "Resource" not in run("pull", config, env=finder).stdout
        assert run("apply", config, "pulled.yaml", "--yes", env=finder).exit_code == 0
        assert run("pull", config, env=finder).stdout == pulled
        assert "Nothing to change." in run("apply", config, "pulled.yaml", env=finder).stdout
    finally:
        keycloak.delete_realm(realm["realm"])


def test_a_client_as_keycloak_makes_it(realm):
    """An older Keycloak gives it a script policy that could not be uploaded."""
    client = resource_server("fresh", SECRET, None)
    realm.admin("POST", "clients", json=client)
    config, finder = config_of(realm.keycloak, realm.name, "fresh"), signed_in_as("finder")
    pulled = write("pulled.yaml", run("pull", config, env=finder).stdout)
    assert "Nothing to change." in run("apply", config, pulled, env=finder).stdout
    assert run("apply", config, write("new.yaml", NOTES), "--yes", env=finder).exit_code == 0
    prune = ("--prune", "--prune-resource", "Default Resource")
    assert run("apply", config, "new.yaml", *prune, "--yes", env=finder).exit_code == 0
    assert run("pull", config, env=finder).stdout == NOTES


def test_a_missing_right_is_named(server):
    for client in ("viewer", server.client_id):
        result = pull(server, client)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "lacks the role manage-authorization" in result.stderr
    assert "app's own client" in apply(server, NOTES, client=server.client_id).stderr
    assert "refused the client 'nobody'" in apply(server, NOTES, client="nobody").stderr
    without_secret = config_of(server.realm.keycloak, server.realm.name, server.client_id, "${env.UNSET:}")
    assert "lacks the role view-clients" in run("pull", without_secret, env=signed_in_as("deployer")).stderr
    assert run("pull", without_secret, env=signed_in_as("finder")).exit_code == 0


@pytest.mark.parametrize(
    ("condition", "fault"),
    [
        ("roles: [admin, admni]", "the role 'admni'"),
        ("roles: [nothing/member]", "the role 'nothing/member'"),
        ("groups: [/staff, /staf]", "the group '/staf'"),
        ("clients: [web, wbe]", "the client 'wbe'"),
        ("users: [alice, alcie]", "the user 'alcie'"),
        ("client-scopes: [biling]", "the client scope 'biling'"),
        ("type: script-missing.js", "is its type, script-missing.js, deployed?"),
    ],
)
def test_a_name_that_the_realm_lacks_changes_nothing(server, condition, fault):
    before = pull(server).stdout
    result = apply(server, NOTES.replace("roles: [admin]", condition), "--yes")
    assert (result.exit_code, fault in result.stderr) == (2, True), result.output
    assert pull(server).stdout == before


def test_one_more_policy_in_a_permission_denies_nobody_meanwhile(server, monkeypatch):
    assert apply(server, NOTES, "--yes").exit_code == 0
    server.list_resources()
    admin = Caller("alice", frozenset(["admin"]), frozenset(), "web", False, ())
    new = NOTES.replace("policies:", "policies:\n  Editors: {roles: [editor]}").replace(
        "Team]", "Team, Editors]"
    )
    answers = []
    with after_each_write(monkeypatch, lambda: answers.append(server.granted(admin, ["view"]))):
        assert apply(server, new, "--yes").exit_code == 0
    assert set(map(frozenset, answers)) == {frozenset([("Notes", "view")])}


def test_a_permissive_server_never_grants_a_new_resource_before_its_permission(realm, monkeypatch):
    nobody = Caller("alice", frozenset(), frozenset(), "web", False, ())
    answers = set()

    def ask():
        server.list_resources()
        answers.update(name for name, _ in server.granted(nobody, ["view"]))

    with realm.server({"policyEnforcementMode": "PERMISSIVE", "resources": [], "policies": []}) as server:
        with after_each_write(monkeypatch, ask):
            assert apply(server, NOTES + "enforcement-mode: PERMISSIVE", "--yes").exit_code == 0
        assert answers == {"record", "album record"}


def test_nothing_changes_without_a_yes(server):
    before = pull(server).stdout
    result = run(
        "apply", server.config(), write("new.yaml", NOTES), env=signed_in_as("deployer"), input="n\n"
    )
    assert result.exit_code == 1
    assert "+ Notes#delete when is_owner, or role admin" in result.stdout
    assert pull(server).stdout == before


@pytest.mark.parametrize(
    ("kind", "document", "status"),
    [
        ("policy", policy("Late", "time"), 2),
        ("resource", resource("Notes"), 2),
        ("resource", resource("n7"), 0),
    ],
)
def test_a_change_to_what_the_file_covers_voids_the_plan(server, monkeypatch, kind, document, status):
    monkeypatch.setattr(click, "confirm", lambda *_, **__: server.admin("POST", kind, json=document))
    assert apply(server, NOTES).exit_code == status
    assert ("Admins" in pull(server).stdout) == (status == 0)


def test_only_prune_deletes_and_never_a_share_or_a_record(realm):
    diary = resource("diary", "view", "edit", owner={"name": "alice"}, ownerManagedAccess=True)
    settings = {"resources": [diary], "policies": [policy("Old", "time")]}
    bob, carol = (Caller(name, frozenset(), frozenset(), "web", False, ()) for name in ("bob", "carol"))
    with realm.server(settings) as server:
        (diary_id,) = (each["_id"] for each in server.admin("GET", "resource?name=diary").json())
        protection = f"/realms/{realm.name}/authz/protection"
        server.let_share("alice")
        login = {"grant_type": "password", "username": "alice", "password": "alice"}
        owner = {"Authorization": f"Bearer {realm.token_for(client_id=server.client_id, **login)}"}
        ticket = {"resource": diary_id, "requesterName": "bob", "scopeName": "view", "granted": True}
        realm.http.post(f"{protection}/permission/ticket", json=ticket, headers=owner).raise_for_status()
        uma_policy = {"name": "For carol", "scopes": ["edit"], "users": ["carol"]}
        realm.http.post(
            f"{protection}/uma-policy/{diary_id}", json=uma_policy, headers=owner
        ).raise_for_status()

        assert apply(server, NOTES, "--yes").exit_code == 0
        assert "Old:" in pull(server).stdout
        assert apply(server, NOTES, "--prune", "--yes").exit_code == 0
        pulled = pull(server)
        assert ("Old:" in pulled.stdout, "record:" in pulled.stdout) == (False, True)
        assert ("diary" in pulled.stdout, "Left out 1 resource of users" in pulled.stderr) == (False, True)
        assert server.granted(bob, ["view", "edit"]) == {("diary", "view")}
        assert server.granted(carol, ["view", "edit"]) == {("diary", "edit")}


def test_a_scope_that_a_users_resource_inherits_is_guarded_too(realm, monkeypatch):
    def settings(first, second):
        return {
            "resources": [
                resource("Albums", "audit", type="a"),
                resource("diary", type="a", owner={"name": "bob"}),
            ],
            "policies": [
                policy("First", "role", roles=[{"id": first}]),
                policy("Second", "role", roles=[{"id": second}]),
                policy("Audit", "scope", scopes=["audit"], applyPolicies=["First", "Second"]),
            ],
        }

    editor = Caller("carol", frozenset(["editor"]), frozenset(), "web", False, ())
    with realm.server(settings("admin", "editor")) as server:
        answers = []
        with after_each_write(monkeypatch, lambda: answers.extend(server.granted(editor, ["audit"]))):
            assert apply(server, settings("editor", "admin"), "--yes").exit_code == 0
        assert answers == []
        assert ("diary", "audit") in server.granted(
            editor._replace(roles=frozenset(["admin", "editor"])), ["audit"]
        )
