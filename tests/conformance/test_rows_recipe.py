"""The apps of `examples/teams`, started as `docs/rows.md` says, on `serve` and on real Keycloak."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import uuid
from types import SimpleNamespace

import httpx
import pytest

from tests.support.configs import bearer
from tests.support.examples import FOLDER, PATH, started
from tests.support.processes import free_port, serving_realms

COMMANDS = {
    "drf": "python manage.py runserver {port}",
    "fastapi": "uvicorn fastapi_app:app --port {port}",
}


def test_the_examples_own_tests(tmp_path):
    shutil.copytree(FOLDER / "teams", tmp_path, dirs_exist_ok=True)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "pep_middleware", "--tb=short"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.fixture(scope="module", params=["serve", "keycloak"])
def prepared(request, tmp_path_factory):
    """A copy of the example, its server's URL, and the name of its realm."""
    folder = tmp_path_factory.mktemp("teams")
    shutil.copytree(FOLDER / "teams", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.sqlite3"))
    name = f"teams-{uuid.uuid4().hex[:8]}"
    for file in (folder / "keycloak.json", folder / "realm.json"):
        file.write_text(file.read_text().replace('"teams"', f'"{name}"'))

    def run(command):
        return subprocess.check_output(command.split(), cwd=folder, env=os.environ | {"PATH": PATH})

    realm = json.loads(run("python dev_realm.py"))
    run("python manage.py migrate --run-syncdb")
    if request.param == "serve":
        with serving_realms(folder, realm) as url:
            yield folder, url, name
    else:
        keycloak = request.getfixturevalue("keycloak")
        keycloak.import_realm(realm)
        yield folder, keycloak.url, name
        keycloak.delete_realm(name)


@pytest.mark.parametrize("app", COMMANDS)
def test_an_app_passes_the_examples_test(prepared, app):
    folder, url, realm = prepared
    port = free_port()

    def headers(user, client):
        form = {"grant_type": "password", "client_id": client, "username": user, "password": user}
        answer = http.post(f"{url}/realms/{realm}/protocol/openid-connect/token", data=form)
        return bearer(answer.raise_for_status().json()["access_token"])

    with (
        started(COMMANDS[app].format(port=port).split(), folder, port, os.environ | {"KEYCLOAK_URL": url}),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
    ):
        test = runpy.run_path(folder / "test_notes.py")["test_owners_teams_and_admins"]
        test(http, SimpleNamespace(headers=headers))
