"""The routes in each framework, with the framework's own converters, and each way to protect the app."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated
from uuid import UUID

import django.urls
import fastapi
import flask
import litestar
import quart
from django import forms
from django.conf import settings
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse
from litestar.params import PathParameter, QueryParameter

from pep_middleware import asgi, wsgi
from tests.enforcer.paths.routers.routes import ROUTES, Run

RUNS = []
"""Every handler adds itself here."""


def _ran(route, value=None):
    if route.type == "path":  # As a file system reads it. Litestar adds a slash.
        value = "/".join(filter(None, str(value).split("/")))
    RUNS.append(Run(route, value))
    return route.url(value)


def _spelt(converters, text):
    """Each route with its path in a router's syntax, less those for which the router has no converter."""
    for route in ROUTES:
        if route.type in (None, str) or not route.by_router:
            yield route, route.path.format(text)
        elif route.type in converters:
            yield route, route.path.format(converters[route.type])


_WERKZEUG = {int: "<int(signed=True):id>", float: "<float:id>", UUID: "<uuid:id>", "path": "<path:id>"}


def _werkzeug_app(module, app, strict_slashes):
    def view(route, id=None):
        if route.has_query:
            try:
                id = module.request.args.get("id", type=route.type)
            except ArithmeticError:
                id = None
            if id is None:
                return "", 400
        return _ran(route, id)

    async def async_view(route, id=None):
        return view(route, id)

    app.url_map.strict_slashes = strict_slashes
    for route, path in _spelt(_WERKZEUG, "<id>"):
        if route.by_router or route.has_query:
            app.add_url_rule(path, path, functools.partial(view if module is flask else async_view, route))
    return app


@functools.cache
def _flask(strict_slashes):
    return _werkzeug_app(flask, flask.Flask(__name__, static_folder=None), strict_slashes)


@functools.cache
def _quart(strict_slashes):
    return _werkzeug_app(quart, quart.Quart(__name__, static_folder=None), strict_slashes)


_FIELDS = {
    int: forms.IntegerField,
    float: forms.FloatField,
    Decimal: forms.DecimalField,
    UUID: forms.UUIDField,
}


def _django_view(request, route, id=None):
    if not route.by_router:
        try:
            id = _FIELDS[route.type]().clean(request.GET.get("id") if route.has_query else id)
        except forms.ValidationError:
            return HttpResponse(status=400)
    return HttpResponse(_ran(route, id))


urlpatterns = [
    django.urls.path(path[1:], _django_view, {"route": route})
    for route, path in _spelt({int: "<int:id>", UUID: "<uuid:id>", "path": "<path:id>"}, "<id>")
]


def _django(handler, keywords=None):
    settings.ROOT_URLCONF, settings.POLICY_ENFORCER = __name__, keywords
    settings.MIDDLEWARE = ["pep_middleware.django.PolicyEnforcerMiddleware"] if keywords else []
    return handler()


def _typed_handler(route, in_path, in_query):
    kind = str if route.type == "path" else route.type
    annotation = Annotated[kind, in_query() if route.has_query else in_path()]

    async def without_value() -> str:
        return _ran(route)

    async def with_value(id: annotation) -> str:
        return _ran(route, id)

    return with_value if route.type else without_value


_STARLETTE = {int: "{id:int}", float: "{id:float}", UUID: "{id:uuid}", "path": "{id:path}"}


@functools.cache
def _fastapi_routes():
    return [
        fastapi.routing.APIRoute(path, _typed_handler(route, fastapi.Path, fastapi.Query))
        for route, path in _spelt(_STARLETTE, "{id}")
    ]


def _fastapi(root_path, keywords=None):
    with warnings.catch_warnings(action="ignore"):  # `root_path` is deprecated, and apps still set it.
        app = fastapi.FastAPI(openapi_url=None, root_path=root_path)
    app.routes.extend(_fastapi_routes())
    if keywords:
        app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
    return app


@functools.cache
def _litestar(prefix):
    handlers = [
        litestar.get(path)(_typed_handler(route, PathParameter, QueryParameter))
        for route, path in _spelt({**_STARLETTE, Decimal: "{id:decimal}"}, "{id:str}")
        if "{}" not in route.path or "{}" in route.path.split("/")  # Its parameters are whole segments.
    ]
    return litestar.Litestar(handlers, path=prefix, openapi_config=None, logging_config=None)


@dataclass(frozen=True)
class Deployment:
    name: str
    is_async: bool
    bare: Callable
    """Returns the app with no enforcer."""
    with_middleware: Callable | None = None
    """From the enforcer's keywords to the app with the enforcer inside it. By default the app is wrapped."""
    own_mount_point: str = ""
    """The one that the app sets itself, whatever the server says."""
    prefix: str = ""
    """What the app puts before each of its routes, and so before each rule."""

    def build(self, keywords=None):
        """Django's settings are the process's, so the app serves until another deployment is built."""
        self.activate()
        if keywords is None:
            return self.bare()
        if self.with_middleware:
            return self.with_middleware(keywords)
        return (asgi if self.is_async else wsgi).PolicyEnforcerMiddleware(self.bare(), **keywords)

    def activate(self):
        settings.FORCE_SCRIPT_NAME = (self.name.startswith("django") and self.own_mount_point) or None


def _deployments():
    partial = functools.partial
    for suffix, is_strict in (("", True), ("-lax-slashes", False)):
        yield Deployment(f"flask{suffix}", False, lambda is_strict=is_strict: _flask(is_strict).wsgi_app)
        yield Deployment(f"quart{suffix}", True, lambda is_strict=is_strict: _quart(is_strict).asgi_app)
    for suffix, mount in (("", ""), ("-force-script-name", "/api")):
        for kind, handler in (("wsgi", WSGIHandler), ("asgi", ASGIHandler)):
            app, is_async = partial(_django, handler), kind == "asgi"
            yield Deployment(f"django-{kind}{suffix}", is_async, app, app, mount)
            yield Deployment(f"django-{kind}-wrapped{suffix}", is_async, app, None, mount)
    for suffix, mount in (("", ""), ("-root-path", "/api")):
        app = partial(_fastapi, mount)
        yield Deployment(f"fastapi{suffix}", True, app, app, mount)
        yield Deployment(f"fastapi-wrapped{suffix}", True, app, None, mount)
    yield Deployment("litestar", True, partial(_litestar, ""))
    yield Deployment("litestar-path", True, partial(_litestar, "/shop"), prefix="/shop")


DEPLOYMENTS = {deployment.name: deployment for deployment in _deployments()}
