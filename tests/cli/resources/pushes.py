"""What `push` does to a server. Both the reference PDP and real Keycloak must pass these.

The fixture `push_url` is a server that holds `push_realm()`. Each test has resources of its own.
"""

import pytest

from pep_middleware.client import AuthzClient
from tests.support.commands import config, run, run_json, write
from tests.support.configs import CONNECTION, SECRET, api_client, example_realm
from tests.support.fake_keycloak import rule

REALM = "pushed"


def push_realm():
    realm = example_realm() | {"realm": REALM}
    settings = api_client(realm)["authorizationSettings"]
    settings["scopes"].append({"name": "print", "displayName": "Print it"})
    settings["resources"] += [
        {"name": "Diary", "owner": {"name": "alice"}, "uris": ["/alice/diary"]},
        {"name": "Untyped", "scopes": [{"name": "print"}], "attributes": {"team": ["a"]}},
        {
            "name": "Rich",
            "type": "old",
            "displayName": "Rich one",
            "icon_uri": "https://notes.example.com/rich.png",
            "ownerManagedAccess": True,
            "uris": ["/rich"],
            "scopes": [{"name": "print"}],
            "attributes": {"team": ["a", "b"]},
        },
    ]
    settings["resources"] += [
        {"name": "Board", "uris": ["/board"], "scopes": [{"name": "view"}]},
        {"name": "Shelf", "uris": ["/shelf"]},
        {"name": "Vault", "uris": ["/vault/*"]},
        {"name": "Sketch", "type": "sketch", "owner": {"name": "alice"}},
    ]
    on_board = {"resources": '["Board"]', "applyPolicies": '["Readers"]'}
    settings["policies"].append({"name": "On the board", "type": "resource", "config": on_board})
    by_type = {"defaultResourceType": "open", "applyPolicies": '["Readers"]'}
    settings["policies"].append({"name": "By type", "type": "resource", "config": by_type})
    return realm


@pytest.fixture
def server(push_url):
    with AuthzClient(CONNECTION | {"auth-server-url": push_url, "realm": REALM}) as client:
        yield client


@pytest.fixture
def push(push_url):
    """Writes the two files, and gives the command's arguments."""

    def arguments(*resources, **more):
        file = config(auth_server_url=push_url, realm=REALM)
        return "push", file, write("settings.json", {"resources": list(resources), **more})

    return arguments


def bob_gets(url, resource, *scopes):
    file = config(rule("/it", resource, GET=list(scopes)), auth_server_url=url, realm=REALM)
    caller = "--user", "bob", "--client", "notes-web"
    return run_json("explain", file, "GET", "/it", *caller, env={"PEP_PASSWORD": "bob"})[1]["reason"]


def test_push_plans_creates_and_then_has_nothing_to_do(push, server):
    uris = ["/café/{id}", "/café/{id}.{format}"]
    command = push({"name": "/café/{id} #1", "type": "t", "uris": uris, "scopes": [{"name": "brew"}, "view"]})
    before = server.find_resources()
    dry = run(*command, "--dry-run")
    assert (dry.exit_code, server.find_resources()) == (0, before)

    real = run(*command)
    assert real.output == dry.output.replace("A dry run: nothing was changed.", "Made 1 change.")
    (made,) = [each for each in server.find_resources() if each not in before]
    assert (made.name, made.type, made.uris, made.scopes) == (
        "/café/{id} #1",
        "t",
        tuple(uris),
        ("brew", "view"),
    )
    code, again = run_json(*command)
    assert (code, again["changes"], again["unchanged"], again["notes"]) == (0, [], 1, [])
    assert "Notes" in again["only_on_server"]
    assert SECRET not in real.output


def test_push_adds_to_a_resource_and_takes_nothing_away(push, server):
    command = push({"name": "Rich", "uris": ["/richer"], "scopes": ["scan"], "attributes": {"key": "s3cret"}})
    result = run(*command, "--json", "--yes")
    (rich,) = server.find_resources(name="Rich")
    assert (rich.uris, rich.scopes) == (("/rich", "/richer"), ("print", "scan"))
    assert {name: set(values) for name, values in rich.attributes.items()} == {
        "team": {"a", "b"},
        "key": {"s3cret"},
    }
    assert (rich.type, rich.display_name, rich.owner_managed_access) == ("old", "Rich one", True)
    assert rich.icon_uri.endswith("rich.png")
    assert "granted it at the new URIs" in result.stderr
    assert "s3cret" not in result.output
    assert run_json(*command)[1]["changes"] == []


def test_push_changes_no_type_or_attribute_and_sends_no_permission(push, server, push_url):
    permission = {"resources": '["Untyped"]', "applyPolicies": '["Readers"]'}
    command = push(
        {"name": "Untyped", "type": "open", "scopes": ["print", "scan"], "attributes": {"team": ["b"]}},
        policies=[{"name": "Open it", "type": "resource", "config": permission}],
        policyEnforcementMode="DISABLED",
        scopes=[{"name": "spare"}],
    )
    code, report = run_json(*command, "--yes")
    (untyped,) = server.find_resources(name="Untyped")
    assert (code, untyped.type, untyped.attributes) == (0, None, {"team": ("a",)})
    assert [note.split(":")[0] for note in report["notes"]] == [
        "'Untyped'",
        "'Untyped'",
        "the scope 'spare' is not pushed",
        "the file's policies and permissions are not pushed",
        "the file's policyEnforcementMode is not pushed",
    ]
    assert bob_gets(push_url, "Untyped") == "denied"


def test_the_plan_warns_that_a_permission_on_the_type_covers_a_new_resource(push, push_url):
    (change,) = run_json(*push({"name": "Typed", "type": "open"}))[1]["changes"]
    assert change["effects"] == ["any permission on its type that names no resource will cover it"]
    assert bob_gets(push_url, "Typed") == "granted"


def test_a_new_scope_under_a_permission_on_the_whole_resource_needs_a_yes(push, push_url):
    board = {"name": "Board", "uris": ["/board"], "scopes": ["view", "wipe"]}
    result = run(*push(board, {"name": "Beside"}))
    assert bob_gets(push_url, "Board", "wipe") != "granted"
    assert result.exit_code == 1
    assert "Made 1 change.\nHeld back 1 change" in result.output
    assert "--yes" in result.output

    assert run(*push(board), "--yes").exit_code == 0
    assert bob_gets(push_url, "Board", "wipe") == "granted"


@pytest.mark.parametrize(
    "resources",
    [
        [{"name": "Shelf", "uris": ["/safe"]}],
        [{"name": "Shelf", "attributes": {"public": "true"}}],
        [{"name": "Same URI", "type": "open", "uris": ["/vault/*"]}],
        [{"name": "Narrower URI", "type": "open", "uris": ["/vault/keys"]}],
        [{"name": "Crossing URI", "type": "open", "uris": ["/{place}/keys"]}],
        [{"name": "A user's URI", "type": "open", "uris": ["/alice/diary"]}],
        [{"name": "Inherited scope", "type": "sketch", "scopes": ["view"]}],
        [{"name": "Halls", "type": "open", "uris": ["/hall/*"]}, {"name": "Vault", "uris": ["/hall/safe"]}],
    ],
    ids=lambda resources: str(resources[0]),
)
def test_so_does_any_other_change_that_can_widen_an_existing_resource(push, server, resources):
    before = server.find_resources()
    code, report = run_json(*push(*resources))
    assert server.find_resources() == before
    assert code == 1
    assert all(change["needs_yes"] and not change["done"] for change in report["changes"])


def test_a_label_and_a_resource_on_paths_of_its_own_need_no_yes(push):
    code, report = run_json(
        *push(
            {"name": "Shelf", "displayName": "The shelf"},
            {"name": "Below", "uris": ["/shelf/{id}", "/vaults/keys"]},
            {"name": "Around", "uris": ["/board/*"]},
        )
    )
    assert (code, [change["done"] for change in report["changes"]]) == (0, [True, True, True])


def test_push_leaves_users_resources_and_other_spellings_alone(push, server):
    before = server.find_resources()
    of_bob = {"name": "Bob's", "owner": {"name": "bob"}}
    code, report = run_json(*push({"name": "Diary", "scopes": ["view"]}, {"name": "notes"}, of_bob))
    after = server.find_resources()
    assert (code, [each for each in before if each not in after]) == (0, [])
    (notes,) = [each for each in before if each.name == "Notes"]
    assert {(each.name, each.owner) for each in after if each not in before} == {
        ("Diary", notes.owner),
        ("notes", notes.owner),
    }
    assert report["notes"] == ["\"Bob's\" is skipped: it belongs to 'bob'"]


def test_push_says_how_far_it_got(push, server):
    code, report = run_json(*push({"name": "First"}, {"name": "Broken", "uris": ["/a/{"]}, {"name": "Third"}))
    assert (code, [each["done"] for each in report["changes"]]) == (2, [True, False, False])
    assert "cannot create 'Broken'" in report["error"]
    assert "Made 1 of 3 changes" in report["error"]
    assert {"First", "Broken", "Third"} & {each.name for each in server.find_resources()} == {"First"}


def test_push_names_refused_credentials(push):
    result = run(*push({"name": "Never"}), env={"SECRET": "not-the-secret"})
    assert (result.exit_code, "check that 'credentials'" in result.output) == (2, True)
    assert "not-the-secret" not in result.output
