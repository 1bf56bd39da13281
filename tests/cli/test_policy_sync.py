"""What `check` and `explain` say of `policy-sync`, on a realm file and against `serve`."""

import json
from pathlib import Path

import pytest

from tests.support.commands import run, run_json, write
from tests.support.fake_keycloak import rule
from tests.support.processes import serving_realms
from tests.support.realms import SECRET, policy, resource, resource_server, user

RULES = [rule(f"/{name.lower()}/{{id}}", name, GET=["view"]) for name in ("Notes", "Plans", "Diaries")]
ON_REALM = ("--realm-file", "realm.json")


def realm(*rights):
    applied = {"Notes": "Editors", "Plans": "Office hours", "Diaries": "Alice"}
    settings = {
        "resources": [resource(name, "view") for name in applied],
        "policies": [
            policy("Editors", "role", roles=[{"id": "editor"}]),
            policy("Office hours", "time", hour="0", hourEnd="23"),
            policy("Alice", "user", users=["alice"]),
            *(policy(name, "resource", resources=[name], applyPolicies=[by]) for name, by in applied.items()),
        ],
    }
    account = {"username": "service-account-api", "enabled": True, "serviceAccountClientId": "api"}
    roles = {"realm-management": list(rights), "api": ["uma_protection"]}
    return {
        "realm": "notes",
        "enabled": True,
        "roles": {"realm": [{"name": "editor"}]},
        "users": [user("alice", realmRoles=["editor"]), user("bob"), account | {"clientRoles": roles}],
        "clients": [resource_server("api", SECRET, settings, directAccessGrantsEnabled=True)],
    }


def prepare(*rights, url="http://localhost:8080", **keys):
    write("realm.json", realm(*rights))
    connection = {
        "realm": "notes",
        "auth-server-url": url,
        "resource": "api",
        "credentials": {"secret": SECRET},
    }
    return write("keycloak.json", connection | {"paths": RULES, "policy-sync": {}} | keys)


def decided(*arguments):
    return {
        row["rule"]: (row["decided"], *row["causes"])
        for row in run_json("check", *arguments)[1]["policy_sync"]
    }


def test_check_says_where_each_rule_is_decided_and_why():
    config = prepare("view-authorization", "view-realm")
    assert decided(config, *ON_REALM) == {
        "/notes/{id}": ("local",),
        "/plans/{id}": (
            "server",
            "the policy 'Office hours' depends on the time zone of Keycloak's JVM; "
            "set 'policy-sync.time-zone'",
        ),
        "/diaries/{id}": (
            "partly local",
            "Keycloak is asked about users whom the policy 'Alice' does not list",
        ),
    }
    assert (
        "/notes/{id}    local\n/plans/{id}    server\n  the policy 'Office"
        in run("check", config, *ON_REALM).stdout
    )


@pytest.mark.parametrize(
    ("rights", "role"), [((), "view-authorization"), (("view-authorization",), "view-realm")]
)
def test_check_names_the_missing_role(rights, role):
    where, cause = decided(prepare(*rights), *ON_REALM)["/notes/{id}" if rights else "*"]
    assert (where, repr(role) in cause) == ("server", True)


def test_without_the_key_the_commands_say_nothing_of_it():
    config = prepare(**{"policy-sync": None})
    assert "policy_sync" not in run_json("check", config, *ON_REALM)[1]
    assert "Decided" not in run("explain", config, "GET", "/notes/1", "--user=alice", *ON_REALM).stdout


def test_explain_shows_which_way_a_decision_went():
    config = prepare("view-authorization", "view-realm")
    local = run_json("explain", config, "GET", "/notes/1", "--user=bob", *ON_REALM)[1]
    assert (local["source"], local["steps"]["Decided"]) == (
        "local",
        ["in this process, from the copy of the policies"],
    )
    assert "DENY Editors" in json.dumps(local["steps"]["Policies"])
    asked = run_json("explain", config, "GET", "/plans/1", "--user=bob", *ON_REALM)[1]
    assert asked["source"] == "server"
    assert asked["steps"]["Decided"][0].startswith("by the server, because the policy 'Office hours' ")


def test_against_serve():
    rights = "view-authorization", "view-realm"
    with serving_realms(Path.cwd(), realm(*rights)) as url:
        config = prepare(*rights, url=url)
        assert decided(config, "--server")["/notes/{id}"] == ("local",)
        explained = run(
            "explain", config, "GET", "/notes/1", "--user=alice", "--json", env={"PEP_PASSWORD": "alice"}
        )
    assert json.loads(explained.stdout)["source"] == "local"
