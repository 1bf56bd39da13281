"""`check --app` and `init`. Each shop has the same routes. Django's runs in a process of its own."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
from django.urls import include, path, re_path

from pep_middleware.cli.apps.django_routes import django_routes
from pep_middleware.cli.apps.route import AppRoute
from pep_middleware.cli.apps.scaffold import Scaffold
from tests.support.attribute_rules import ONLY_NAMES
from tests.support.commands import ON_REALM, config, run, run_json, write
from tests.support.configs import NOTES
from tests.support.fake_keycloak import public, rule
from tests.support.terminal import Terminal

pytestmark = pytest.mark.slow

FLASK = "flask_shop:create_app"
SHOPS = [FLASK, "fastapi_shop.py", "django_shop"]
CONNECTION = "--realm", "notes", "--client", "notes-api"


@pytest.fixture(autouse=True)
def shops(own_folder, monkeypatch):
    shutil.copytree(Path(__file__).with_name("apps"), ".", dirs_exist_ok=True)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("KEYCLOAK_SECRET", "any")
    yield
    for name in ("flask_shop", "fastapi_shop", "own"):
        sys.modules.pop(name, None)


def with_app(app, *arguments):
    if app not in ("django_shop", "drf_shop"):
        return run_json(*arguments, "--app", app)
    command = [Path(sys.executable).with_name("pep-middleware"), *arguments, "--app", app, "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, json.loads(done.stdout or pytest.fail(done.stderr))


def guards(report):
    own = (each for each in report["routes"] if "_shop." in each["handler"])
    return {f"{each['method']} {each['route']}": (each["access"], each["rule"]) for each in own}


def findings(report):
    return [each["problem"] for each in report["problems"] if each["level"] == "finding"]


@pytest.mark.parametrize("app", SHOPS)
def test_check_shows_what_guards_each_route(app):
    paths = (
        public("/health"),
        rule("/notes/*", GET=[], unlisted_methods="DENY"),
        rule("/admin/*"),
        rule("/note"),
    )
    code, report = with_app(app, "check", config(*paths, claim_information_point={"tenant": {}}))
    assert guards(report) == {
        "GET /health": ("public", "/health"),
        "GET /notes/{number}": ("guarded", "/notes/*"),
        "DELETE /notes/{number}": ("unreachable", "/notes/*"),
        "GET /files/*": ("unreachable", None),
        "PUT /admin/users/{name}/": ("guarded", "/admin/*"),
    }
    assert code == 1
    assert findings(report) == [
        "DELETE /notes/{number} is refused for everyone",
        "GET /files/* is refused for everyone",
        "'/note' applies to no route of the app",
    ]


@pytest.mark.parametrize(
    ("paths", "keys", "options", "files", "note"),
    [
        ([NOTES], {"enforcement_mode": "PERMISSIVE"}, (), "public", "guarded"),
        ([NOTES], {"enforcement_mode": "PERMISSIVE", "bearer_only": True}, (), "guarded", "guarded"),
        ([NOTES], {"enforcement_mode": "DISABLED"}, (), "public", "public"),
        ([], {}, (), "unknown", "unknown"),
        ([], {}, ON_REALM, "unreachable", "guarded"),
        ([public("/*")], {}, ON_REALM, "public", "guarded"),
        ([rule("/notes/-*-"), public("/files/*")], {"pattern_syntax": "AM"}, (), "public", "guarded"),
    ],
)
def test_modes_and_the_servers_resources_count(paths, keys, options, files, note):
    shown = guards(with_app(FLASK, "check", config(*paths, **keys), *options)[1])
    assert (shown["GET /files/*"][0], shown["GET /notes/{number}"][0]) == (files, note)


def test_check_shows_the_rules_that_take_a_part_of_a_route():
    paths = rule("/*"), rule("/files/*"), public("/files/*.css"), public("/{a}/{b}"), rule("/notes/{id}")
    code, report = with_app(FLASK, "check", config(*paths, public("/notes/1")))
    taken = {each["route"]: each["except"] for each in report["routes"]}
    assert (code, taken["/files/*"], taken["/notes/{number}"]) == (
        0,
        ["/files/*.css", "/{a}/{b}"],
        ["/notes/1"],
    )
    assert "'/{a}/{b}' also decides some requests to the route /files/*" in str(report["problems"])


def with_attributes(*paths, others=()):
    attributes = {"context": "accounts", "prefix": "account"}
    ruled = [rule(path) | {"attributes": attributes} for path in paths]
    return config(*ruled, *others, rule("/*"), attribute_authorization={"rule-list": [ONLY_NAMES]})


def test_check_finds_drfs_format_suffixes():
    code, report = with_app("drf_shop", "check", with_attributes("/accounts", "/accounts/{id}"))
    assert (code, findings(report)) == (
        1,
        ["/accounts.{format} has no attribute rules under '/*', but its view has them at /accounts/"],
    )


TWO_ROUTES = """
import flask, pep_middleware.wsgi
app = flask.Flask(__name__, static_folder=None)
app.wsgi_app = pep_middleware.wsgi.PolicyEnforcerMiddleware(app.wsgi_app)
app.get("/old/<id>")(app.get("/accounts/<id>")(lambda id: {}))
app.get("/other", endpoint="other")(lambda: {})
"""


@pytest.mark.parametrize(
    ("ruled", "others", "found"),
    [
        (["/accounts/*"], [], ["/old/{id} has no attribute rules under '/*'"]),
        (["/accounts/*"], [public("/old/*")], ["/old/{id} has no attribute rules under '/old/*'"]),
        (
            ["/accounts/*", "/old/*"],
            [rule("/old/me", attributes=False)],
            ["/old/{id} has no attribute rules under '/old/me'"],
        ),
        (["/accounts/*", "/old/*"], [rule("/old/me")], []),
        (["/accounts/*"], [rule("/old/*", unlisted_methods="DENY")], []),
        (["/accounts/*", "/old/*"], [], []),
    ],
)
def test_check_finds_a_view_that_is_served_with_and_without_attribute_rules(ruled, others, found):
    write("own.py", TWO_ROUTES)
    _, report = with_app("own", "check", with_attributes(*ruled, others=others))
    assert [each.partition(",")[0] for each in findings(report)] == found


def test_a_route_can_be_closed_on_purpose():
    assert with_app(FLASK, "check", config(rule("/*"), rule("/files/*", unlisted_methods="DENY")))[0] == 0


def test_check_notices_that_the_middleware_is_missing():
    write("own.py", "import flask\napp = flask.Flask(__name__)")
    code, report = with_app("own", "check", config(rule("/*")))
    assert (code, findings(report)) == (1, ["has no PolicyEnforcerMiddleware, so nothing is enforced"])


def test_explain_uses_the_apps_claim_providers():
    file = config(NOTES, claim_information_point={"tenant": {}})
    _, report = with_app(FLASK, "explain", file, "GET", "/notes", "--user", "bob", *ON_REALM)
    assert report["claims"] == {"tenant": ["acme"]}


@pytest.mark.parametrize(
    ("pattern", "templates"),
    [
        (path("a/<path:rest>/b", print), ["/a/{*}/b"]),
        (re_path(r"^a/([0-9]+)/$", print), ["/a/{_0}/"]),
        (re_path(r"^a\.txt(?:/(?P<page>\d+))?$", print), ["/a.txt", "/a.txt/{page}"]),
        (re_path(r"^a/", print), ["/a/{*}"]),
        (re_path(r"^a/.*$", print), ["/a/{*}"]),
        (re_path(r"^(?:a|b)$", print), ["/{*}"]),
    ],
    ids=str,
)
def test_djangos_patterns(pattern, templates):
    assert [(route.template, route.methods) for route in django_routes([pattern])] == [
        (template, None) for template in templates
    ]


@pytest.mark.parametrize(
    ("source", "app", "words"),
    [
        ("", "none:app", "No module named 'none'"),
        ("", "/srv/app", "must be like module:app"),
        ("", "own:app", "has nothing called 'app'"),
        ("app = 7", "own:app", "not a Flask, Django or FastAPI app"),
        ("\n1 / 0", "own", "ZeroDivisionError: division by zero (own.py, line 2)"),
        ("raise SystemExit(0)", "own", "SystemExit"),
        ("import fastapi\napp = fastapi.FastAPI(openapi_url=None)", "own", "has no route"),
    ],
)
def test_an_app_that_cannot_be_read(source, app, words):
    write("own.py", source)
    result = run("init", "--app", app)
    assert (result.exit_code, words in result.output) == (2, True), result.output
    assert not Path("keycloak.json").exists()


@pytest.mark.parametrize("app", SHOPS)
def test_init_guards_every_route_and_admits_nobody(app):
    assert with_app(app, "init", *CONNECTION)[0] == 0
    on_settings = "--realm-file", "policies.yaml"
    _, report = with_app(app, "check", "keycloak.json", *on_settings)
    assert {each["access"] for each in report["routes"]} == {"guarded"}
    assert all(problem.startswith("no permission covers") for problem in findings(report))
    written = json.loads(Path("keycloak.json").read_text())
    jsonschema.validate(written, json.loads(Path(written["$schema"]).read_text()))

    def reason(method, path):
        caller = "--user", "alice", "--role", "admin"
        return run_json("explain", "keycloak.json", method, path, *caller, *on_settings)[1]["reason"]

    assert [reason("DELETE", "/notes/1"), reason("PUT", "/admin/users/a/"), reason("GET", "/health")] == [
        "denied"
    ] * 3
    assert [reason("POST", "/notes/1"), reason("GET", "/else")] == ["method_not_listed", "no_resource"]


def test_init_lets_no_reader_reach_a_handler_that_takes_any_method():
    routes = [AppRoute("/a/{id}", ("GET",), ""), AppRoute("/a/{pk}/", None, ""), AppRoute("/a*b", None, "")]
    starter = Scaffold(routes)
    (entry,) = starter.enforcer()["paths"]
    assert {scope for method in entry["methods"] for scope in method["scopes"]} == {"access"}
    assert len(starter.left_out) == 1


@pytest.mark.parametrize("name", ["keycloak.json", "policies.yaml"])
def test_init_overwrites_nothing_and_leaves_no_half(name):
    write(name, "mine")
    result = run("init", "--app", FLASK)
    assert (result.exit_code, f"{name} exists already" in result.output) == (2, True)
    files = [*Path().glob("*.json"), *Path().glob("*.yaml")]
    assert {file.name: file.read_text() for file in files} == {name: "mine"}


def test_init_checks_its_options_and_shows_the_line_to_add():
    write("own.py", "import flask\napp = flask.Flask(__name__)")
    assert run("init", "--app", "own", "--url", "localhost").exit_code == 2
    assert (
        'PolicyEnforcerMiddleware(app.wsgi_app, config="keycloak.json")' in run("init", "--app", "own").output
    )


def test_a_new_django_project_has_one_rule_for_its_admin_and_starts_from_any_folder():
    terminal = Terminal(Path.cwd())
    terminal.environment["KEYCLOAK_SECRET"] = "any"
    terminal.run("django-admin startproject mysite .")
    said = terminal.run("pep-middleware init --app mysite.settings")
    written = json.loads(Path("keycloak.json").read_text())
    (entry,) = written["policy-enforcer"]["paths"]
    assert (entry["path"], "make /admin/* public" in said) == ("/admin/*", True)

    with Path("mysite/settings.py").open("a") as settings:
        settings.writelines(re.findall(r"^ +((?:MIDDLEWARE|POLICY_ENFORCER) .*\n)", said, re.MULTILINE))
    assert terminal.type("cd mysite && PYTHONPATH=.. python -c 'import mysite.wsgi'").returncode == 0

    def rows(route):
        table = terminal.run("pep-middleware check keycloak.json --app mysite.settings")
        return [line.split()[:3:2] for line in table.splitlines() if f" {route} " in line]

    assert rows("/admin/") == [["*", "guarded"]]
    entry["methods"][0]["scopes"] = ["view"]
    write("keycloak.json", written)
    assert [method for method, _ in rows("/admin/")] == ["GET", "POST", "PUT", "PATCH", "DELETE"]


@pytest.mark.parametrize(
    ("mount", "is_djangos", "site"),
    [("staff/", True, "/staff/*"), ("staff/", False, None), ("", True, None), ("<path:a>/", True, None)],
)
def test_only_djangos_admin_under_its_own_path_shares_a_rule(mount, is_djangos, site):
    def view(request): ...

    if is_djangos:
        view.admin_site = object()
    (route,) = django_routes([path(mount, include(([path("users/", view)], "admin")))])
    assert route.admin_site == site
