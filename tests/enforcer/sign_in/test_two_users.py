"""Two users take turns in one browser, and nothing of the first reaches the second."""

import json
import random

import fastapi
import flask
import pytest
from django.conf import settings
from django.core.cache import cache
from django.http import HttpResponse
from django.test import RequestFactory
from django.views.debug import get_exception_reporter_filter
from django.views.decorators.cache import cache_page
from starlette.middleware.sessions import SessionMiddleware

from pep_middleware import asgi, authorization_context, wsgi
from tests.enforcer.sign_in.web import OWN, Web
from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import public, rule
from tests.support.sites import AsyncDjango, Django, Site, Wsgi, django_app
from tests.support.visitor import NAVIGATION

SESSIONS = "django.contrib.sessions.middleware.SessionMiddleware"
UPDATE = "django.middleware.cache.UpdateCacheMiddleware"
FETCH = "django.middleware.cache.FetchFromCacheMiddleware"


def name_of(request):
    return authorization_context(request).claims.get("preferred_username", "anonymous")


def page(request, session, method, path):
    """`/me` reads no session, or the frameworks would add `Vary: Cookie` by themselves."""
    if path.endswith("/me"):
        return name_of(request)
    if method == "POST":
        session["drafts"] = [*session.get("drafts", []), name_of(request)]
    return json.dumps(session.get("drafts", []))


class Flask(Site):
    def build(self, routes, keywords):
        app, request = flask.Flask(__name__), flask.request
        app.config.update(SECRET_KEY="unused", SESSION_COOKIE_NAME="drafts")
        app.route("/<path:path>", methods=["GET", "POST"])(
            lambda path: page(request, flask.session, request.method, request.path)
        )
        app.wsgi_app = wsgi.PolicyEnforcerMiddleware(app.wsgi_app, **keywords)
        return app


def starlette_site(order):
    class Starlette(Site):
        is_async = True

        def build(self, routes, keywords):
            app = fastapi.FastAPI()

            @app.api_route("/{path:path}", methods=["GET", "POST"])
            async def endpoint(request: fastapi.Request):
                return fastapi.Response(page(request, request.session, request.method, request.url.path))

            if order == "outside":
                app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
            app.add_middleware(SessionMiddleware, secret_key="unused", session_cookie="drafts")
            if order == "inside":
                app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
            if order != "mounted":
                return app
            outer = fastapi.FastAPI()
            outer.mount("/", app)
            return asgi.PolicyEnforcerMiddleware(outer, **keywords)

    return Starlette


def django_site(base, *, outer=(), inner=(), decorate=lambda view: view):
    class Cached(base):
        def build(self, routes, keywords):
            def view(request, **_):
                self.served.append(request.path)
                return HttpResponse(page(request, request.session, request.method, request.path))

            settings.SESSION_ENGINE = "django.contrib.sessions.backends.signed_cookies"
            cache.clear()
            views = {"<area>/me": decorate(view), "<path:rest>": view}
            return django_app(views, keywords, is_async=self.is_async, outer=outer, inner=inner)

    return Cached


CACHING = {
    "cache inside": django_site(Django, outer=[SESSIONS], inner=[UPDATE, FETCH]),
    "cache around": django_site(Django, outer=[UPDATE, SESSIONS], inner=[FETCH]),
    "cache outside": django_site(Django, outer=[UPDATE, SESSIONS, FETCH]),
    "cache_page, async": django_site(AsyncDjango, inner=[SESSIONS], decorate=cache_page(600)),
}
SITES = {
    "Flask": Flask,
    **{f"Starlette, sessions {order}": starlette_site(order) for order in ("outside", "inside", "mounted")},
    **{f"Django, {name}": site for name, site in CACHING.items()},
}


@pytest.mark.parametrize("kind", SITES)
def test_nothing_of_one_user_reaches_the_next(server, kind):
    web, chance = Web(server, SITES[kind], public("/open/*")), random.Random(kind)
    browser = web.visitor(drops=lambda name: "repeats" in name)  # It would have expired each time.
    last, drafts = None, []

    def write(area, name):
        browser.send("POST", f"{web.url}/{area}/drafts", NAVIGATION | OWN)
        drafts.append(name)

    def read(area):
        # A query of its own, since Django's cache may show a caller their own older page.
        return browser.open(f"{web.url}/{area}/drafts?{chance.random()}").json()

    for _ in range(12):
        user = chance.choice(["alice", "bob"])
        if last is None and chance.random() < 0.5:
            write("open", "anonymous")
        shown = browser.sign_in(f"{web.url}/notes/me", user)
        assert (shown.text, shown.headers["Cache-Control"]) == (user, "private, no-store")
        if last not in (None, user):
            drafts.clear()
        assert read("notes") == drafts
        write("notes", user)
        assert read("notes") == drafts
        if chance.random() < 0.5:
            browser.send("POST", f"{web.url}/auth/sign-out", NAVIGATION | OWN)
            last = None
            drafts.clear()
            assert read("open") == []
        else:
            last = user
            server.advance(40_000)  # The sign-in lapses, here and at the server.


@pytest.mark.parametrize("kind", CACHING)
def test_djangos_cache_keeps_bearer_tokens_apart(server, kind):
    site = CACHING[kind](server.config(rule("/notes/*", "Notes")), server)
    tokens = {user: server.token(user) for user in ("alice", "bob")}
    for user in ("alice", "bob", "alice"):
        answer = site.call(RequestSpec("GET", "/notes/me", tokens[user]))
        assert (answer.body.decode(), "Authorization" in answer.headers["Vary"]) == (user, True)
    assert len(site.served) == (3 if kind == "cache outside" else 2)
    assert site.call(RequestSpec("GET", "/notes/me")).status == 401


def test_a_bearer_token_does_not_end_the_session(server):
    web = Web(server, Flask)
    browser = web.visitor("alice")
    browser.send("POST", f"{web.url}/notes/drafts", NAVIGATION | OWN)
    browser.send("GET", f"{web.url}/notes/me", {"Authorization": f"Bearer {server.token('bob')}"})
    assert browser.open(f"{web.url}/notes/drafts").json() == ["alice"]


def test_the_apps_own_caching_stands(server):
    class Caching(Wsgi):
        def build(self, routes, keywords):
            def app(environ, start_response):
                start_response("200 OK", [("Cache-Control", "max-age=60")])
                return [b""]

            return wsgi.PolicyEnforcerMiddleware(app, **keywords)

    web = Web(server, Caching)
    headers = web.visitor("alice").open(f"{web.url}/notes/1").headers
    assert (headers["Cache-Control"], headers["Vary"]) == ("max-age=60", "Cookie")


def test_django_reads_a_cookie_header_for_each_cookie(server):
    web = Web(server, AsyncDjango)
    cookies = web.visitor("alice").header_for(web.url).split("; ")
    assert web.site.get("/notes/1", headers=[("Cookie", each) for each in cookies]).status == 200


def test_djangos_error_reports_hold_no_token(server):
    web = Web(server, Django)
    cookies = web.visitor("alice").header_for(web.url)
    request = RequestFactory().get("/", HTTP_COOKIE=cookies, HTTP_AUTHORIZATION="Bearer the-token")
    hiding = get_exception_reporter_filter(request)
    report = str([hiding.get_safe_request_meta(request), hiding.get_safe_cookies(request)])
    values = [pair.partition("=")[2] for pair in cookies.split("; ")]
    assert [value for value in ("the-token", *values) if value in report] == []
