"""Runs each snippet of `docs/frameworks.md` as it is written."""

import dataclasses
import shutil

import httpx
import pytest
from django.conf import UserSettingsHolder, global_settings, settings
from django.core.handlers.wsgi import WSGIHandler
from django.http import JsonResponse
from django.urls import path
from fastapi import FastAPI
from flask import Flask, request
from starlette.testclient import TestClient
from werkzeug.test import Client

from pep_middleware import AuthorizationContext, Decision, Request, asgi, authorization_context, wsgi
from pep_middleware.enforcer.hooks.options import Options
from pep_middleware.pdp import ReferencePDP
from tests.support.configs import bearer, example_realm, outcome
from tests.support.docs import DOCS, FRAMEWORKS, blocks, code, sections, tables
from tests.support.loopback import forwarding
from tests.support.paths import ROOT

SECTIONS = sections(FRAMEWORKS)
CHECKS = {}


def snippet(heading):
    return lambda check: CHECKS.setdefault(heading, check)


@pytest.fixture
def realms(tmp_path, monkeypatch):
    """Three copies of the examples' realm, behind the `keycloak.json` of the working folder."""
    pdps = {name: ReferencePDP(example_realm() | {"realm": name}) for name in ("notes", "acme", "globex")}
    by_name = httpx.MockTransport(
        lambda call: pdps[call.url.path.split("/")[2]].transport.handle_request(call)
    )
    shutil.copy(ROOT / "examples" / "keycloak.json", tmp_path)
    monkeypatch.chdir(tmp_path)
    with forwarding(httpx.Client(transport=by_name, base_url="http://127.0.0.1")) as server:
        monkeypatch.setenv("KEYCLOAK_URL", server.url)
        yield pdps


@pytest.mark.parametrize("heading", [name for name, text in SECTIONS.items() if blocks(text, "python")])
def test_snippet(heading, realms):
    def run(**names):
        names["__name__"] = "snippet"
        exec("".join(blocks(SECTIONS[heading], "python")), names)
        return names

    def user(name, realm="notes"):
        return bearer(realms[realm].token(name))

    CHECKS[heading](run, user)


def flask_names(app=None):
    app = app or Flask(__name__)
    app.secret_key = "test-only"

    @app.get("/notes")
    def pushed_claims():
        claims = authorization_context(request).permissions[0].claims
        return {name: sorted(values) for name, values in claims.items()}

    return {"app": app, "PolicyEnforcerMiddleware": wsgi.PolicyEnforcerMiddleware}


@snippet("Flask and other WSGI apps")
def flask(run, user):
    client = flask_names(run()["app"])["app"].test_client()
    assert client.get("/notes", headers=user("bob") | {"X-Forwarded-Prefix": "/api"}).status_code == 200
    assert outcome(client.get("/static/site.css")) == (401, "no_token")


@snippet("FastAPI, Starlette and other ASGI apps")
def fastapi(run, user):
    app, origin = run()["app"], {"Origin": "https://notes.example.com"}
    app.get("/notes")(lambda: "listed")
    with TestClient(app, root_path="/api") as client:
        assert client.get("/api/notes", headers=user("bob")).status_code == 200
        assert client.get("/api/docs").status_code == 401
        preflight = client.options("/api/notes", headers=origin | {"Access-Control-Request-Method": "DELETE"})
        refused = client.delete("/api/notes/1", headers=origin | user("bob"))
    assert (preflight.status_code, refused.status_code) == (200, 403)
    assert refused.headers["Access-Control-Allow-Origin"] == origin["Origin"]


@snippet("Django")
def django(run, user):
    class Urls:
        urlpatterns = (path("notes", lambda request: JsonResponse({})),)

    project = UserSettingsHolder(global_settings)
    values = {"ROOT_URLCONF": Urls, "ALLOWED_HOSTS": ["*"], "USE_I18N": False, "SECRET_KEY": "test-only"}
    values["SESSION_ENGINE"] = "django.contrib.sessions.backends.signed_cookies"
    vars(project).update(values | run(BASE_DIR=ROOT / "examples"))
    # Django can be configured only once in a process, and other tests may want to.
    before, settings._wrapped = settings._wrapped, project
    try:
        client = Client(WSGIHandler())
        assert client.get("/notes", headers=user("bob")).status_code == 200
        assert outcome(client.delete("/notes", headers=user("bob"))) == (403, "denied")
    finally:
        settings._wrapped = before


@snippet("A token from the session")
def session(run, user):
    client = run(**flask_names())["app"].test_client()
    assert outcome(client.get("/notes")) == (401, "no_token")
    with client.session_transaction() as stored:
        stored["access_token"] = user("bob")["Authorization"].removeprefix("Bearer ")
    assert client.get("/notes").status_code == 200


@snippet("Your own refusal")
def on_deny(run, user):
    with TestClient(
        run(app=FastAPI(), PolicyEnforcerMiddleware=asgi.PolicyEnforcerMiddleware)["app"]
    ) as client:
        refused = client.delete("/notes/1", headers=user("bob"))
        assert (refused.status_code, refused.json()["error"]) == (403, "forbidden")
        assert refused.headers["Cache-Control"] == "no-store"
        assert client.get("/notes").json()["reason"] == "no_token"


@snippet("Claim providers")
def providers(run, user):
    client = run(**flask_names())["app"].test_client()
    assert client.get("/notes", headers=user("alice")).json == {"plan": ["premium"]}
    assert client.get("/notes", headers=user("bob")).json == {"plan": ["free"]}


@snippet("Tenants")
def tenants(run, user):
    client, bob = run(**flask_names())["app"].test_client(), user("bob", "acme")
    assert client.get("http://acme.example.com/notes", headers=bob).status_code == 200
    assert outcome(client.get("http://globex.example.com/notes", headers=bob)) == (401, "invalid_token")
    assert outcome(client.get("http://other.example.com/notes", headers=bob)) == (403, "unknown_tenant")


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("The authorization context", dir(AuthorizationContext)),
        ("Keywords", ["config", *Options.__annotations__]),
        ("`Request`", [*dir(Request), *Request.__annotations__]),
        ("`Decision`", [*dir(Decision), *(field.name for field in dataclasses.fields(Decision))]),
    ],
    ids=["context", "keywords", "Request", "Decision"],
)
def test_a_table_lists_exactly_the_public_names(heading, names):
    described = SECTIONS | sections((DOCS / "handlers.md").read_text("utf-8"))
    listed = {span.partition("(")[0] for row in tables(described[heading])[0] for span in code(row[0])}
    assert listed == {name for name in names if not name.startswith("_")}
