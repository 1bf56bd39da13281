"""What `init` and `check --app` make of the routes of real frameworks."""

import json
import sys
from pathlib import Path

import pytest
from django.urls import include, path

from pep_middleware.cli.apps.django_routes import django_routes
from pep_middleware.cli.apps.loading import App
from pep_middleware.cli.apps.scaffold import Scaffold
from pep_middleware.cli.lint.coverage import Coverage
from pep_middleware.config.loading import load
from tests.support.commands import config, run, run_json, write
from tests.support.configs import CONNECTION
from tests.support.fake_keycloak import public, rule

pytestmark = pytest.mark.usefixtures("django_settings")

FLASK = """
import flask, flask_cors, pep_middleware.wsgi
app, api = flask.Flask(__name__, static_folder=None), flask.Blueprint("api", __name__)
app.wsgi_app = pep_middleware.wsgi.PolicyEnforcerMiddleware(app.wsgi_app)
"""
FASTAPI = """
import fastapi
from fastapi.middleware.cors import CORSMiddleware as Cors
from pep_middleware.asgi import PolicyEnforcerMiddleware as Ours
app = fastapi.FastAPI(openapi_url=None)
"""
SCHEMA = """
import strawberry
@strawberry.type
class Query:
    name: str = "a"
schema = strawberry.Schema(Query)
"""
LITESTAR = """
from litestar import Litestar, Router, asgi, delete, get, websocket_listener
from litestar.config.cors import CORSConfig

@get("/{id:int}")
async def read() -> str: ...
@delete("/{id:int}")
async def remove() -> None: ...
@get("/files/{name:path}")
async def file() -> str: ...
@websocket_listener("/chat")
async def chat(data: str) -> str: ...
@asgi("/old", is_mount=True, copy_scope=False)
async def old(scope: dict, receive: object, send: object) -> None: ...

handlers = [Router("/notes", route_handlers=[read, remove]), file, chat, old]
app = Litestar(handlers, openapi_config=None, logging_config=None, cors_config=CORSConfig())
"""
ANY = dict.fromkeys(["GET", "POST", "PUT", "PATCH", "DELETE"], "access")


def scopes(paths):
    return {each["path"]: {m["method"]: m["scopes"][0] for m in each["methods"]} for each in paths}


def written():
    return json.loads(Path("keycloak.json").read_text())["policy-enforcer"]["paths"]


def findings(*paths, **keys):
    sys.modules.pop("own", None)
    report = run_json("check", config(*paths, **keys), "--app", "own")[1]
    return [each["problem"] for each in report["problems"] if each["level"] == "finding"]


def drf_patterns(**options):
    from rest_framework import routers, viewsets

    class Notes(viewsets.ViewSet):
        list = retrieve = destroy = print

    router = routers.DefaultRouter(**options)
    router.register("notes", Notes, basename="note")
    return router.urls


@pytest.mark.parametrize("prefix", ["", "api/"])
@pytest.mark.parametrize("options", [{}, {"trailing_slash": False}, {"use_regex_path": False}], ids=str)
def test_a_format_suffix_shares_its_routes_resource(prefix, options):
    scaffold = Scaffold(django_routes([path(prefix, include(drf_patterns(**options)))]))
    root, notes = f"/{prefix}".rstrip("/") or "/", f"/{prefix}notes"
    assert {each["name"]: each["uris"] for each in scaffold.settings("api")["resources"]} == {
        root: [root, f"/{prefix}.{{format}}"],
        notes: [notes, notes + ".{format}"],
        notes + "/{pk}": [notes + "/{pk}", notes + "/{pk}.{format}"],
    }


def test_a_later_route_is_not_under_the_api_roots_suffix():
    paths = Scaffold(django_routes(drf_patterns())).enforcer()["paths"]
    routes = tuple(django_routes([*drf_patterns(), path("payroll", print)]))

    def problems(paths):
        app = App("own", "Django", routes, True, {}, "own", "", False)
        found = Coverage(load(CONNECTION | {"paths": paths}), app, None).problems()
        return [each.message.partition(";")[0] for each in found if not each.is_advice]

    assert problems(paths) == ["GET, POST, PUT, PATCH, DELETE /payroll is refused for everyone"]
    paths[1]["path"] = "/{format}"
    assert problems(paths) == ["'/{format}' is the rule of /.{format}, but also decides /payroll"]


@pytest.mark.parametrize(
    "edit",
    [{}, {"name": "Notes"}, {"methods": []}, {"claim-information-point": {"claims": {"a": "b"}}}],
    ids=str,
)
def test_check_notices_an_edit_that_missed_the_format_suffix(edit):
    app = App("own", "Django", tuple(django_routes(drf_patterns())), True, {}, "own", "", False)
    enforcer = Scaffold(app.routes).enforcer()
    enforcer["paths"][2] |= edit
    found = [each.message for each in Coverage(load(CONNECTION | enforcer), app, None).problems()]
    advice = "GET /notes.{format} is guarded otherwise than /notes/; give both the same rule"
    assert found == [advice] * bool(edit)


def test_each_method_of_django_ninja_has_its_scope():
    from ninja import NinjaAPI, Router

    api, notes = NinjaAPI(urls_namespace="test-routes"), Router()
    notes.get("/{int:id}")(lambda request, id: {})
    notes.delete("/{int:id}")(lambda request, id: {})

    @notes.api_operation(["POST", "PATCH"], "/")
    async def save(request): ...

    api.add_router("/notes", notes)
    assert scopes(Scaffold(django_routes([path("api/", api.urls)])).enforcer()["paths"]) == {
        **{name: {"GET": "view"} for name in ("/api", "/api/docs", "/api/openapi.json")},
        "/api/notes": {"POST": "create", "PATCH": "update"},
        "/api/notes/{id}": {"GET": "view", "DELETE": "delete"},
    }


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            FASTAPI
            + "import strawberry.fastapi as s\napp.include_router(s.GraphQLRouter(schema), prefix='/q')",
            {"/q": {"GET": "access", "POST": "access"}},
        ),
        (
            FLASK + "import strawberry.flask.views as s\nclass Mine(s.GraphQLView): ...\n"
            "app.add_url_rule('/q', view_func=Mine.as_view('q', schema=schema))",
            {"/q": {"GET": "access", "POST": "access"}},
        ),
        (FLASK + "app.post('/v1/graphql/')(lambda: '')", {"/v1/graphql": {"POST": "access"}}),
        (FLASK + "@app.post('/graphql/keys')\ndef graphql(): ...", {"/graphql/keys": {"POST": "create"}}),
    ],
    ids=["FastAPI", "Flask", "by its path", "no endpoint"],
)
def test_graphql_is_no_create(source, expected):
    write("own.py", SCHEMA + source)
    said = run("init", "--app", "own").output
    assert scopes(written()) == expected
    assert ("every query and mutation" in said) == ("access" in str(expected))


def test_litestar():
    write("own.py", LITESTAR)
    said = run("init", "--app", "own").output
    assert 'app = PolicyEnforcerMiddleware(app, config="keycloak.json")' in said
    assert scopes(written()) == {
        "/chat": {"GET": "view"},
        "/files/*": {"GET": "view"},
        "/notes/{id}": {"GET": "view", "DELETE": "delete"},
        "/old/*": ANY,
    }


def test_quart_gets_the_asgi_middleware():
    write("own.py", "import quart\ndef create_app():\n    return quart.Quart(__name__)")
    said = run("init", "--app", "own").output
    assert "Add to create_app(), before it returns the app" in said
    assert "from pep_middleware.asgi import" in said
    assert "app.asgi_app = PolicyEnforcerMiddleware(app.asgi_app, " in said


@pytest.mark.parametrize(
    ("paths", "caught"),
    [
        ([rule("/notes/{id}"), rule("/files/*")], ["/notes/export"]),
        ([public("/notes/{id}"), rule("/files/*", "/files/*")], ["/notes/export", "/files/stats"]),
        ([rule("/notes/{id}", "Notes"), rule("/notes/export", "Notes"), rule("/files/*", "Files")], []),
        ([rule("/notes/*"), rule("/*")], []),
    ],
)
def test_a_rule_that_catches_another_route(paths, caught):
    routes = "/notes/<id>", "/notes/export", "/files/<path:name>", "/files/stats"
    write("own.py", FLASK + "".join(f"app.get({each!r}, endpoint={each!r})(lambda: '')\n" for each in routes))
    assert [each.partition("also decides ")[2] for each in findings(*paths)] == caught


NOTES = "app.get('/notes')(lambda: '')\n"
OPEN_PREFLIGHT = rule("/*") | {"methods": [{"method": "OPTIONS", "enforcement-mode": "DISABLED"}]}


@pytest.mark.parametrize(
    ("source", "culprit"),
    [
        (FLASK + NOTES + "flask_cors.CORS(app)", "Flask-CORS"),
        (FLASK + NOTES + "flask_cors.CORS(app, resources='/fonts/*')", None),
        (FLASK + "app.get('/notes')(flask_cors.cross_origin()(lambda: ''))", "Flask-CORS"),
        (FLASK + "api.get('/a')(print); flask_cors.CORS(api); app.register_blueprint(api)", "Flask-CORS"),
        (FLASK + NOTES + "flask_cors.CORS(api); app.register_blueprint(api)", None),
        (FASTAPI + NOTES + "app.add_middleware(Cors); app.add_middleware(Ours)", "CORSMiddleware"),
        (FASTAPI + NOTES + "app.add_middleware(Cors); app = Ours(app)", "CORSMiddleware"),
        (FASTAPI + NOTES + "app.add_middleware(Ours); app.add_middleware(Cors)", None),
        (FASTAPI + LITESTAR + "app = Ours(app)", "cors_config"),
    ],
    ids=range(9),
)
def test_cors_inside_the_enforcer(source, culprit):
    write("own.py", source)
    assert [each.partition(" runs after")[0] for each in findings(rule("/*"))] == [culprit] * bool(culprit)
    assert findings(rule("/*"), enable_cors=True) == findings(OPEN_PREFLIGHT) == []


@pytest.mark.parametrize(
    ("pattern", "name", "hint"),
    [
        ("/notes/{id}", "/notes/{id}", None),
        ("/note", "/note", None),
        ("/reports/admin", "Reports admin", None),
        ("/reports/{id}", "Report", None),
        ("/teams/8", "team-8", None),
        ("/teams/77", "team-77", None),
        ("/reports", "Reprots", "Reports"),
        ("/seven", "Team 7", "team-7"),
    ],
)
def test_a_near_name_is_suggested_only_for_a_slip(pattern, name, hint):
    known = [{"name": "/notes"}, {"name": "Reports", "uris": ["/reports"]}, {"name": "team-7"}]
    realm_file = write("settings.json", {"resources": known})
    report = run_json("check", config(rule(pattern, name)), "--realm-file", realm_file)[1]
    (fix,) = [each["fix"] for each in report["problems"] if each["place"] == "paths[0].name"]
    assert fix.startswith(f"the nearest is {hint!r}" if hint else "create it")


@pytest.mark.parametrize(
    ("name", "scope", "problem"),
    [
        ("team:a", "view", None),
        ("team:a", "print", "'view' is not a scope of any resource named like 'team:*'"),
        ("teams", "view", "no resource is named like 'team:*', so every request is refused"),
    ],
)
def test_check_follows_a_name_template(name, scope, problem):
    write("own.py", FLASK + "app.get('/<team>')(print)")
    entry = rule("/{team}", GET=["view"]) | {"name-template": "team:{request.pathParameter['team']}"}
    settings = write("settings.json", {"resources": [{"name": name, "scopes": [scope]}]})
    report = run_json(
        "check", config(entry, unlisted_methods="DENY"), "--app", "own", "--realm-file", settings
    )[1]
    assert report["routes"][0]["detail"] == "needs 'view' on 'team:*'"
    assert [each["problem"] for each in report["problems"] if each["place"]] == [problem] * bool(problem)


def test_init_says_which_paths_open_the_api_docs():
    write("own.py", "import fastapi\napp = fastapi.FastAPI()\napp.get('/openapi')(lambda: '')")
    assert (
        "make public: /docs, /docs/oauth2-redirect, /openapi.json, /redoc\n"
        in run("init", "--app", "own").output
    )


def test_a_post_that_does_not_create_gets_the_scope_of_what_it_does():
    from django.views import generic
    from rest_framework import viewsets

    class Notes(viewsets.ViewSet):
        create = publish = print

    views = {
        "delete": generic.DeleteView.as_view(),
        "edit": generic.UpdateView.as_view(),
        "new": generic.CreateView.as_view(),
        "create": Notes.as_view({"post": "create"}),
        "publish": Notes.as_view({"post": "publish"}),
    }
    patterns = [path(name, view) for name, view in views.items()]
    patterns += [path("both/<int:id>", views["new"]), path("both/<slug>", views["delete"])]
    found = scopes(Scaffold(django_routes(patterns)).enforcer()["paths"])
    assert {name: methods["POST"] for name, methods in found.items()} == {
        "/delete": "delete",
        "/edit": "update",
        "/new": "create",
        "/create": "create",
        "/publish": "publish",
        "/both/{id}": "access",
    }


def test_routes_that_no_rule_can_tell_apart_get_advice():
    routes = "/files/<path:name>", "/files/<path:name>/acl"
    write("own.py", FLASK + "".join(f"app.get({each!r}, endpoint={each!r})(lambda: '')\n" for each in routes))
    code, report = run_json("check", config(rule("/files/*", "Files")), "--app", "own")
    assert (code, "no rule can tell GET /files/*" in str(report["problems"])) == (0, True)


@pytest.mark.parametrize(
    ("lines", "pattern"),
    [
        ("app.frontend('/', directory='.')", "/*"),
        (
            "inner = fastapi.APIRouter(prefix='/b'); inner.frontend('/c', directory='.')\n"
            "app.include_router(inner, prefix='/a')",
            "/a/b/c/*",
        ),
        ("inner = fastapi.FastAPI(); inner.frontend('/', directory='.'); app.mount('/a', inner)", "/a/*"),
    ],
    ids=["app", "router", "mount"],
)
def test_a_frontend_is_a_route_that_is_only_read(lines, pattern):
    write("own.py", f"{FASTAPI}app.add_middleware(Ours)\napp.get('/notes')(lambda: 1)\n{lines}")
    assert findings(rule("/notes")) == [f"GET {pattern} is refused for everyone"]
    Path("keycloak.json").unlink(missing_ok=True)
    assert f"no token to the frontend at {pattern}" in run("init", "--app", "own").output
    paths = written()
    assert scopes(paths)[pattern] == {"GET": "view"}
    assert findings(*paths) == []


def test_a_public_frontend_does_not_hide_a_route_that_has_no_rule():
    lines = "app.add_middleware(Ours)\napp.frontend('/', directory='.')\napp.get('/new')(lambda: 1)"
    write("own.py", FASTAPI + lines)
    opened = {"path": "/*", "name": "/*", "methods": [{"method": "GET", "enforcement-mode": "DISABLED"}]}
    assert findings(opened) == ["'/*' is the rule of /*, but also decides /new"]
