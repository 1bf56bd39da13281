"""The paths that each kind of app may route, for a scope's `path` and `root_path`."""

import sys
from types import SimpleNamespace

import pytest
from django.conf import LazySettings, settings
from django.core.handlers.asgi import ASGIHandler
from quart import Quart
from starlette.applications import Starlette
from starlette.routing import Host, Mount
from starlette.staticfiles import StaticFiles

from pep_middleware.enforcer.request.mount_points import MountPoint


async def unknown(scope, receive, send):
    raise NotImplementedError


def django():
    return ASGIHandler.__new__(ASGIHandler)


def mounting(app, path="/"):
    return Starlette(routes=[Mount(path, app)])


def paths(app, path, root="/api"):
    return MountPoint(app).paths({"path": path, "root_path": root})


BOTH = ("/apiadmin", "/admin")
APPS = {
    "unknown": (lambda: unknown, BOTH),
    "Starlette": (Starlette, ("/apiadmin",)),
    "wrapped as app": (lambda: SimpleNamespace(app=Starlette()), ("/apiadmin",)),
    "wrapped as application": (lambda: SimpleNamespace(application=django()), ("/admin",)),
    "static files": (lambda: mounting(StaticFiles()), ("/apiadmin",)),
    "Starlette in Starlette": (lambda: mounting(Starlette()), ("/apiadmin",)),
    "another kind in Starlette": (lambda: mounting(unknown), BOTH),
    "another kind deep in Starlette": (lambda: mounting(mounting(unknown, "/deep")), BOTH),
    "another kind on a host": (lambda: Starlette(routes=[Host("a.test", unknown)]), BOTH),
}


@pytest.mark.parametrize("kind", APPS)
def test_a_mount_point_with_no_slash_after_it(kind):
    build, expected = APPS[kind]
    assert paths(build(), "/apiadmin") == expected


@pytest.mark.parametrize(
    ("path", "root", "expected"),
    [
        ("/public/api/admin", "/api", ("/public/api/admin", "/admin")),
        ("/admin", "/api", ("/admin",)),
        ("/admin", None, ("/admin",)),
        ("http://a.test/admin", "http", ("http://a.test/admin",)),
        ("//[", "", ("//[",)),
        ("x://[", "x", ("x://[",)),
        ("admin?", "", ("admin?",)),
        ("admin", "", ("/admin",)),
        ("/api//a;b", "/api", ("//a;b",)),
        ("/apihttp://a.test/admin", "/api", ("http://a.test/admin",)),
    ],
)
def test_an_app_that_is_not_recognised(path, root, expected):
    assert paths(unknown, path, root) == expected


def test_quart_routes_nothing_beside_its_mount_point():
    app = Quart(__name__).asgi_app
    assert [paths(app, path) for path in ("/api", "/a", "/api/a")] == [("/", "/ "), ("/a", "/ "), ("/a",)]
    assert paths(app, "/a", "") == ("/a",)


def test_django_4_routes_without_its_forced_script_name(monkeypatch):
    monkeypatch.setattr("django.VERSION", (4, 2, 0, "final", 0))
    monkeypatch.setattr(settings, "FORCE_SCRIPT_NAME", "/forced")
    assert paths(django(), "/api/a") == ("/a",)
    assert paths(django(), "/forced/a", "") == ("/forced/a",)


def test_djangos_forced_script_name(monkeypatch):
    monkeypatch.setattr("django.VERSION", (5, 0, 0, "final", 0))
    monkeypatch.setattr(settings, "FORCE_SCRIPT_NAME", "/forced")
    assert paths(django(), "/forced/a") == ("/a",)
    assert paths(unknown, "/forced/a", "") == ("/forced/a", "/a")
    assert paths(Quart(__name__), "/forced/a", "") == ("/forced/a", "/a")
    assert paths(mounting(unknown), "/forced/a", "") == ("/forced/a",)


@pytest.mark.parametrize(
    "module", [None, SimpleNamespace(settings=LazySettings())], ids=["absent", "not set up"]
)
def test_django_need_not_be_in_use(monkeypatch, module):
    monkeypatch.setitem(sys.modules, "django.conf", module)
    assert paths(unknown, "/api/a") == ("/a",)


def test_starlette_round_django_reads_the_mount_point_as_starlette_does():
    app = Starlette()
    app.application = django()
    assert paths(app, "/apiadmin") == ("/apiadmin",)


def test_django_with_no_mount_point():
    assert paths(django(), "/a", None) == ("/a",)
