"""What `init` writes runs with no Keycloak and no secret, and does not in production."""

import runpy
import sys
from pathlib import Path

import pytest

from pep_middleware import ConfigError
from pep_middleware.config.loading import load
from pep_middleware.testing._stand_in import StandInPDP, serving
from tests.cli.project.following import Steps
from tests.support.commands import run, run_json, write
from tests.support.processes import free_port

pytestmark = pytest.mark.slow

APP = """
from flask import Flask

site = Flask(__name__)
site.get("/notes", endpoint="list")(lambda: ["Buy milk"])
site.delete("/notes/<int:number>", endpoint="delete")(lambda number: {})
"""


def init(*options):
    write("own.py", APP)
    steps = Steps(run("init", "--app", "own:site", *options).output, Path.cwd())
    steps.add_lines_to("own.py")
    return steps


def test_the_printed_steps_lead_to_an_admitted_request():
    names = "--realm", "my realm", "--client", "it's $mine", "--directory", "my files"
    admitted, refused = init("--url", f"http://localhost:{free_port()}", *names).first_answer()
    assert (admitted.split()[1], "Buy milk" in admitted, refused.split()[1]) == ("200", True, "401")


def test_the_plugin_needs_no_secret_even_for_a_remote_server():
    steps = init("--url", "https://sso.example.com")
    assert steps.start.startswith("KEYCLOAK_URL=http://localhost:8080 flask ")
    client, pdp = runpy.run_path("own.py")["site"].test_client(), StandInPDP("dev-realm.json")
    with serving(pdp):
        assert client.get("/notes", headers=pdp.headers("bob")).json == ["Buy milk"]
        assert client.delete("/notes/1", headers=pdp.headers("bob")).status_code == 403
        assert client.delete("/notes/1", headers=pdp.headers("alice")).status_code == 200


@pytest.mark.parametrize(
    "url",
    ["https://sso.example.com", "http://keycloak:8080", "http://localhost.example.com", "https://localhost"],
)
def test_an_app_does_not_start_without_the_secret_unless_its_server_is_on_loopback(url, monkeypatch):
    init()
    monkeypatch.delitem(sys.modules, "pep_middleware.testing.plugin")
    settings = load("keycloak.json")
    assert "'KEYCLOAK_SECRET' is not set, so only the reference PDP" in str(*settings.warnings)
    assert len(settings.credentials.secret) > 40
    assert settings.credentials.secret not in run("check", "keycloak.json").output

    monkeypatch.setenv("KEYCLOAK_URL", url)
    with pytest.raises(ConfigError, match="'KEYCLOAK_SECRET' is not set; export it first"):
        load("keycloak.json")
    monkeypatch.setenv("KEYCLOAK_SECRET", "")
    with pytest.raises(ConfigError, match=r"credentials\.secret"):
        load("keycloak.json")
    monkeypatch.setenv("KEYCLOAK_SECRET", "real")
    assert load("keycloak.json").credentials.secret == "real"


def test_check_finds_nothing_on_the_development_realm():
    init()
    sys.modules.pop("own")
    code, report = run_json("check", "keycloak.json", "--app", "own:site", "--realm-file", "dev-realm.json")
    assert (code, report["problems"]) == (0, [])
