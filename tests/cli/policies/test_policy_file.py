"""The policy file: its conversions, its schema, its faults, and the places that take it."""

import json

import jsonschema
import pytest
import yaml

from pep_middleware import ConfigError
from pep_middleware.pdp import ReferencePDP
from tests.support.commands import config, run, write
from tests.support.configs import SECRET, example_realm
from tests.support.examples import serving
from tests.support.policy_files import EVERY_KEY, NOTES


def converted(file, *options):
    return run("pull", config(), "--realm-file", file, *options).stdout


def test_every_key_survives_a_conversion_to_settings_and_back():
    assert converted(write("policies.yaml", EVERY_KEY)) == EVERY_KEY
    assert converted(write("policies.json", converted("policies.yaml", "--json"))) == EVERY_KEY
    # Only a settings file has placeholders.
    settings = converted("policies.yaml", "--settings").replace("$", "")
    assert converted(write("settings.json", settings)) == EVERY_KEY.replace("$", "")


@pytest.mark.parametrize(
    "name", ["<<", "a\nb", "? x", "x" * 200, "- a", "{a}", "null", "1.0", "é\u2028", " a "]
)
def test_any_name_survives_yaml(name):
    file = {"version": 1, "resources": {name: {"scopes": [name]}}, "policies": {}, "permissions": {}}
    text = converted(write("policies.json", file))
    assert json.loads(converted(write("policies.yaml", text), "--json")) == file


def test_the_schema_takes_every_key_and_no_other():
    schema = json.loads(run("schema", "--policies").stdout)
    jsonschema.validate(yaml.safe_load(EVERY_KEY), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(NOTES.replace("roles:", "role:")), schema)


def test_push_takes_the_resources_and_names_apply():
    with serving(example_realm()) as url:
        file = write("policies.yaml", NOTES.replace("Notes", "Memos"))
        result = run("push", config(auth_server_url=url), file, env={"SECRET": SECRET})
    assert (result.exit_code, "create 'Memos'" in result.stdout) == (0, True), result.output
    assert "policies and permissions are not pushed: send them with `pep-middleware apply`" in result.stdout


def test_the_pdp_takes_a_file_or_a_mapping():
    for source in (write("policies.yaml", NOTES), yaml.safe_load(NOTES)):
        pdp = ReferencePDP(source)
        pdp.add_user("ann")
        assert pdp.evaluate("ann", "Notes#delete", claims={"is_owner": "true"}).granted
        assert not pdp.evaluate("ann", "Notes#delete", claims={"in_team": "true"}).granted


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("{roles:", "{role:", "line 5: policies.Admins.role: there is no key 'role'; did you mean 'roles'?"),
        ("permissions:", "permission:", "line 8: permission: there is no key 'permission'; did you mean"),
        (
            "Owner, Team]",
            "Owner, Taem]",
            "line 10: permissions.Read notes.any[2]: there is no policy 'Taem'; did",
        ),
        ("[view], any", "[veiw], any", "line 10: permissions.Read notes.scopes[0]: there is no scope 'veiw'"),
        (
            "resource: Notes",
            "resource: Note",
            "line 9: permissions.Edit notes.resource: there is no resource",
        ),
        ("{pushed-claim: in_team}", "{any: [Team]}", "line 7: policies.Team: these policies form a cycle"),
        ("Team: {", "Owner: {", "line 7: policies.Owner: this key appears twice"),
        ("[admin]}", "[admin], users: [ann]}", "line 5: policies.Admins.users: cannot stand beside 'roles'"),
        ("{roles: [admin]}", "{negative: true}", "line 5: policies.Admins: needs a condition"),
        ("{roles: [admin]}", "{time: {hour-end: 5}}", "line 5: policies.Admins.time.hour-end: needs 'hour'"),
        ("[admin]", "admin", "line 5: policies.Admins.roles: must be a valid list"),
        (", any: [Admins, Owner]", "", "line 9: permissions.Edit notes: needs its policies"),
        ("[view], any", "[view], negative: true, any", "there is no key 'negative'"),
        ("version: 1", "version: 2", "line 1: version: must be 1"),
        ("version: 1", "", "version: is required"),
    ],
)
def test_a_fault_has_its_line(right, wrong, fault):
    with pytest.raises(ConfigError) as raised:
        ReferencePDP(write("policies.yaml", NOTES.replace(right, wrong)))
    assert fault in str(raised.value)


def test_a_fault_in_json_with_comments_has_its_line():
    text = '{\n\t// Ours: all of it\n\t"version": 1,\n\t"policies": {"A": {"any": ["B"]}},\n}'
    result = run("diff", write("policies.json", text), "policies.json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "policies.json: line 4: policies.A.any[0]: there is no policy 'B'" in result.stderr
