"""One protected app in each framework, all with the same interface."""

import functools
from contextlib import contextmanager
from dataclasses import dataclass

import django.urls
import fastapi
import flask
from django.conf import settings
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpResponse

from pep_middleware import AuthorizationContext, asgi, authorization_context, wsgi
from pep_middleware.config.loading import load
from pep_middleware.enforcer.components import Components, builder_class
from tests.support.app_calls import RequestSpec, call

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


@dataclass(frozen=True)
class Route:
    """`{id}` in the path is one segment, and `{rest}` is any number."""

    name: str
    path: str
    methods: tuple = METHODS

    def spelt(self, one, many):
        return self.path.replace("{id}", one).replace("{rest}", many)


@dataclass
class Served:
    """What a handler saw."""

    handler: str
    context: AuthorizationContext
    body: bytes


EVERYTHING = (Route("root", "/"), Route("any", "/{rest}"))


@contextmanager
def built_components(**seams):
    """Gives the list of the components that enforcers build. `seams` are keywords of `Components`."""
    built = []

    class Recording(builder_class.get()):
        def build(self, config):
            built.append(Components(load(config), self.options, **seams) if seams else super().build(config))
            return built[-1]

    before = builder_class.set(Recording)
    try:
        yield built
    finally:
        builder_class.reset(before)


class Site:
    is_async = False

    def __init__(self, config, server=None, routes=EVERYTHING, **keywords):
        self.served = []
        with built_components() as self._built:
            self.app = self.build(routes, {"config": config, "pdp": server, **keywords})

    @property
    def components(self):
        """The enforcer's, for a test that plays another thread or worker."""
        return self._built[-1]

    def build(self, routes, keywords):
        raise NotImplementedError

    def note(self, route, request, body):
        self.served.append(Served(route.name, authorization_context(request), body))

    @property
    def context(self):
        return self.served[-1].context

    def send(self, method, target, token=None, **details):
        """Also checks that no handler ran for a refusal."""
        spec, before = RequestSpec(method, target, token, **details), len(self.served)
        answer = self.call(spec)
        assert len(self.served) - before == (answer.status == 200), spec
        return answer

    def call(self, spec):
        return call(self.app, spec, is_async=self.is_async)

    get = functools.partialmethod(send, "GET")
    post = functools.partialmethod(send, "POST")


class Wsgi(Site):
    """No framework, for what is the same in all of them."""

    def build(self, routes, keywords):
        def app(environ, start_response):
            self.note(routes[-1], environ, environ["wsgi.input"].read())
            start_response("200 OK", [])
            return [b"served"]

        return wsgi.PolicyEnforcerMiddleware(app, **keywords)


class Asgi(Site):
    is_async = True

    def build(self, routes, keywords):
        async def app(scope, receive, send):
            self.note(routes[-1], scope, await fastapi.Request(scope, receive).body())
            await fastapi.Response(b"served")(scope, receive, send)

        return asgi.PolicyEnforcerMiddleware(app, **keywords)


class Flask(Site):
    response = staticmethod(lambda text, status: flask.Response(text, status))

    def build(self, routes, keywords):
        def view(route, **_):
            self.note(route, flask.request, flask.request.get_data())
            return "served"

        app = self.framework = flask.Flask(__name__, static_folder=None)
        for route in routes:
            path = route.spelt("<id>", "<path:rest>")
            app.add_url_rule(path, route.name, functools.partial(view, route), methods=route.methods)
        app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app, **keywords)
        return app


class FastApi(Site):
    is_async = True
    response = staticmethod(lambda text, status: fastapi.Response(text, status))

    def build(self, routes, keywords):
        app = self.unprotected(routes)
        app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
        return app

    def unprotected(self, routes, **options):
        def endpoint_for(route):
            async def endpoint(request: fastapi.Request):
                self.note(route, request, await request.body())
                return fastapi.Response(b"served")

            return endpoint

        app = fastapi.FastAPI(openapi_url=None, **options)
        for route in routes:
            app.add_api_route(route.spelt("{id}", "{rest:path}"), endpoint_for(route), methods=route.methods)
        return app


class Django(Site):
    response = staticmethod(lambda text, status: HttpResponse(text, status=status))

    def build(self, routes, keywords):
        by_path = {}
        for route in routes:
            by_path.setdefault(route.spelt("<id>", "<path:rest>")[1:], []).append(route)
        views = {path: self._view(same) for path, same in by_path.items()}
        return django_app(views, keywords, is_async=self.is_async)

    def _view(self, routes):
        def view(request, **_):
            method = "GET" if request.method == "HEAD" else request.method
            for route in routes:
                if method in route.methods:
                    self.note(route, request, request.read())
                    return HttpResponse(b"served")
            return HttpResponse(status=405)

        async def async_view(request, **_):
            return view(request)

        return async_view if self.is_async else view


class AsyncDjango(Django):
    is_async = True


def django_app(views, keywords, *, is_async, outer=(), inner=()):
    urls = type("Urls", (), {"urlpatterns": [django.urls.path(path, view) for path, view in views.items()]})
    settings.POLICY_ENFORCER = keywords
    settings.MIDDLEWARE = [*outer, "pep_middleware.django.PolicyEnforcerMiddleware", *inner]
    handler = ASGIHandler() if is_async else WSGIHandler()
    handler.request_class = type("Request", (handler.request_class,), {"urlconf": urls})
    return handler


FRAMEWORKS = (Flask, FastApi, Django, AsyncDjango)
