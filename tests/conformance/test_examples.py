"""The example apps and the config samples, on real Keycloak."""

import os
import re
import subprocess

import httpx
import pytest

from tests.config.samples import CHECKS, SampleEnvironment, sample_names
from tests.support.configs import example_realm
from tests.support.examples import APPS, PATH, README, assert_answers, running_examples


@pytest.fixture(scope="module")
def host(keycloak):
    """A function that makes the server hold a realm export. Imports are slow, so it skips repeats."""
    imported = [None]

    def hold(realm):
        if repr(realm) != imported[0]:
            keycloak.import_realm(realm)
            imported[0] = repr(realm)
        return client

    with httpx.Client(base_url=keycloak.url, timeout=60, trust_env=False) as client:
        yield hold
    keycloak.delete_realm("notes")


@pytest.fixture(scope="module")
def app_urls(keycloak, tmp_path_factory):
    with running_examples(tmp_path_factory.mktemp("logs"), keycloak.url) as (_, urls):
        yield urls


@pytest.mark.parametrize("app", APPS)
def test_example(app, app_urls, host, keycloak):
    host(example_realm())
    assert_answers(keycloak.url, app_urls[app])


def test_readme_calls_get_the_statuses_in_their_comments(app_urls, host, keycloak):
    host(example_realm())
    (script,) = re.findall(r"```sh\n(token\(\).*?)```", README, re.DOTALL)
    script = script.replace("127.0.0.1:8000", app_urls["flask_app"])
    variables = os.environ | {"KEYCLOAK_URL": keycloak.url, "PATH": PATH, "no_proxy": "*"}
    run = subprocess.run(["sh", "-ec", script], env=variables, capture_output=True, text=True, check=True)
    statuses = re.findall(r"HTTP/1.1 (\d+)", run.stdout)
    assert statuses
    assert statuses == re.findall(r"# (\d{3})", script)


@pytest.mark.parametrize("name", sample_names())
def test_sample(name, host, tmp_path, monkeypatch):
    with SampleEnvironment(name, host, tmp_path, monkeypatch) as environment:
        CHECKS[name](environment)
