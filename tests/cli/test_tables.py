"""`pep-middleware test`."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.commands import ON_REALM, config, run, run_json, write
from tests.support.configs import NOTES
from tests.support.fake_keycloak import public, rule

HEADING = "user,method,path,expect\n"
PLAIN = HEADING + "bob,GET,/notes/é,allow\nbob,DELETE,/notes/1,deny\n,GET,/notes,401\n"
AS_JSON = [
    {"user": "bob", "method": "GET", "path": "/notes/é", "expect": True},
    {"User": "bob", "Method": "delete", "Path": "/notes/1", "Expected": "Deny"},
    {"user": None, "method": "GET", "path": "/notes", "expect": 401},
]
SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Windows": PLAIN.replace("\n", "\r\n").encode(),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons": f"sep=;\n{PLAIN.replace(',', ';')}".encode(),
    "title and gaps": f"Access, as agreed,,\n,,,\n{PLAIN}\n,,,\n# the end\n{HEADING}".encode(),
    "spaces and quotes": PLAIN.replace(",", "\xa0, ").replace("GET\xa0", '"get"').encode(),
    "other words": PLAIN.replace(HEADING, "User Name,Verb,URL,Expected outcome,Notes,\n")
    .replace("allow", "TRUE,as agreed")
    .replace("deny", "Denied")
    .replace("401", "401.0")
    .encode(),
    "Markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in PLAIN.splitlines())
    .replace("\n", "\n|---|:--|--|--|\n", 1)
    .encode(),
    "JSON": json.dumps(AS_JSON).encode(),
    "JSON with comments": f'{{// Access\n"cases": {json.dumps(AS_JSON)},}}'.encode("utf-16"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_as_people_save_it(content):
    Path("cases").write_bytes(content)
    code, report = run_json("test", config(NOTES), "cases", *ON_REALM)
    assert code == 0
    assert [(case["user"], case["method"], case["path"], case["expect"]) for case in report["cases"]] == [
        ("bob", "GET", "/notes/é", "allow"),
        ("bob", "DELETE", "/notes/1", "deny"),
        (None, "GET", "/notes", "401"),
    ]


def test_a_table_in_a_code_page_is_refused_with_the_fix():
    Path("cases").write_bytes(PLAIN.encode("cp1252"))
    result = run("test", config(NOTES), "cases", *ON_REALM)
    assert result.exit_code == 2
    assert "save the file as UTF-8" in result.output


@pytest.mark.parametrize(
    ("row", "passing", "failing"),
    [
        ("alice,DELETE", ["allow", "200", "204 No Content", "granted"], ["deny", "403", "public"]),
        ("bob,DELETE", ["deny", "403", "denied"], ["allow", "200", "401", "no_resource"]),
        ("anonymous,GET", ["deny", "401", "no token"], ["allow", "403"]),
    ],
)
def test_what_an_expectation_means(row, passing, failing):
    cases = write("cases.csv", HEADING + "".join(f"{row},/notes/1,{each}\n" for each in passing + failing))
    code, report = run_json("test", config(NOTES), cases, *ON_REALM)
    assert (code, report["passed"], report["failed"]) == (1, len(passing), len(failing))
    assert [case["passed"] for case in report["cases"]] == [True] * len(passing) + [False] * len(failing)


def test_a_failure_to_decide_is_no_denial(nowhere):
    file = config(NOTES, claim_information_point={"http": {"url": nowhere}})
    cases = write("cases.csv", HEADING + "bob,DELETE,/notes/1,deny")
    result = run("test", file, cases, *ON_REALM)
    assert (result.exit_code, "got 503" in result.output) == (1, True)


def test_each_failure_is_explained_in_text_and_in_junit():
    cases = write(
        "cases.csv", HEADING + "bob,GET,/notes,allow\n" + "bob,GET,/notes/<&\x01,allow\nbob,GET,/notes,deny\n"
    )
    result = run("test", config(NOTES), cases, *ON_REALM, "--junit", "out/junit.xml")
    suite = ElementTree.parse("out/junit.xml").find("testsuite")
    failures = [case.find("failure") for case in suite.iter("testcase")]

    assert result.exit_code == 1
    assert "FAIL line 4: bob GET /notes: expected deny, got admitted (granted)" in result.output
    assert (suite.get("tests"), suite.get("failures"), failures[0]) == ("3", "2", None)
    # The same question was asked before, so a cache would have left no tree.
    assert "GRANT Readers (role policy)" in failures[2].text
    assert "GRANT Readers (role policy)" in result.output


def test_it_reports_what_no_case_reached():
    file = config(NOTES, public("/health"), rule("/admin/*"))
    cases = write("cases.csv", HEADING + "bob,GET,/notes,allow\n,GET,/health,allow")
    code, report = run_json("test", file, cases, *ON_REALM)
    assert code == 0
    assert [(each["rule"], each["methods"]) for each in report["unreached"]] == [
        ("/notes/*", ["DELETE"]),
        ("/admin/*", None),
    ]


def test_headers_bodies_and_made_up_users():
    claims = {"org": "{request.header['X-Org']}", "amount": "{request.body['/amount']}"}
    case = {"user": "carol", "method": "GET", "path": "/notes", "expect": "allow"}
    as_json = [case | {"roles": ["reader"], "headers": {"X-Org": "acme"}, "body": {"amount": 5}}] * 2
    row = 'carol,GET,/notes,allow,reader,"A: b\nX-Org: acme","{""amount"": 5}"'
    as_csv = f"{HEADING[:-1]},roles,headers,body\n{row}"
    for cases in (write("cases.json", as_json), write("cases.csv", as_csv)):
        code, report = run_json("test", config(rule("/notes", "Notes", claims=claims)), cases, *ON_REALM)
        assert (code, report["cases"][-1]["decision"]["claims"]) == (0, {"org": ["acme"], "amount": ["5"]})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "has no cases"),
        (HEADING + ",,,\n", "has no cases"),
        ("[]", "has no cases"),
        ("bob,GET,/notes,allow", "has no heading"),
        ("user,method,path\nbob,GET,/notes", "line 1: has no 'expect'"),
        ("user,method,path,expect,bdy\n", "the nearest is 'body'"),
        ("user,method,path,expect,status\n", "both stand for 'expect'"),
        (HEADING + "bob,GET,/notes,alow", "line 2: 'alow' is not an outcome; the nearest is 'allow'"),
        (HEADING + "\nbob,GET,/notes,", "line 3: 'expect' is empty"),
        (HEADING + "bob,GET,/a,b,allow", "line 2: has more cells"),
        (HEADING + "bob,GET,notes,allow\nbob,FETCH ALL,/notes,allow", "2 problems"),
        (HEADING + "zed,GET,/notes,deny", "line 2: there is no user 'zed'"),
        (HEADING + 'bob,GET,/a,deny,"\nbob,GET,/notes,deny\n', "line 2: "),
        (HEADING[:-1] + ',notes\nbob,GET,/a,deny,"open\nbob,GET,/notes,deny\n', "line 2: not valid CSV"),
        (HEADING[:-1] + ",roles\nzed,GET,/a,deny,reader\nzed,GET,/a,deny,editor", "other roles"),
        ("PK\3\4", "save the sheet as CSV"),
        ('[{"user": "bob"}, 7]', "case 2: must be an object"),
        ('[{"method": "GET", "path": "/", "expect": "deny"}]', "case 1: has no 'user'"),
        ('[{"user": "bob",', "not valid JSON"),
    ],
)
def test_a_bad_table_exits_with_2(content, words):
    result = run("test", config(NOTES), write("cases", content), *ON_REALM)
    assert (result.exit_code, words in result.output) == (2, True), result.output


def test_junit_never_replaces_an_input():
    result = run("test", config(NOTES), write("cases.csv", PLAIN), *ON_REALM, "--junit", "./cases.csv")
    assert (result.exit_code, Path("cases.csv").read_text("utf-8")) == (2, PLAIN)


def test_reports_hide_credentials_in_a_query():
    cases = write("cases.csv", HEADING + "bob,GET,/notes?access_token=hunter2&page=2&API-Key=hunter2,deny")
    command = "test", config(NOTES), cases, *ON_REALM, "--junit", "junit.xml"
    for report in (
        run(*command).output,
        run(*command, "--json").output,
        Path("junit.xml").read_text("utf-8"),
    ):
        assert "/notes?access_token=[hidden]&page=2&API-Key=[hidden]" in report.replace("&amp;", "&")
        assert "hunter2" not in report


def test_a_denial_that_may_rest_on_a_typo_gets_a_note():
    rows = "bob,GET,/nots,deny\nbob,GET,/nots,no_resource\nbob,DELETE,/notes/1,deny\n"
    result = run("test", config(NOTES), write("cases.csv", HEADING + rows), *ON_REALM)
    notes = [line for line in result.output.splitlines() if line.startswith("Note: ")]
    assert (result.exit_code, len(notes)) == (0, 1)
    assert "line 2: bob GET /nots is refused only because nothing covers its path" in notes[0]


def test_a_realm_file_needs_no_secret_but_a_server_does(monkeypatch):
    arguments = "test", config(NOTES), write("cases.csv", PLAIN)
    monkeypatch.delenv("SECRET")
    assert run(*arguments, *ON_REALM).exit_code == 0
    on_server = run(*arguments)
    assert (on_server.exit_code, "'SECRET' is not set" in on_server.output) == (2, True)
    monkeypatch.setenv("SECRET", "wrong")
    assert run(*arguments, *ON_REALM).exit_code == 2
