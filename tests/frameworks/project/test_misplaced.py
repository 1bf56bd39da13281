"""A `requires` in the wrong place guards, or the app refuses and names the fix."""

import functools
from typing import Annotated

import anyio
import fastapi
import flask
import flask.views
import flask_caching
import ninja
import pytest
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpResponse
from django.test import AsyncClient
from django.urls import include, path
from django.utils.decorators import method_decorator
from django.views import View, generic
from fastapi.testclient import TestClient
from notes.models import Note
from notes.serializers import NoteSerializer
from rest_framework import viewsets

from pep_middleware import AuthorizationContext, ConfigError, asgi, wsgi
from pep_middleware.django import requires as django_requires
from pep_middleware.fastapi import requires as fastapi_requires
from pep_middleware.flask import requires as flask_requires


def nothing(view):
    return view


def with_wraps(view):
    return functools.wraps(view)(lambda *arguments, **keywords: view(*arguments, **keywords))


def without_wraps(view):
    return lambda *arguments, **keywords: view(*arguments, **keywords)


def statuses(client, realm, url, method="get"):
    send = getattr(client, method)
    return [send(url, headers=realm.headers(name)).status_code for name in ("bob", "alice")]


@pytest.fixture
def app():
    app = flask.Flask(__name__)
    app.testing = True
    app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app)
    return app


@pytest.mark.parametrize("between", [nothing, with_wraps, without_wraps, flask_requires("Notes")])
@pytest.mark.parametrize("in_blueprint", [False, True])
def test_flask_above_the_route(realm, app, between, in_blueprint):
    blueprint = flask.Blueprint("notes", __name__)

    @flask_requires("Notes", "delete")
    @between
    @(blueprint if in_blueprint else app).get("/a")
    @with_wraps
    def purge():
        return ""

    app.register_blueprint(blueprint)
    for _ in range(2):
        with pytest.raises(ConfigError, match=r"purge.*beneath the route"):
            app.test_client().get("/a", headers=realm.headers("bob"))


def test_flask_above_before_request(realm, app):
    @flask_requires("Notes", "delete")
    @app.before_request
    def check():
        pass

    app.get("/a")(lambda: "")
    with pytest.raises(ConfigError, match="check"):
        app.test_client().get("/a", headers=realm.headers("bob"))


@pytest.mark.parametrize("around", [nothing, with_wraps, without_wraps])
def test_flask_with_one_function_both_guarded_and_not(realm, app, around):
    def page():
        return ""

    app.add_url_rule("/a", "a", page)
    app.add_url_rule("/b", "b", around(flask_requires("Notes", "delete")(page)))
    assert [statuses(app.test_client(), realm, url) for url in ("/a", "/b")] == [[200, 200], [403, 200]]


def test_flask_beneath_a_cache(realm, app):
    cached = flask_caching.Cache(app, config={"CACHE_TYPE": "SimpleCache"}).cached()
    app.get("/a")(cached(flask_requires("Notes", "delete")(lambda: "")))
    with pytest.raises(ConfigError, match="above the cache"):
        app.test_client().get("/a", headers=realm.headers("alice"))


def test_flask_above_a_cache(realm, app):
    cached = flask_caching.Cache(app, config={"CACHE_TYPE": "SimpleCache"}).cached()
    app.get("/a")(flask_requires("Notes", "delete")(cached(lambda: "")))
    assert [statuses(app.test_client(), realm, "/a") for _ in range(2)] == [[403, 200]] * 2


@pytest.mark.parametrize("requires", [flask_requires, django_requires, fastapi_requires])
def test_as_a_statement_in_place_of_require(requires):
    with pytest.raises(TypeError, match=r"call authorization_context\(request\)\.require"):
        requires("Notes", "delete")


def test_flask_with_classes(realm, app):
    class Open(flask.views.MethodView):
        def get(self):
            return ""

    class Whole(Open):
        decorators = (flask_requires("Notes", "delete"),)

    class One(Open):
        get = flask_requires("Notes", "delete")(Open.get)

    for kind in (Open, Whole, One):
        app.add_url_rule(f"/a/{kind.__name__}", view_func=kind.as_view(kind.__name__))
    found = [statuses(app.test_client(), realm, f"/a/{name}") for name in ("Open", "Whole", "One")]
    assert found == [[200, 200], [403, 200], [403, 200]]
    with pytest.raises(TypeError, match="as_view"):
        flask_requires("Notes")(Open)


@pytest.mark.parametrize("requires", [flask_requires, django_requires, fastapi_requires])
def test_a_decorator_with_no_arguments(requires):
    with pytest.raises(TypeError, match="needs a resource"):

        @requires
        @with_wraps
        def purge(request):
            pass

    def resource_of(request):
        return "Notes"

    assert callable(requires(resource_of))
    assert callable(requires(lambda request: "Notes"))


@pytest.mark.parametrize("between", [nothing, with_wraps, without_wraps])
@pytest.mark.parametrize("in_router", [False, True])
def test_ninja_above_the_route(realm, serve, between, in_router):
    api = ninja.NinjaAPI(urls_namespace=f"above-{between.__name__}-{in_router}")
    router = ninja.Router()

    @django_requires("Notes", "delete")
    @between
    @(router if in_router else api).get("/a")
    def purge(request):
        return {}

    api.add_router("", router)
    client = serve(path("api/", include([path("", api.urls)])))
    for _ in range(2):
        with pytest.raises(ImproperlyConfigured, match=r"purge.*beneath the route"):
            client.get("/api/a", headers=realm.headers("bob"))


def test_ninja_with_one_function_both_guarded_and_not(realm, serve):
    def page(request):
        return {}

    api = ninja.NinjaAPI(urls_namespace="both")
    api.get("/a")(page)
    api.get("/b")(django_requires("Notes", "delete")(page))
    client = serve(path("", api.urls))
    assert [statuses(client, realm, url) for url in ("/a", "/b")] == [[200, 200], [403, 200]]


def test_django_with_a_guard_that_no_route_has(realm, serve):
    async def purge(request):
        return HttpResponse()

    async def get():
        await client.get("/a", headers=realm.headers("bob"))

    django_requires("Notes", "delete")(purge)
    client = serve(path("a", purge), client=AsyncClient)
    with pytest.raises(ImproperlyConfigured, match="purge"):
        anyio.run(get)
    with pytest.raises(TypeError, match="function or a method"):
        django_requires("Notes")(include([]))


def test_django_with_views_both_guarded_and_not(realm, serve):
    class Open(View):
        def get(self, request):
            return HttpResponse()

    guard = django_requires("Notes", "delete")
    view = Open.as_view()
    whole = method_decorator([guard, with_wraps], name="dispatch")(type("Whole", (Open,), {}))
    patterns = path("a", view), path("b", guard(view)), path("c", whole.as_view())
    for _ in range(2):
        client = serve(*patterns)
        assert [statuses(client, realm, f"/{name}") for name in "abc"] == [[200, 200], [403, 200], [403, 200]]


def test_django_on_a_method_that_the_deletion_does_not_call(realm, serve):
    guard = django_requires("Notes", "delete")

    @method_decorator(guard, name="delete")
    class Form(generic.DeleteView):
        model = Note
        success_url = "/"

    class Set(viewsets.ModelViewSet):
        queryset = Note.objects.all()
        serializer_class = NoteSerializer

        @guard
        def delete(self, request, pk):
            return self.destroy(request, pk)

    with pytest.raises(ImproperlyConfigured, match=r"Form\.delete.*post"):
        serve(path("<pk>", Form.as_view())).post("/1", headers=realm.headers("bob"))
    with pytest.raises(ImproperlyConfigured, match=r"Set\.delete.*destroy"):
        serve(path("<pk>", Set.as_view({"delete": "destroy"}))).delete("/1", headers=realm.headers("bob"))
    assert Note.objects.count() == 3
    mended = method_decorator(guard, name="post")(Form)
    assert statuses(serve(path("<pk>", mended.as_view())), realm, "/1", "post") == [403, 302]


@pytest.fixture
def api():
    api = fastapi.FastAPI()
    api.add_middleware(asgi.PolicyEnforcerMiddleware)
    return api


@pytest.mark.parametrize("marked", [nothing, fastapi.Depends, fastapi.Security])
def test_fastapi_guards_with_and_without_depends(realm, api, marked):
    guard = marked(fastapi_requires("Notes", "delete"))
    router = fastapi.APIRouter(dependencies=[guard])
    router.get("/router")(lambda: None)
    api.include_router(router)
    api.get("/list", dependencies=[guard])(lambda: None)
    api.get("/default")(lambda authz=guard: authz.subject)

    @api.get("/annotated")
    def annotated(authz: Annotated[AuthorizationContext, guard]):
        return authz.subject

    client = TestClient(api)
    for url in ("/router", "/list", "/default", "/annotated"):
        assert statuses(client, realm, url) == [403, 200]
        assert api.openapi()["paths"][url]["get"]["security"] == [{"KeycloakToken": []}]
        assert "parameters" not in api.openapi()["paths"][url]["get"]


def test_fastapi_can_still_await_or_override_it(realm, api):
    guard = fastapi_requires("Notes", "delete")
    api.get("/a", dependencies=[fastapi.Depends(guard)])(lambda: None)

    @api.get("/b")
    async def page(request: fastapi.Request):
        await guard(request)

    api.dependency_overrides[guard] = lambda: None
    assert [statuses(TestClient(api), realm, url) for url in ("/a", "/b")] == [[200, 200], [403, 200]]


def test_fastapi_refuses_a_decorator(api):
    with pytest.raises(TypeError, match=r"dependencies=\["):

        @fastapi_requires("Notes", "delete")
        @api.get("/a")
        def purge():
            pass


def test_fastapi_refuses_it_uncalled(api):
    with pytest.raises(TypeError, match="needs a resource"):
        api.get("/a", dependencies=[fastapi.Depends(fastapi_requires)])(lambda: None)
