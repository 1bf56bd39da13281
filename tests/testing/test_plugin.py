"""The plugin as a user meets it: in a pytest run of their own project."""

import gc
import json
import shutil
import textwrap
from pathlib import Path

# pytester forgets the modules that a run in this process imports, and some cannot be imported twice.
import flask  # noqa: F401
import pytest
import quickjs  # noqa: F401

import pep_middleware.wsgi  # noqa: F401
from pep_middleware.testing import StandInPDP  # noqa: F401
from tests.support.docs import named_blocks

pytestmark = pytest.mark.slow

pytest_plugins = ["pytester"]

PROJECT = Path(__file__).with_name("project")
IMPORTS = """
import pytest
from pep_middleware.client import *
"""


@pytest.fixture
def run(pytester):
    """Runs a test module beside the project's realm and config."""
    for name in ("pytest.ini", "realm.json", "keycloak.json", "flask_app.py"):
        shutil.copy(PROJECT / name, pytester.path)
    gc.collect()  # Sockets that other tests left would be errors under the project's warning filter.

    def run_module(source, *arguments):
        pytester.makepyfile(IMPORTS + textwrap.dedent(source))
        return pytester.runpytest_inprocess(*arguments)

    return run_module


@pytest.fixture(autouse=True)
def quick_runs(pytester, monkeypatch):
    """Other plugins would take seconds to load. Ours is still found by its entry point."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p pep_middleware -p no:unraisableexception --assert=plain")


def test_flask_django_and_fastapi_apps_run_on_the_pdp_unedited(pytester):
    shutil.copytree(PROJECT, pytester.path, dirs_exist_ok=True)

    pytester.runpytest_subprocess().assert_outcomes(passed=3 * 13 + 1)


def test_a_run_that_does_not_ask_loads_nothing(pytester):
    pytester.makeini("[pytest]\npdp_realm = missing.json")
    pytester.makepyfile("""
        import sys
        import pytest

        @pytest.fixture
        def pdp():
            return "the project's own"

        def test(request, pdp):
            assert request.fixturenames == ["request", "pdp"]
            ours = {name for name in sys.modules if name.startswith("pep_middleware")}
            assert ours == {"pep_middleware", "pep_middleware.testing", "pep_middleware.testing.plugin"}
            assert not {"httpx", "pydantic", "jwt", "cryptography"} & sys.modules.keys()
    """)

    pytester.runpytest_subprocess().assert_outcomes(passed=1)


def test_the_nearest_marker_wins_over_the_fixture_and_that_over_the_ini_file(run, pytester):
    pytester.makefile(".json", other=json.dumps({"realm": "other"}))
    result = run(
        """
        def test_ini(pdp):
            assert pdp.issuer == "https://ini.example/realms/photos"

        class TestFixtures:
            @pytest.fixture
            def pdp_realm(self):
                return {"realm": "fixture"}

            @pytest.fixture
            def pdp_options(self):
                return {"url": "https://fixture.example"}

            def test_fixtures(self, pdp):
                assert pdp.issuer == "https://fixture.example/realms/fixture"

            @pytest.mark.pdp("other.json")
            def test_marker(self, pdp):
                assert pdp.issuer == "https://fixture.example/realms/other"

        @pytest.mark.pdp({"realm": "class"}, url="https://class.example")
        class TestMarkers:
            @pytest.mark.pdp(realm="other.json")
            def test_nearest(self, pdp):
                assert pdp.issuer == "https://class.example/realms/other"
        """,
        "-o",
        "pdp_url=https://ini.example",
    )

    result.assert_outcomes(passed=4)


def test_files_are_found_from_any_working_directory(run, pytester, monkeypatch):
    pytester.mkdir("policies").joinpath("yes.js").write_text("if (1 + 1 == 2) $evaluation.grant();")
    monkeypatch.chdir(pytester.mkdir("elsewhere"))
    result = run(
        """
        @pytest.mark.pdp(policy_types={"never": lambda context: False})
        def test(pdp):
            pdp.resource_server().set_policy("Editors", "script-yes.js")
            pdp.resource_server().set_policy("Members", "never")
            assert pdp.evaluate("alice", "Album").permissions[0].scopes == {"POST"}
        """,
        "-o",
        "pdp_scripts=policies",
        str(pytester.path),
    )

    result.assert_outcomes(passed=1)


def test_the_pdp_serves_before_any_other_fixture_and_for_a_marker_alone(run):
    result = run("""
        @pytest.fixture
        def started():
            yield AuthzClient().find_resources()
            assert AuthzClient().find_resources()

        def test_order(started, pdp):
            assert started

        @pytest.mark.pdp
        def test_marker(started):
            assert started

        @pytest.mark.parametrize("marked", [pytest.param(True, marks=pytest.mark.pdp), False])
        def test_only_the_marked_case(marked):
            if marked:
                assert AuthzClient().find_resources()
            else:
                pytest.raises(ServerUnavailableError, AuthzClient().find_resources)
    """)

    result.assert_outcomes(passed=4)


def test_one_ini_line_puts_every_test_on_the_pdp(run):
    result = run("def test(): assert AuthzClient().find_resources()", "-o", "usefixtures=pdp")

    result.assert_outcomes(passed=1)


def test_the_apps_credentials_are_taken_on_trust(run, pytester):
    result = run("""
        import json
        from cryptography.hazmat.primitives import serialization as s
        from cryptography.hazmat.primitives.asymmetric import ec

        @pytest.fixture(params=["client-secret", "client-jwt"])
        def pdp_realm(request):
            with open("realm.json") as file:
                realm = json.load(file)
            realm["clients"][0]["clientAuthenticatorType"] = request.param
            return realm

        def test(pdp, tmp_path):
            key, file = ec.generate_private_key(ec.SECP256R1()), tmp_path / "key.pem"
            file.write_bytes(key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption()))
            usual = {"realm": "photos", "auth-server-url": "http://127.0.0.1:1", "resource": "photos-api"}
            for credentials in [
                {"secret": "another"},
                {"secret-jwt": {"secret": "another" * 5}},
                {"jwt": {"client-keystore-file": str(file)}},
            ]:
                config = usual | {"credentials": credentials}
                assert AuthzClient(config).entitlements(pdp.token("alice"))
                with pytest.raises(CredentialsRefusedError):
                    AuthzClient(config, pdp=pdp).find_resources()
                with pytest.raises(CredentialsRefusedError):
                    AuthzClient(config | {"resource": "unknown"}).find_resources()
    """)

    result.assert_outcomes(passed=2)


def test_headers_hold_an_access_token_or_an_rpt(run):
    result = run("""
        import jwt

        def claims(headers):
            scheme, token = headers["Authorization"].split()
            assert scheme == "Bearer"
            return jwt.decode(token, options={"verify_signature": False})

        def test(pdp):
            token = claims(pdp.headers("bob", scope="openid"))
            assert "openid" in token["scope"] and "authorization" not in token
            rpt = claims(pdp.headers("bob", "Album#POST", claims={"org": "acme"}))
            (permission,) = rpt["authorization"]["permissions"]
            assert (permission["scopes"], permission["claims"]) == (["POST"], {"org": ["acme"]})
            with pytest.raises(TypeError, match="name its permissions"):
                pdp.headers("bob", claims={"org": "acme"})
    """)

    result.assert_outcomes(passed=1)


def test_a_failed_test_shows_what_the_pdp_said(run):
    result = run(
        """
        from flask_app import app

        def test_denied(pdp):
            assert app.test_client().post("/albums", headers=pdp.headers("alice")).status_code == 200

        @pytest.mark.pdp({"realm": "other"})
        def test_wrong_realm(pdp):
            pdp.add_user("alice")
            assert app.test_client().get("/albums", headers=pdp.headers("alice")).status_code == 200

        def test_passes(pdp):
            assert pdp.evaluate("bob", "Album")

        def test_unrelated():
            assert False
        """,
        "-rP",
    )

    result.assert_outcomes(passed=1, failed=3)
    result.stdout.fnmatch_lines(
        [
            "*_ test_denied _*",
            "*- PDP evaluations -*",
            "DENY alice through photos-api at photos-api*",
            "*DENY Album#POST*",
            "*DENY Editors (role policy): the token has the role member",
            "*_ test_wrong_realm _*",
            "No policy was evaluated*",
            "Refused: GET /realms/photos/*: 404 Realm does not exist",
        ]
    )
    assert result.stdout.str().count("PDP evaluations") == 2


def test_a_name_cannot_forge_a_line_of_the_report(run):
    result = run("""
        NAME = "x" + chr(10) + "FORGED"

        def test_refused(pdp):
            AuthzClient().entitlements(pdp.token("alice"), [NAME])

        @pytest.mark.pdp(scripts=NAME)
        def test_missing(): ...
    """)
    result.stdout.fnmatch_lines([r"pdp: *x\nFORGED*", r"Refused: *x\nFORGED*"])
    result.stdout.no_fnmatch_line("FORGED*")


def test_a_bad_set_up_names_its_cause(run, pytester):
    pytester.makefile(".json", broken='{"realm": "x", "users": [{"username": "a", "groups": ["/nowhere"]}]}')
    result = run(
        """
        def test_none(pdp): ...

        @pytest.mark.pdp("missing.json")
        def test_missing(): ...

        @pytest.mark.pdp("broken.json")
        def test_broken(): ...

        @pytest.mark.pdp("realm.json", script="x")
        def test_keyword(): ...

        @pytest.mark.pdp("realm.json", "realm.json")
        def test_two(): ...
        """,
        "-o",
        "pdp_realm=",
    )

    result.assert_outcomes(errors=5)
    result.stdout.fnmatch_lines(
        [
            "pdp: no realm is named*pdp_realm*",
            "pdp: *missing.json*",
            "pdp: *broken.json*/nowhere*",
            "pdp: unknown keyword 'script'; the nearest is 'scripts'",
            "pdp: the marker takes one realm",
        ]
    )
    result.stdout.no_fnmatch_line("*During handling*")


def test_the_manuals_examples_run(run, pytester):
    for name, text in named_blocks("testing.md").items():
        (pytester.path / name).write_text(text)
    tests = (pytester.path / "test_albums.py").read_text().count("\ndef test_")

    pytester.runpytest_inprocess().assert_outcomes(passed=tests)
    assert tests > 0


def test_the_manuals_failure_is_shown_as_it_says(run):
    result = run("def test(pdp): assert pdp.evaluate('alice', 'Album#POST')")

    result.stdout.fnmatch_lines(named_blocks("testing.md")["output"].splitlines()[1:], consecutive=True)


def test_with_policy_sync_a_change_through_the_fixture_counts_at_once(run):
    result = run("""
        from werkzeug.test import Client
        from werkzeug.wrappers import Response
        from pep_middleware.wsgi import PolicyEnforcerMiddleware

        SOURCES = []
        CONFIG = {
            "auth-server-url": "https://sso.example.org/auth", "resource": "synced",
            "credentials": {"secret": "any"}, "policy-sync": {},
        }

        def test_it(pdp):
            report = lambda request, decision: SOURCES.append(decision.source)
            config = CONFIG | {"realm": pdp.realm}
            client = Client(PolicyEnforcerMiddleware(Response(), config, on_decision=report))
            api = pdp.add_resource_server("synced")
            api.set_resource("Charts", uris=["/charts/{id}"])
            headers = pdp.headers("alice", client="synced")
            for logic, status in [("POSITIVE", 200), ("NEGATIVE", 403), ("POSITIVE", 200)]:
                api.set_policy("Ours", "client", clients=["synced"], logic=logic)
                api.set_permission("Charts", resources=["Charts"], policies=["Ours"])
                assert client.get("/charts/1", headers=headers).status_code == status
            assert SOURCES == ["local"] * 3
    """)
    result.assert_outcomes(passed=1)
