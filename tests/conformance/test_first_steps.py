"""The steps that `init` prints, typed for each framework. They need no Keycloak, but start many processes."""

import pytest

from tests.cli.project.following import Steps
from tests.support.processes import free_port
from tests.support.terminal import Terminal

APPS = {
    "FastAPI": "import fastapi\napi = fastapi.FastAPI()\napi.get('/notes')(lambda: ['Buy milk'])",
    "Quart": "import quart\napi = quart.Quart(__name__)\napi.get('/notes')(lambda: ['Buy milk'])",
    "Litestar": (
        "import litestar\n@litestar.get('/notes')\nasync def notes() -> list[str]: return ['Buy milk']\n"
        "api = litestar.Litestar([notes])"
    ),
    "Django": (
        "from django.http import HttpResponse\nfrom django.urls import path\n"
        "urlpatterns = [path('notes', lambda request: HttpResponse('Buy milk'))]"
    ),
}
TEST = """
from fastapi.testclient import TestClient
from own import api

def test_it(pdp):
    assert TestClient(api).get("/notes").status_code == 401
    assert TestClient(api).get("/notes", headers=pdp.headers("alice")).json() == ["Buy milk"]
"""


def init(framework, folder, url):
    terminal, is_django = Terminal(folder), framework == "Django"
    terminal.environment.pop("KEYCLOAK_URL", None)
    if is_django:
        terminal.run("django-admin startproject mysite .")
    (folder / ("mysite/urls.py" if is_django else "own.py")).write_text(APPS[framework])
    app = "mysite.settings" if is_django else "own:api"
    steps = Steps(terminal.run(f"pep-middleware init --app {app} --url {url}"), folder)
    steps.add_lines_to("mysite/settings.py" if is_django else "own.py")
    return steps


@pytest.mark.parametrize("framework", APPS)
def test_the_steps_lead_to_an_admitted_request(framework, tmp_path):
    admitted, refused = init(framework, tmp_path, f"http://localhost:{free_port()}").first_answer()
    assert (admitted.split()[1], "Buy milk" in admitted, refused.split()[1]) == ("200", True, "401")


def test_the_test_command_needs_no_secret_even_for_a_remote_server(tmp_path):
    steps = init("FastAPI", tmp_path, "https://sso.example.com")
    (tmp_path / "test_own.py").write_text(TEST)
    assert "1 passed" in steps.terminal.run(steps.test)
