"""Which realm the `pdp` fixture takes from a file that holds several."""

import json

import pytest

from pep_middleware.client import AuthzClient
from pep_middleware.testing import StandInPDP  # noqa: F401  pytester forgets what a run imports.

REALMS = [{"realm": "first-of-two"}, {"realm": "second-of-two"}]
CONFIG = {"realm": "second-of-two", "auth-server-url": "http://127.0.0.1:1", "resource": "api"}
CONFIG |= {"credentials": {"secret": "any"}}

pytest_plugins = ["pytester"]


@pytest.fixture
def run(pytester, monkeypatch):
    """Runs one test on the two realms, in this process."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makefile(".json", realms=json.dumps(REALMS))
    pytester.makeini("[pytest]\npdp_realm = realms.json")

    def run_test(keywords=""):
        pytester.makepyfile(f"""
            import pytest

            @pytest.mark.pdp({keywords})
            def test(pdp):
                print("took", pdp.realm)
        """)
        return pytester.runpytest_inprocess(
            "-s", "-p", "pep_middleware", "-p", "no:unraisableexception"
        ).stdout.str()

    return run_test


def test_it_is_the_markers_or_else_that_of_the_usual_config_or_of_a_client(run, pytester):
    assert "choose one with realm_name=" in run()
    pytester.makefile(".json", keycloak=json.dumps(CONFIG | {"realm": "first-of-two"}))
    assert "took first-of-two" in run()
    with AuthzClient(CONFIG):
        assert "took second-of-two" in run()
        assert "took first-of-two" in run("realm_name='first-of-two'")
