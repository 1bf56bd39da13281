"""A handler's question in `explain` and in a table."""

import pytest

from tests.cli.owners import with_drafts
from tests.support.commands import config, run, run_json, write
from tests.support.configs import NOTES

BOB = "--user", "bob"
OWNS = "--claim", "is_owner=true"


@pytest.fixture
def realm():
    return "--realm-file", write("realm.json", with_drafts())


@pytest.mark.parametrize(
    ("arguments", "code", "reason"),
    [
        (("Drafts#delete", *BOB, *OWNS), 0, "granted"),
        (("Drafts#delete", *BOB, "--claim", "is_owner=false"), 1, "denied"),
        (("Drafts#delete", *BOB), 1, "denied"),
        (("Drafts", *BOB, "--claim", "in_team=true"), 0, "granted"),
        (("Drafts#delete", *OWNS), 1, "no_token"),
        (("Drfats#delete", *BOB, *OWNS), 1, "resource_not_found"),
        (("Drafts#delet", *BOB, *OWNS), 1, "scope_not_found"),
        (("Drafts#delete", "--token-file", "-"), 1, "invalid_token"),
    ],
)
def test_explain_answers_a_question(realm, arguments, code, reason):
    exited, record = run_json("explain", config(NOTES), *realm, "--ask", *arguments, input="a.b.c")
    assert (exited, record["reason"]) == (code, reason)
    assert "Request" not in record["steps"]


@pytest.mark.parametrize("keys", [{}, {"policy_sync": {}}])
def test_explain_shows_the_claims_and_the_votes(realm, keys):
    result = run("explain", config(NOTES, **keys), "--ask", "Drafts#delete", *BOB, *OWNS, *realm)
    for words in ("bob, with a token", "requires 'delete' on 'Drafts'", 'is_owner = ["true"]', "Owner too"):
        assert words in result.stdout
    assert result.exit_code == 0


def test_with_a_request_the_path_is_decided_first_and_its_claims_are_pushed(realm):
    point = {"claims": {"is_owner": "{request.header['x-owner']}"}}
    command = "explain", config(NOTES, claim_information_point=point, on_deny_redirect_to="/denied")
    asked = "/notes/1", "--ask", "Drafts#delete", *BOB, *realm

    code, record = run_json(*command, "GET", *asked, "-H", "X-Owner: true")
    assert (code, record["question"], record["claims"]) == (0, "require", {"is_owner": ["true"]})
    assert record["steps"]["Scopes"] == ["GET: needs 'view' on 'Notes'"]
    code, record = run_json(*command, "GET", *asked, "-H", "X-Owner: false")
    assert (code, record["status"], record["resources"]) == (1, 302, ["Drafts"])
    code, record = run_json(*command, "DELETE", *asked, "-H", "X-Owner: true")
    assert (code, record["question"], record["resources"]) == (1, None, ["Notes"])


@pytest.mark.parametrize(
    ("keys", "code", "reason"),
    [({"dry_run": True}, 1, "denied"), ({"enforcement_mode": "DISABLED"}, 0, "enforcement_disabled")],
)
def test_without_enforcement(realm, keys, code, reason):
    exited, record = run_json("explain", config(NOTES, **keys), "--ask", "Drafts#delete", *BOB, *realm)
    assert (exited, record["reason"]) == (code, reason)


def test_several_files_are_not_taken_for_a_request(realm):
    files = config(NOTES), write("more", {"log-claim-values": True}), write("last", {})
    assert run("explain", *files, "--ask", "Drafts#delete", *BOB, *OWNS, *realm).exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--ask", "#delete"), "names no resource"),
        (("--ask", "Drafts", "--claim", "is_owner"), "like is_owner=true"),
        (("--ask", "Drafts", "--claim", "kc.client.id=a"), "does not start with 'kc.'"),
        (("--ask", "Drafts", "-H", "A: b"), "need METHOD and PATH"),
        (("GET", "/notes", *OWNS), "--claim needs --ask"),
        ((), "too few arguments"),
    ],
)
def test_a_bad_question_is_bad_input(realm, arguments, words):
    result = run("explain", config(NOTES), *arguments, *realm)
    assert (result.exit_code, words in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "table",
    [
        "user,ask,claims,expect\nbob,Drafts#delete,a=b; is_owner=true,allow\nbob,Drafts#delete,,403",
        'user,ask,claims,expect\nbob,Drafts#delete,"{""is_owner"": true}",allow\n,Drafts#view,,401',
        "user,method,path,ask,expect\nbob,GET,/notes/1,,allow\nbob,,,Drafts#view,deny",
        [
            {"user": "bob", "ask": "Drafts#delete", "claims": {"is_owner": True}, "expect": "allow"},
            {"user": "bob", "method": "DELETE", "path": "/notes/1", "expect": "deny"},
        ],
    ],
)
def test_a_table_holds_questions(realm, table):
    code, report = run_json("test", config(NOTES), write("cases", table), *realm, "--junit", "results.xml")
    assert (code, report["passed"]) == (0, 2)


def test_a_table_shows_a_failed_question_and_doubts_a_misspelt_one(realm):
    table = write("cases", "user,ask,expect\nbob,Drafts#delete,allow\nbob,Drafts#delet,deny")
    result = run("test", config(NOTES), table, *realm)
    assert "FAIL line 2: bob asks Drafts#delete: expected allow, got 403" in result.stdout
    assert "bob asks Drafts#delet is refused only because the resource has no such scope" in result.stderr


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("bob,,,,,deny", "'method' is empty"),
        ("bob,GET,,Drafts,,deny", "'path' is empty"),
        ("bob,GET,/notes,Drafts#view,,deny", "has both a path and a question"),
        ("bob,,,Drafts,{a,deny", "not valid JSON"),
        ('bob,,,Drafts,"{""a"": {}}",deny', "a claim's value is"),
    ],
)
def test_a_bad_row_is_named(realm, row, words):
    result = run("test", config(NOTES), write("cases", f"user,method,path,ask,claims,expect\n{row}"), *realm)
    assert (result.exit_code, "line 2" in result.stderr, words in result.stderr) == (2, True, True)


def test_a_table_of_requests_keeps_its_own_columns(realm):
    table = write("cases", "task,user,method,path,claims,expect\nread,bob,GET,/notes/1,none at all,allow")
    result = run("test", config(NOTES), table, *realm)
    assert (result.exit_code, result.stderr.count("is ignored")) == (0, 2)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("ask", "Carol"),
        ("Ask?", "see ticket #12 or notes#13"),
        ("ask,claims", ",is_owner=true"),
        ("ask,claim", "may he read it?,{none"),
        ("Ask 1,Ask 2,claim,claims", "a,b,c,d"),
    ],
)
def test_beside_a_path_ask_and_claims_are_the_users_own(realm, names, cells):
    def report(table):
        _, report = run_json("test", config(NOTES), write("cases", table), *realm)
        return [(case["passed"], case["decision"]["reason"]) for case in report["cases"]]

    heading = "user,method,path,expect"
    rows = ["bob,GET,/notes/1,allow", "bob,GET,/notes/1,deny", "bob,DELETE,/notes/1,denied"]
    wider = [f"{heading},{names}", *(f"{row},{cells}" for row in rows)]
    assert report("\n".join(wider)) == [(True, "granted"), (False, "granted"), (True, "denied")]


def test_in_json_they_may_hold_any_value(realm):
    case = {"user": "bob", "method": "GET", "path": "/notes/1", "expect": "allow"}
    table = write("cases", [case | {"ask": {"who": ["Carol"]}, "claims": [1]}])
    result = run("test", config(NOTES), table, *realm)
    assert (result.exit_code, result.stderr.count("is ignored")) == (0, 2)


def test_a_question_has_one_column_of_claims(realm):
    table = write("cases", "user,ask,claim,claims,expect\nbob,Drafts#delete,is_owner=true,,deny")
    result = run("test", config(NOTES), table, *realm)
    assert (result.exit_code, "stand for 'claims'; keep one" in result.stderr) == (2, True)
