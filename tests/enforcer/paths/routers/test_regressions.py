"""Requests that once ran a guarded handler."""

import django
import pytest

from tests.enforcer.paths.routers.apps import DEPLOYMENTS
from tests.enforcer.paths.routers.guards import GUARDS
from tests.enforcer.paths.routers.routes import ALL_DIGITS, ID

BY_VALUE = [
    "am-rules-public",
    *(f"keycloak-{each}-granted" for each in ("rules", "eager", "lazy", "templates")),
]
BY_PATH = ["keycloak-rules-public", "am-rules-granted"]
CATCH_ALL = ["keycloak-catch-all-public", "am-catch-all-public"]

# The deployment, the target, the server's mount point, and the URL that the app takes it for.
SPELLINGS = [
    ("flask", f"/notes/{'0' * 100}7", "", "/notes/7"),
    ("django-wsgi", f"/notes/{'0' * 100}7", "", "/notes/7"),
    ("fastapi", "/checked/notes/0__7", "", "/checked/notes/7"),
    ("flask", "/exports/07.json", "", "/exports/7.json"),
    ("django-wsgi", "/v07/status", "", "/v7/status"),
    ("fastapi", f"/checked/things/{ALL_DIGITS.hex}", "", f"/checked/things/{ALL_DIGITS}"),
    ("litestar", f"/things/{ALL_DIGITS.hex}", "", f"/things/{ALL_DIGITS}"),
    ("django-wsgi", f"/checked/things/%20{ID}", "", f"/checked/things/{ID}"),
    ("fastapi", "/weights/7.0", "", "/weights/7"),
]
OTHERS = [
    ("quart", "/apiadmin", "/api", "/admin", BY_PATH),
    ("litestar", "/apiadmin", "/api", "/admin", BY_PATH),
    ("litestar", "/static/api/admin", "/api", "/admin", BY_PATH + CATCH_ALL),
    ("litestar", "static/api/admin", "/api", "/admin", BY_PATH + CATCH_ALL),
    ("fastapi", "api/admin", "api", "/admin", BY_PATH),
    ("django-asgi-wrapped-force-script-name", "/api/admin", "", "/admin", BY_PATH)
    if django.VERSION >= (5, 0)
    else ("django-asgi-wrapped-force-script-name", "/other/admin", "/other", "/admin", BY_PATH),
    ("quart", "http://host/admin", "", "/admin", BY_PATH),
    ("litestar", "/users/", "", "/users", ["am-catch-all-public"]),
    ("flask-lax-slashes", "/users/", "", "/users", ["am-catch-all-public"]),
    ("litestar", "/notes?id=7e0", "", "/notes?id=7", ["am-rules-public", "am-rules-granted"]),
]


@pytest.mark.parametrize(
    ("name", "target", "mount", "meant", "guards"),
    [*((*example, BY_VALUE) for example in SPELLINGS), *OTHERS],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_it_is_refused(site, name, target, mount, meant, guards):
    deployment = DEPLOYMENTS[name]
    _, run = site(deployment).get(target, mount)
    # A float's handler gets 7.0 for the guarded value 7.
    value = next((each for each in run.route.guarded if each == run.value), run.value)
    assert run.route.url(value) == meant
    for guard in map(GUARDS.get, guards):
        status, ran = site(deployment, guard).get(target, mount, "bob")
        assert (guard.name, ran, status in (400, 403)) == (guard.name, None, True)
