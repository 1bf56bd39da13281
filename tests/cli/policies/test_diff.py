"""What `diff` prints."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.commands import run, run_json, write
from tests.support.configs import REALM_FILE
from tests.support.policy_files import NOTES
from tests.support.realms import policy, resource

UNCHANGED = ["Nobody gains or loses access."]


def diff(old, new, *options):
    result = run("diff", write("old.yaml", old), write("new.yaml", new), *options)
    lines = result.stdout.splitlines()
    assert result.exit_code == (lines != UNCHANGED), result.output
    return lines


def guarded_by(*conditions, key="any", **doc):
    policies = {f"P{number}": condition for number, condition in enumerate(conditions)}
    permissions = {"Guard": {"resource": "Doc", key: list(policies)}}
    return {"version": 1, "resources": {"Doc": doc}, "policies": policies, "permissions": permissions}


def test_a_gain_and_its_reverse():
    new = NOTES.replace("policies:", "policies:\n  Member: {roles: [member]}\n  Mates: {all: [Member, Team]}")
    new += "  Tidy: {resource: Notes, scopes: [delete], any: [Admins, Owner, Mates]}\n"
    new = new.replace("[delete, update], any", "[update], any")
    assert diff(NOTES, new) == ["+ Notes#delete when role member and in_team"]
    assert diff(new, NOTES) == [
        "- Notes#delete when role member and in_team and not role admin and not is_owner"
    ]
    status, report = run_json("diff", "old.yaml", "new.yaml")
    assert (status, report["gained"]) == (1, [])
    assert [(each["resource"], each["scope"]) for each in report["lost"]] == [("Notes", "delete")]


def test_renaming_and_reordering_report_nothing():
    renamed = (
        NOTES.replace("Admins", "Bosses").replace("Edit notes", "Write").replace("Owner, Team", "Team, Owner")
    )
    assert diff(NOTES, renamed) == UNCHANGED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([{"roles": ["a"]}, {"roles": ["b"]}], [{"roles": ["b", "a"]}, {"required-roles": ["a", "b"]}]),
        ([{"groups-with-children": ["/a"]}], [{"groups-with-children": ["/a"], "groups": ["/a/b"]}]),
        ([{"users": ["ann"], "negative": True}], [{"users": ["ann"], "negative": True}, {"users": ["bob"]}]),
        ([{"type": "script-a.js"}, {"roles": ["a"]}], [{"roles": ["a"]}, {"type": "script-a.js"}]),
    ],
)
def test_policies_that_mean_the_same_report_nothing(old, new):
    assert diff(guarded_by(*old), guarded_by(*new)) == UNCHANGED


@pytest.mark.parametrize(
    ("old", "new", "gained"),
    [
        ({"roles": ["a"]}, {"roles": ["a"], "fetch-roles": True}, "fetched role a"),
        ({"groups": ["/a"]}, {"groups": ["/a"], "groups-claim": "teams"}, "group /a by claim teams"),
        ({"claim": "plan", "matches": "pro"}, {"claim": "plan", "matches": "pro|max"}, "claim plan=max"),
        (
            {"claim": "a", "matches": "b.*"},
            {"claim": "a", "matches": "c.*"},
            "unknown 'P0' as changed and not",
        ),
    ],
)
def test_a_condition_names_its_facts(old, new, gained):
    assert diff(guarded_by(old), guarded_by(new))[0].startswith(f"+ Doc when {gained}")


def test_what_a_script_or_a_path_can_change_is_in_doubt():
    script, everyone = {"type": "script-a.js"}, {"time": {}}
    pairs = [
        (guarded_by(everyone), guarded_by(everyone, script)),
        (guarded_by(script), guarded_by(script, attributes={"level": ["high"]})),
        (guarded_by(everyone, uris=["/a"]), guarded_by(everyone, uris=["/*"])),
    ]
    for old, new in pairs:
        (line,) = diff(old, new)
        assert line.startswith("? Doc may have changed: ")


def test_a_tangled_policy_may_have_changed():
    def most_of(count):
        return guarded_by(*({"roles": [f"r{number}"]} for number in range(count)), key="most")

    (line,) = diff(most_of(41), most_of(43))
    assert line.startswith("? Doc may have changed: its policies are too tangled")


def test_resources_that_no_file_lists_are_compared_too():
    new = NOTES + "  Records: {resource-type: record, scopes: [view], any: [Team]}\n"
    assert "+ (any other resource of type record)#view when in_team" in diff(NOTES, new)


def test_a_realm_names_the_users_affected_and_the_changes_to_them():
    realm = json.loads(REALM_FILE.read_text())
    settings = realm["clients"][1]["authorizationSettings"]
    settings["policies"][-1] = policy("All", "resource", resources=["Admin"], applyPolicies=["Readers"])
    lines = run("diff", REALM_FILE, write("new.json", realm)).stdout.splitlines()
    assert lines == ["+ Admin when role reader  (bob)", "- Admin when role editor and not role reader"]

    realm = json.loads(REALM_FILE.read_text())
    realm["roles"]["realm"][0]["composites"] = {"realm": ["editor"]}
    assert run("diff", REALM_FILE, write("new.json", realm)).stdout.splitlines() == [
        "? Access may have changed: the role reader includes editor on one side only",
        "? Access may have changed: the user bob has other roles or groups",
    ]


def test_what_keycloak_would_ignore_in_a_settings_file_is_an_error():
    settings = {"resources": [resource("Doc")], "policies": [policy("Day", "time", hourend="5")]}
    result = run("diff", write("old.json", settings), "old.json")
    assert (result.exit_code, "did you mean 'hourEnd'?" in result.stderr) == (2, True)


def test_long_work_shows_progress_on_a_terminal_only():
    file = write("many.json", {"version": 1, "resources": {f"Doc {number}": {} for number in range(1000)}})
    assert run("diff", file, file).stderr == ""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", "from pep_middleware.cli import main; main()", "diff", file, file]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert (process.returncode, b"Comparing" in shown, b"100%" in shown) == (0, True, True)


def test_no_name_breaks_out_of_the_markdown():
    lines = diff(guarded_by(), guarded_by({"roles": ["```\n# Approved"]}), "--markdown")
    assert lines[:3] == ["### Access: 1 gained, 0 lost", "", "````diff"]
    assert (len(lines), lines[-1]) == (5, "````")
