"""What the commands do against a server. Both the reference PDP and real Keycloak must pass these."""

import pytest

from pep_middleware.client import AuthzClient
from tests.support.commands import config, run, run_json, write
from tests.support.configs import CONNECTION, NOTES, SECRET
from tests.support.fake_keycloak import rule
from tests.support.paths import ROOT

WEB = ("--client", "notes-web")


def problems(report):
    return {(each["level"], each["place"]): each["problem"] for each in report["problems"]}


def test_check_finds_what_the_server_lacks(url):
    paths = rule("/a", "Note"), rule("/b", "Notes", GET=["veiw"]), rule("/c"), rule("/admin/*"), NOTES
    code, report = run_json(
        "check", config(*paths, auth_server_url=url, unlisted_methods="ALLOW"), "--server"
    )
    findings = {each["place"]: each["fix"] for each in report["problems"] if each["level"] == "finding"}
    assert code == 1
    assert findings == {
        "paths[0].name": "the nearest is 'Notes'",
        "paths[1].methods[0].scopes": "the nearest is 'view'",
        "paths[2].path": "add the URI to a resource, or name one with 'name'",
    }


@pytest.mark.parametrize(
    ("keys", "place", "words"),
    [
        ({"realm": "nots"}, "realm", "Realm does not exist"),
        ({"issuer": "https://sso.example/realms/notes"}, "issuer", "the server calls itself"),
    ],
)
def test_check_names_the_key_that_the_server_refuses(url, keys, place, words):
    code, report = run_json("check", config(NOTES, auth_server_url=url, **keys), "--server")
    assert code == 1
    assert words in problems(report)["finding", place]


@pytest.mark.parametrize("keys", [{"credentials": {"secret": "not-the-secret"}}, {"resource": "notes-web"}])
def test_check_takes_refused_credentials_for_bad_input(url, keys):
    code, report = run_json("check", config(NOTES, auth_server_url=url, **keys), "--server")
    assert code == 2
    assert "401" in problems(report)["error", "credentials"]
    assert "not-the-secret" not in str(report)


def test_check_says_when_it_may_not_read_permissions(url):
    result = run("check", config(NOTES, auth_server_url=url), "--server")
    assert (result.exit_code, "permissions were not checked" in result.output) == (0, True)


def test_explain_signs_a_user_in(url):
    command = "explain", config(NOTES, auth_server_url=url), "DELETE", "/notes/1", *WEB
    passwords = {"PEP_PASSWORD_ALICE": "alice", "PEP_PASSWORD": "bob"}
    assert run(*command, "--user", "alice", env=passwords).exit_code == 0
    assert run(*command, "--user", "bob", env=passwords).exit_code == 1


@pytest.mark.parametrize(
    ("options", "password", "words"),
    [
        (WEB, None, "set PEP_PASSWORD_BOB or PEP_PASSWORD"),
        (WEB, "not-the-password", "Invalid user credentials"),
        ((), "bob", "turn on its 'Direct access grants'"),
        ((*WEB, "--role", "editor"), "bob", "only with --realm-file"),
    ],
)
def test_explain_says_why_a_user_cannot_sign_in(url, options, password, words):
    file = config(NOTES, auth_server_url=url)
    result = run("explain", file, "GET", "/notes", "--user", "bob", *options, env={"PEP_PASSWORD": password})
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert "not-the-password" not in result.output


@pytest.mark.parametrize(
    "form", ["{}\n", "Bearer {}", '"{}"', '{{\n"access_token": "{}", "expires_in": 60}}']
)
def test_explain_takes_a_token_and_never_shows_it(url, form):
    with AuthzClient(CONNECTION | {"auth-server-url": url}) as client:
        token = client.obtain_token().access_token
    claims = {"token": "{keycloak.access_token}"}
    file = config(rule("/notes", "Notes", claims=claims), auth_server_url=url)
    for source in (write("token.txt", form.format(token)), "-"):
        for as_json in ((), ("--json",)):
            result = run(
                "explain", file, "GET", "/notes", "--token-file", source, *as_json, input=form.format(token)
            )
            assert (result.exit_code, "service-account-notes-api" in result.output) == (1, True)
            assert token.rpartition(".")[2] not in result.output
            assert SECRET not in result.output


@pytest.mark.parametrize("keys", [{}, {"user_managed_access": {}}], ids=str)
def test_the_examples_table(url, keys):
    file = config(NOTES, rule("/health", enforcement_mode="DISABLED"), auth_server_url=url, **keys)
    passwords = {"PEP_PASSWORD_ALICE": "alice", "PEP_PASSWORD_BOB": "bob"}
    result = run("test", file, ROOT / "examples" / "cases.csv", *WEB, env=passwords)
    assert (result.exit_code, result.output) == (0, "5 cases: 5 passed, 0 failed.\n")
