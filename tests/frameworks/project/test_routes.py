"""`requires`, `can` in templates, and the manual's other snippets."""

import logging

import anyio
import django_notes
import fastapi
import fastapi_notes
import flask
import flask_notes
import ninja_notes
import pytest
import tasks
from app import app as first_app
from django.conf import settings
from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.test import AsyncClient, Client
from django.urls import path
from django.views import View
from fastapi.security import APIKeyHeader
from fastapi.testclient import TestClient
from werkzeug.middleware.proxy_fix import ProxyFix

import pep_middleware.django
import pep_middleware.fastapi
import pep_middleware.flask
from pep_middleware import PermissionDeniedError, asgi, wsgi

NINJA = ninja_notes.api.urls


def deletes(client, realm):
    alice, bob = (client.delete("/notes/1", headers=realm.headers(name)) for name in ("alice", "bob"))
    assert (bob.status_code, bob.headers["Content-Type"]) == (403, "application/problem+json")
    return alice.status_code < 300


def test_the_first_snippet(realm):
    realm.resource_server().set_policy(
        "Red", "regex", targetClaim="state", pattern="published", targetContextAttributes=True
    )
    client = first_app.test_client()
    listed = client.get("/notes", headers=realm.headers("bob")).json
    assert listed == {"notes": [{"id": 0, "state": "published"}], "may_create": False}
    assert deletes(client, realm)


def test_with_no_request(realm):
    tasks.purge_notes(realm.token("alice"))
    with pytest.raises(PermissionDeniedError):
        tasks.purge_notes(realm.token("bob"))


def test_flask(realm):
    client = flask_notes.app.test_client()
    assert deletes(client, realm)
    pages = [client.get("/notes", headers=realm.headers(name)).text for name in ("alice", "bob")]
    assert pages == ["<button>Delete</button>", ""]


def test_flask_with_functions_and_an_async_view(realm):
    app = flask.Flask(__name__)
    app.wsgi_app = wsgi.PolicyEnforcerMiddleware(ProxyFix(app.wsgi_app))

    @app.get("/<name>/<team>")
    @pep_middleware.flask.requires(
        lambda request: request.view_args["name"], "view", claims=lambda request: request.view_args
    )
    async def page(name, team):
        return flask.render_template_string("{{ can('Notes', 'view', claims={'team': team}) }}", team=team)

    answers = [
        app.test_client().get(url, headers=realm.headers("bob"))
        for url in ("/Notes/red", "/Notes/blue", "/X/red")
    ]
    assert [answers[0].text, *(each.status_code for each in answers[1:])] == ["True", 403, 403]
    with app.app_context():
        assert flask.render_template_string("{{ can('Notes') }}") == "False"


@pytest.mark.parametrize("as_global", [False, True])
def test_a_flask_apps_own_can_stands(realm, as_global):
    app = flask.Flask(__name__)
    app.add_template_global(str.upper, "can") if as_global else app.context_processor(
        lambda: {"can": str.upper}
    )
    app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app)
    app.get("/open")(lambda: flask.render_template_string("{{ can('a') }}"))
    assert app.test_client().get("/open").text == "A"


def test_fastapi(realm):
    client = TestClient(fastapi_notes.app)
    assert deletes(client, realm)
    assert '"clientId": "notes-web"' in client.get("/docs").text
    flow = client.get("/openapi.json").json()["components"]["securitySchemes"]["Keycloak"]["flows"]
    assert (
        flow["authorizationCode"]["tokenUrl"]
        == "http://localhost:8080/realms/notes/protocol/openid-connect/token"
    )


def test_the_document_shows_which_routes_are_guarded(realm, caplog):
    async def team(request):
        return {"team": request.path_params["team"]}

    app = fastapi.FastAPI(docs_url="/swagger")
    pep_middleware.fastapi.document_security(app)
    app.add_middleware(asgi.PolicyEnforcerMiddleware, config="keycloak.json")
    viewer = fastapi.Depends(pep_middleware.fastapi.requires("Notes", "view", claims=team))
    app.get("/open/a")(lambda: None)
    app.get("/open/teams/{team}")(lambda authz=viewer: authz.claims["preferred_username"])
    app.get("/a/{id}", dependencies=[fastapi.Depends(APIKeyHeader(name="key"))])(lambda id: None)

    client = TestClient(app)
    assert client.get("/open/teams/red", headers=realm.headers("bob")).json() == "bob"
    assert client.get("/open/teams/blue", headers=realm.headers("bob")).status_code == 403
    assert "a browser brings no token to /swagger;" in caplog.text
    for _ in range(2):
        paths = client.get("/openapi.json").json()["paths"]
        assert {
            name: [sorted(each) for each in item["get"].get("security", ())] for name, item in paths.items()
        } == {
            "/open/a": [],
            "/open/teams/{team}": [["Keycloak"], ["KeycloakToken"]],
            "/a/{id}": [["APIKeyHeader", "Keycloak"], ["APIKeyHeader", "KeycloakToken"]],
        }


def test_django(realm, serve, caplog):
    assert deletes(serve(path("notes/<int:number>", django_notes.delete_note)), realm)
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


@pytest.mark.parametrize("debug", [False, True])
def test_ninja(realm, serve, debug):
    assert deletes(serve(path("", NINJA), DEBUG=debug), realm)


def test_an_async_method_whose_claims_come_from_the_database(realm, serve):
    from notes.models import Note

    def claims(request):
        return {"team": Note.objects.get(**request.resolver_match.kwargs).team}

    class Detail(View):
        @pep_middleware.django.requires("Notes", "view", claims=claims)
        async def get(self, request, pk):
            return HttpResponse()

    async def statuses():
        return [(await client.get(f"/{pk}", headers=realm.headers("bob"))).status_code for pk in (1, 2)]

    client = serve(path("<int:pk>", Detail.as_view()), client=AsyncClient)
    assert anyio.run(statuses) == [200, 403]
    with pytest.raises(TypeError, match="as_view"):
        pep_middleware.django.requires("Notes")(Detail)


def test_djangos_template_tag(realm, serve):
    client = serve(path("", lambda request: render(request, "note.html", {"note": {"state": "draft"}})))
    assert [
        b"<button>" in client.get("/", headers=realm.headers(name)).content for name in ("alice", "bob")
    ] == [True, False]


def test_a_bearer_token_with_no_cookie_needs_no_csrf_token(realm, serve):
    middleware = ["django.middleware.csrf.CsrfViewMiddleware", *settings.MIDDLEWARE]
    patterns = (
        path("notes/<int:number>", django_notes.delete_note),
        path("open", lambda request: HttpResponse()),
    )
    client = serve(*patterns, client=lambda: Client(enforce_csrf_checks=True), MIDDLEWARE=middleware)
    assert client.delete("/notes/1", headers=realm.headers("alice")).status_code == 204
    assert client.post("/open", headers={"Authorization": "Bearer forged"}).status_code == 403
    client.cookies["sessionid"] = "1"
    assert client.delete("/notes/1", headers=realm.headers("alice")).status_code == 403


class Skipping(pep_middleware.django.PolicyEnforcerMiddleware):
    def __call__(self, request):
        return self.get_response(request)


def test_a_subclass_can_still_let_a_request_pass_by(serve):
    def view(request):
        raise Http404

    client = serve(path("", view), MIDDLEWARE=[f"{__name__}.Skipping"], POLICY_ENFORCER={"user": True})
    assert client.get("/").status_code == 404
