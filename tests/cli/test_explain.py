import pytest

from tests.support.commands import ON_REALM, config, run, run_json, write
from tests.support.configs import NOTES
from tests.support.fake_keycloak import public, rule
from tests.support.paths import ROOT


def explain(file, method, path, *options):
    return run_json("explain", file, method, path, *ON_REALM, *options)


def test_it_exits_with_the_outcome_and_names_the_policies():
    code, report = explain(config(NOTES), "delete", "/notes/1", "--user", "bob")
    assert (code, report["outcome"], report["status"], report["resources"]) == (1, "refused", 403, ["Notes"])
    denying = next(vote for vote in report["policies"][0]["votes"] if not vote["granted"])
    assert (denying["name"], denying["votes"][0]["name"]) == ("Editors change notes", "Editors")
    assert explain("keycloak.json", "DELETE", "/notes/1", "--user", "alice")[0] == 0
    assert explain("keycloak.json", "DELETE", "/notes/1")[1]["reason"] == "no_token"


@pytest.mark.parametrize(
    ("winner", "loser", "why"),
    [
        ("/a/b.css", "/a/*", "an exact path beats a prefix"),
        ("/a/b.css", "/a/{name}", "it has more literal segments"),
        ("/a/{name}", "/*.css", "a template beats a suffix"),
        ("/*.css", "/a/*", "a suffix beats a prefix"),
        ("/a/*", "/*", "it has more segments"),
        ("/a/{name}", "/{area}/b.css", "its literal text is longer or comes earlier"),
        ("/a/b.css", "/a/b.css/", "it ends as the path does"),
    ],
)
def test_it_says_why_a_rule_won(winner, loser, why):
    _, report = explain(config(public(loser), public(winner)), "GET", "/a/b.css")
    assert report["steps"]["Rule"] == [
        f"{winner}, DISABLED  (keycloak.json: paths[1])",
        f"wins over {loser}: {why}",
    ]


def test_it_shows_a_second_reading_of_the_path():
    _, report = explain(config(rule("/*", "Notes"), rule("/admin/*")), "GET", "//admin/x", "--user", "bob")
    assert (report["resources"], report["reason"]) == (["Admin"], "denied")
    assert "read as '//admin/x', the request must also pass '/*'" in report["steps"]["Rule"]


def test_with_no_rule_it_shows_the_servers_resource():
    _, report = explain(config(), "GET", "/admin/x", "--user", "alice")
    assert report["steps"]["Resource"] == ["'Admin', found by its URI /admin/*"]


def test_it_shows_the_claims_that_the_request_pushes():
    claims = {
        "org": "{request.header['X-Org']}",
        "page": "{request.parameter['page']}",
        "amount": "{request.body['/amount']}",
        "uri": "{request.uri}",
        "secure": "{request.secure}",
    }
    file = config(rule("/notes/*", "Notes", claims=claims))
    options = "--user", "bob", "-H", "X-Org: acme", "--mount", "/app/"
    for body in (("--body", '{"amount": 5}'), ("--body-file", write("body.json", {"amount": 5}))):
        _, report = explain(file, "POST", "https://a.test/app/notes/é%201?page=2", *options, *body)
        assert report["claims"] == {
            "org": ["acme"],
            "page": ["2"],
            "amount": ["5"],
            "uri": ["/app/notes/é 1"],
            "secure": ["true"],
        }


@pytest.mark.parametrize(
    ("user", "after"), [("alice", "then gets: admitted"), ("bob", "refuses to exchange")]
)
def test_under_uma_it_tells_what_the_ticket_brings(user, after):
    result = run(
        "explain", config(NOTES, user_managed_access={}), "DELETE", "/notes/1", "--user", user, *ON_REALM
    )
    assert (result.exit_code, after in result.output, "Editors (role policy)" in result.output) == (
        1,
        True,
        True,
    )
    assert 'ticket="[token]"' in result.output


def test_a_user_can_be_made_up():
    file = config(NOTES)
    assert explain(file, "DELETE", "/notes/1", "--user", "carol", "--role", "editor")[0] == 0
    assert explain(file, "DELETE", "/notes/1", "--user", "carol", "--role", "reader")[0] == 1


def test_a_realm_file_touches_nothing_of_the_deployment(nowhere, caplog):
    keys = {
        "issuer": "https://sso.example/realms/notes",
        "shared_cache": {"url": nowhere.replace("http", "redis")},
    }
    assert explain(config(NOTES, auth_server_url=nowhere, **keys), "GET", "/notes", "--user", "bob")[0] == 0
    assert caplog.records == []


def test_a_dry_run_shows_the_decision():
    result = run("explain", config(NOTES, dry_run=True), "GET", "/notes", *ON_REALM)
    assert (result.exit_code, "reaches the app all the same" in result.output) == (1, True)


def test_it_names_the_attribute_that_refuses_a_write():
    accounts = ROOT / "examples" / "accounts"
    command = "explain", accounts / "keycloak.json", "PATCH", "/accounts/bob", "--user", "bob"
    result = run(*command, "--realm-file", accounts / "realm.json", "--body", '{"role": "admin"}')
    assert (result.exit_code, "attribute_denied" in result.output, "role" in result.output) == (1, True, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["GTE", "/notes"], "the nearest is GET"),
        (["/notes", "GET"], "the method must come before the path"),
        (["GET"], "too few arguments; give CONFIG METHOD PATH"),
        (["GET", "http://bob:hunter2@localhost/notes"], "must not hold a user or a password"),
        (["GET", "notes?api_key=hunter2"], "'notes?api_key=[hidden]' must start with a slash"),
        (["GET", "notes"], "must start with a slash"),
        (["GET", "/notes", "--mount", "/app"], "must start with the mount point"),
        (["GET", "/notes", "-H", "hunter2"], "like 'Name: value'"),
        (["GET", "/notes", "--user", "bobb"], "'bob'"),
        (["GET", "/notes", "--user", "carol"], "give them a role"),
        (["GET", "/notes", "--user", "carol", "--role", "edtor"], "editor"),
        (["GET", "/notes", "--user", "bob", "--client", "nope"], "no client 'nope'"),
        (["GET", "/notes", "--role", "editor"], "need --user"),
        (["GET", "/notes", "--user", "bob", "--token-file", "-"], "not both"),
        (["GET", "/notes", "--user", "bob", "-H", "Authorization: Bearer hunter2"], "only one of them"),
        (["GET", "/notes", "--token-file", "-"], "does not hold one token"),
        (["GET", "/notes", "--token-file", "eyJhunter2"], "not the token itself"),
        (["GET", "/notes", "--body-file", "none"], "no such file"),
    ],
)
def test_bad_input_exits_with_2(arguments, words):
    result = run("explain", config(NOTES), *arguments, *ON_REALM)
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert "hunter2" not in result.output


def test_it_says_that_a_template_named_the_resource():
    entry = rule("/{kind}", name_template="{request.pathParameter['kind']}")
    code, report = explain(config(entry), "GET", "/Notes", "--user", "bob")
    assert (code, report["steps"]["Resource"]) == (0, ["'Notes', which the rule's name-template gives"])


def test_with_a_realm_file_the_secret_of_sign_in_may_be_unset():
    sign_in = {"base-url": "https://app.example.org", "secret": "${env.NO_SUCH_SECRET}"}
    assert explain(config(NOTES, sign_in=sign_in), "GET", "/notes", "--user", "bob")[0] == 0
    assert "NO_SUCH_SECRET" in run("check", "keycloak.json").output
