"""The commands on realm files that are not one tidy JSON realm."""

from pathlib import Path

import pytest
import yaml

from pep_middleware.cli.serve import _load
from tests.support.commands import ON_REALM, config, run, run_json, write
from tests.support.configs import NOTES, api_client, example_realm
from tests.support.fake_keycloak import rule
from tests.support.realms import policy

STRICT = NOTES | {"unlisted-methods": "DENY"}
CASES = "user,method,path,expect\nbob,GET,/notes,allow\nbob,DELETE,/notes/1,deny\n"


def in_a_list():
    return write("realms.json", [{"realm": "other"}, example_realm()])


def in_a_folder():
    Path("export").mkdir()
    realm = example_realm()
    write("export/notes-users-0.json", {"realm": "notes", "users": realm.pop("users")})
    write("export/notes-realm.json", realm)
    write("export/other-realm.json", {"realm": "other"})
    return "export"


def in_yaml():
    return write("realms.yaml", yaml.safe_dump_all([{"realm": "other"}, example_realm()]))


@pytest.mark.parametrize("form", [in_a_list, in_a_folder, in_yaml])
def test_the_commands_take_the_configs_realm_and_serve_takes_all(form):
    source = form()
    result = run("test", config(STRICT), write("cases.csv", CASES), "--realm-file", source)
    assert (result.exit_code, result.stderr) == (0, "")
    assert _load([source], (), "http://localhost").keys() == {"notes", "other"}
    wrong = run("check", config(STRICT, realm="nots"), "--realm-file", source)
    assert (wrong.exit_code, "but the config's 'realm' is 'nots'" in wrong.output) == (2, True)


def test_a_lone_client_is_put_in_the_configs_realm():
    file = write("client.json", api_client(example_realm()))
    asked = "GET", "/notes", "--user", "zoe", "--role", "reader"
    assert run("explain", config(STRICT), *asked, "--realm-file", file).exit_code == 0


def test_a_dropped_reference_is_a_finding_and_an_undeclared_role_is_advice():
    realm = example_realm()
    realm["users"][0]["realmRoles"].append("Reader")
    arguments = "check", config(STRICT), "--realm-file"
    code, report = run_json(*arguments, write("realm.json", realm))
    [note] = report["problems"]
    assert (code, note["level"], note["fix"]) == (0, "advice", "did you mean 'reader'?")
    assert note["place"].startswith("users[0].realmRoles[")

    api_client(realm)["authorizationSettings"]["policies"].append(
        policy("Old", "role", roles=[{"id": "gone"}])
    )
    code, report = run_json(*arguments, write("realm.json", realm))
    dropped = "in the policy 'Old', there is no role 'gone', so Keycloak leaves it out"
    assert (code, report["problems"][0]["level"], report["problems"][0]["problem"]) == (1, "finding", dropped)
    assert run(*arguments, "realm.json").stderr == ""
    [warning] = run("explain", config(STRICT), "GET", "/", "--realm-file", "realm.json").stderr.splitlines()
    assert (warning.startswith("Warning: realm.json: clients["), warning.endswith(dropped)) == (True, True)


def test_a_wrong_secret_gives_each_command_the_same_exit_code(monkeypatch):
    monkeypatch.setenv("SECRET", "wrong")
    file = config(STRICT)
    commands = [
        ("check", file),
        ("explain", file, "GET", "/notes", "--user", "bob"),
        ("test", file, write("cases.csv", CASES)),
    ]
    assert [run(*command, *ON_REALM).exit_code for command in commands] == [2, 2, 2]


def test_a_case_with_a_method_that_does_not_exist_is_an_error():
    cases = write(
        "cases.csv", "user,method,path,expect\nbob,propfind,/notes,deny\nbob,REMOVE,/notes/1,deny\n"
    )
    result = run("test", config(STRICT), cases, *ON_REALM)
    assert result.exit_code == 2
    assert result.stderr.startswith("Error: cases.csv: line 3: 'REMOVE' is not an HTTP method")
    own = rule("/notes/*", "Notes", REMOVE=["delete"]) | {"unlisted-methods": "DENY"}
    assert run("test", config(own), cases, *ON_REALM).exit_code == 0
