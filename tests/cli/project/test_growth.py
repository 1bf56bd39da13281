"""The commands' work grows in step with the app. It is counted in lines of Python run, and never timed."""

import sys
from pathlib import Path

import pytest

import pep_middleware.cli
from pep_middleware.cli.apps.loading import App
from pep_middleware.cli.apps.route import AppRoute
from pep_middleware.cli.apps.scaffold import Scaffold
from pep_middleware.cli.lint.coverage import Coverage
from pep_middleware.cli.project.update import Update
from pep_middleware.cli.resources.plan import Plan
from pep_middleware.client import Resource
from pep_middleware.config.loading import load
from tests.support.commands import write
from tests.support.configs import CONNECTION
from tests.support.fake_keycloak import rule

CLI = str(Path(pep_middleware.cli.__file__).parent)
SHAPES = ["/api/r#", "/api/r#.{format}", "/api/r#/{id}", "/api/r#/export", "/{team}/t/r#", "/f#/f/{*}"]


def lines_run(work):
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += 1
        return trace if frame.f_code.co_filename.startswith(CLI) else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


def app_of(size):
    templates = [shape.replace("#", f"{number:03}") for number in range(size) for shape in SHAPES]
    routes = [AppRoute(each, ("GET",), "", view=each) for each in (*templates, "/{*}")]
    return App("own", "Flask", tuple(routes), True, {}, "own", "app", False)


def checking(paths):
    def prepare(size):
        app = app_of(size)
        settings = load(CONNECTION | {"paths": paths or Scaffold(app.routes).enforcer()["paths"]})
        return lambda: list(Coverage(settings, app, None).problems())

    return prepare


def updating(size):
    app, older = app_of(size), Scaffold(app_of(size // 2).routes)
    write("keycloak.json", CONNECTION | older.enforcer())
    write("authorization-settings.json", older.settings(CONNECTION["resource"]))
    return lambda: Update(app, Scaffold(app.routes), Path()).files()


def planning(size):
    uris = [path.pattern.text for path in Scaffold(app_of(size).routes).paths]
    present = [Resource(uri, uris=(uri,)) for uri in uris[::2]]
    wanted = [Resource(uri, uris=(uri, f"/v2{uri}")) for uri in uris]
    return lambda: Plan(wanted, present, [])


@pytest.mark.parametrize(
    "prepare",
    [checking(None), checking([rule("/*")]), checking([rule("/api/{a}/{b}")]), updating, planning],
    ids=["check", "check under a wildcard", "check under a template", "init --update", "push"],
)
def test_four_times_the_routes_are_four_times_the_work(prepare):
    assert lines_run(prepare(48)) < 4.5 * lines_run(prepare(12))
