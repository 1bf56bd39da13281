import pytest

from tests.support.commands import ON_REALM, config, run, run_json, write
from tests.support.configs import NOTES, SECRET, api_client, example_realm
from tests.support.fake_keycloak import public, rule
from tests.support.paths import ROOT

STRICT = NOTES | {"unlisted-methods": "DENY"}


def found(*arguments):
    code, report = run_json("check", *arguments)
    return code, [(each["level"], each["place"]) for each in report["problems"]]


def test_a_sound_config():
    result = run("check", config(STRICT, public("/health")), *ON_REALM)
    assert (result.exit_code, result.output) == (0, "No problem found.\n")


def test_every_typo_is_reported_with_its_place_and_fix():
    file = config(rule("/a", DELET=[]), lazy_load=True)
    code, report = run_json("check", file)
    assert code == run("check", file).exit_code == 2
    assert [(each["source"], each["place"], each["fix"]) for each in report["problems"]] == [
        (file, "lazy-load", "the nearest is 'lazy-load-paths'"),
        (file, "paths[0].methods[0].method", "the nearest is DELETE"),
    ]


@pytest.mark.parametrize(
    ("paths", "keys", "place"),
    [
        ([rule("/a/*"), rule("/a"), rule("/a/{id}/*")], {}, "paths[0]"),
        ([rule("/a/*.html"), rule("/a/{id}"), rule("/a/{id}/*.html")], {}, "paths[0]"),
        ([rule("/a", enforcement_mode="DISABLED", GET=["view"])], {}, "paths[0].methods[0]"),
        ([rule("/a", enforcement_mode="DISABLED", scopes=["view"])], {}, "paths[0].scopes"),
        ([rule("/a", scopes=["view"], GET=[], unlisted_methods="DENY")], {}, "paths[0].scopes"),
        ([rule("/a", scopes=["view"])], {"http_method_as_scope": True}, "paths[0].scopes"),
        (
            [
                rule("/a"),
                rule("/a", unlisted_methods="DENY", GET={"scopes": "a", "enforcement_mode": "DISABLED"}),
            ],
            {},
            "paths[1].methods[0].scopes",
        ),
        ([rule("/denied")], {"on_deny_redirect_to": "/denied"}, "paths[0]"),
        ([], {"on_deny_redirect_to": "/denied", "bearer_only": True}, "on-deny-redirect-to"),
        ([], {"cors_max_age": 5}, "cors-max-age"),
        ([], {"deny_page_template": "page.html"}, "deny-page-template"),
        ([], {"issuer": "https://sso.example"}, "issuer"),
    ],
)
def test_what_can_never_apply_is_a_finding(paths, keys, place):
    assert found(config(*paths, **keys)) == (1, [("finding", place)])


@pytest.mark.parametrize(
    "paths",
    [
        ["/a/*", "/a/{id}/*"],
        ["/a/*", "/a", "/a/{id}"],
        ["/a", "/a/"],
        ["/a*", "/a/*", "/*", "/*.css", "/{a}.b"],
    ],
    ids=str,
)
def test_rules_that_only_overlap_are_fine(paths):
    assert found(config(*map(rule, paths))) == (0, [])


@pytest.mark.parametrize(
    ("paths", "keys", "place"),
    [
        ([NOTES], {}, "paths[0]"),
        ([public("/*")], {}, "paths[0]"),
        ([public("/*.html"), rule("/admin/*")], {}, "paths[0]"),
        ([rule("/a", enforcement_mode="PERMISSIVE")], {}, "paths[0]"),
        ([], {"credentials": {"secret": SECRET}}, "credentials.secret"),
        ([], {"credentials": {"secret-jwt": {"secret": SECRET}}}, "credentials.secret-jwt.secret"),
        ([], {"enforcement_mode": "PERMISSIVE"}, "enforcement-mode"),
        ([], {"enforcement_mode": "DISABLED"}, "enforcement-mode"),
        ([], {"dry_run": True}, "dry-run"),
        ([], {"disable_trust_manager": True}, "disable-trust-manager"),
        ([], {"ssl_required": "none"}, "ssl-required"),
        ([], {"decision_cache": {"lifespan": 3_600_000}}, "decision-cache"),
        ([], {"path_cache": {"lifespan": -1}}, "path-cache"),
        ([], {"log_claim_values": True}, "log-claim-values"),
    ],
)
def test_a_risk_is_only_advice(paths, keys, place):
    file = config(*paths, **keys)
    assert found(file) == (0, [("advice", place)])
    output = run("check", file).output
    assert ("fix: " in output, SECRET in output) == (True, False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"policies": []}, "no permission covers the resource 'Notes', so nobody is granted it"),
        ({"policies": [], "policyEnforcementMode": "PERMISSIVE"}, "grants it to every user"),
        ({"policyEnforcementMode": "DISABLED"}, "grants everything"),
        ({"allowRemoteResourceManagement": False}, "turn on 'Remote resource management'"),
    ],
)
def test_what_a_realm_file_shows(change, words):
    realm = example_realm()
    api_client(realm)["authorizationSettings"] |= change
    result = run("check", config(STRICT), "--realm-file", write("realm.json", realm))
    assert (result.exit_code, words in result.output) == (1, True), result.output


@pytest.mark.parametrize(
    ("uri", "keys", "expected"),
    [
        *((uri, {}, [("finding", "resource")]) for uri in ("/a/**", "reports/*", "https://a.test/b", " /a")),
        ("/a/{id}/", {"lazy_load_paths": True}, [("finding", "lazy-load-paths")]),
        ("/a/7.0", {}, [("advice", "resource")]),
        ("/notes/7", {}, [("advice", "paths[0].path")]),
        ("/notes/7", {"lazy_load_paths": True}, []),
        *((uri, {}, []) for uri in ("urn:x:*", "/a/{id}/", "/a/{id}?*", "/a/2024-01-05", "/v1.0/7")),
    ],
)
def test_a_uri_that_does_not_guard_what_it_seems_to(uri, keys, expected):
    def problems(*uris):
        realm = example_realm()
        resources = api_client(realm)["authorizationSettings"]["resources"]
        next(each for each in resources if each["name"] != STRICT["name"])["uris"] += uris
        return found(config(STRICT, **keys), "--realm-file", write("realm.json", realm))[1]

    assert problems(uri) == problems() + expected


@pytest.mark.parametrize(
    ("more", "fixes"), [([], ["add the same rule for '/notes/{id}/*'"]), ([{"path": "/notes/{id}/*"}], [])]
)
def test_a_users_own_resource_under_a_wildcard(more, fixes):
    realm = example_realm()
    private = {"name": "Diary", "uris": ["/notes/9"], "owner": {"name": "bob"}}
    api_client(realm)["authorizationSettings"]["resources"].append(private)
    rules = STRICT, *(STRICT | each for each in more)
    _, report = run_json("check", config(*rules), "--realm-file", write("realm.json", realm))
    assert [each["fix"] for each in report["problems"] if "Diary" in each["problem"]] == fixes


def test_settings_alone_stand_for_a_realm():
    settings = write("settings.json", api_client(example_realm())["authorizationSettings"])
    assert found(config(STRICT, rule("/a", "Nope")), "--realm-file", settings) == (
        1,
        [("finding", "paths[1].name")],
    )


def test_a_permissive_path_may_lack_its_resource():
    code, problems = found(config(rule("/a", "Later", enforcement_mode="PERMISSIVE")), *ON_REALM)
    assert (code, problems[-1]) == (0, ("advice", "paths[0].name"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["none.json"], "no such file"),
        (["keycloak.json", "--server", *ON_REALM], "not both"),
        (["keycloak.json", "--scripts", "."], "needs --realm-file"),
        (["keycloak.json", "--realm-file", "keycloak.json"], "a realm export is needed"),
        (
            ["keycloak.json", "--realm-file", ROOT / "examples/accounts/realm.json"],
            "the config's 'realm' is 'notes'",
        ),
    ],
)
def test_bad_input_exits_with_2(arguments, words):
    config(NOTES)
    result = run("check", *arguments)
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert words in str(run_json("check", *arguments)[1])


def test_a_name_cannot_steer_the_terminal():
    output = run("check", config(rule("/a", "A\x1b[2J\nNo problem found.")), *ON_REALM, color=True).output
    assert "\x1b[2J" not in output
    assert "\nNo problem" not in output


@pytest.mark.parametrize(
    ("content", "words"),
    [(example_realm(), "a realm export"), (api_client(example_realm())["authorizationSettings"], "settings")],
)
def test_a_file_of_keycloaks_in_place_of_the_config_is_one_error(content, words):
    code, report = run_json("check", write("other.json", content))
    assert (code, [words in each["problem"] for each in report["problems"]]) == (2, [True])
