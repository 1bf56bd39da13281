"""The steps that `init` prints: installing the middleware, a first request, tests, and Keycloak."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import quote

from ...config.sources import DEFAULT_FILE
from ...config.syntax.patterns import SOME_TEXT
from ..apps.loading import App
from ..apps.scaffold import Scaffold
from .dev_realm import APP_PORT, DEV_REALM_FILE, login_client
from .policy_yaml import POLICY_FILE

Step = tuple[str, list[str]]
"""A sentence, and the lines to type or to paste."""

_DRF_AUTHENTICATION = "pep_middleware.drf.KeycloakAuthentication"
_SERVE_URL = "http://localhost:8080"
_SERVABLE_URL = re.compile(r"http://(?:localhost|127\.0\.0\.1):(\d{4,5})/?")
_READ_TOKEN = """python -c 'import json, sys; print(json.load(sys.stdin)["access_token"])'"""
_INSTALL = {
    "Flask": ("wsgi", "{app}.wsgi_app = PolicyEnforcerMiddleware({app}.wsgi_app, config={config})"),
    "Quart": ("asgi", "{app}.asgi_app = PolicyEnforcerMiddleware({app}.asgi_app, config={config})"),
    "FastAPI": ("asgi", "{app}.add_middleware(PolicyEnforcerMiddleware, config={config})"),
    "Litestar": ("asgi", "{app} = PolicyEnforcerMiddleware({app}, config={config})"),
}


def first_steps(app: App, scaffold: Scaffold, folder: Path, connection: Mapping[str, str]) -> Iterator[Step]:
    realm, client, url = connection["realm"], connection["resource"], connection["auth-server-url"]
    config, realm_file = folder / DEFAULT_FILE, shlex.quote(str(folder / DEV_REALM_FILE))
    if not app.has_middleware:
        yield _install(app, config)

    local = _SERVABLE_URL.fullmatch(url)
    port = int(local[1]) if local and int(local[1]) != APP_PORT else None
    pdp_url = url.rstrip("/") if port else _SERVE_URL
    is_overridden = os.environ.get("KEYCLOAK_URL", url).rstrip("/") != pdp_url
    yield (
        "Try it with no Keycloak. Start the reference PDP and your app, each in a terminal of its own:",
        [
            f"pep-middleware serve {realm_file} --port {port or 8080}",
            f"KEYCLOAK_URL={pdp_url} " * is_overridden + shlex.join(_start_command(app)),
        ],
    )
    endpoint = f"{pdp_url}/realms/{quote(realm, safe='')}/protocol/openid-connect/token"
    client_field = shlex.quote(f"client_id={quote(login_client(client), safe='')}")
    yield (
        "Call it as alice, who may do everything there. bob, with the password bob, may only view.",
        [
            f"TOKEN=$(curl -s {endpoint} \\",
            f"  -d grant_type=password -d {client_field} -d username=alice -d password=alice |",
            f"  {_READ_TOKEN})",
            f'curl -i {_first_request(scaffold)} -H "Authorization: Bearer $TOKEN"',
        ],
    )
    yield (
        'In a test, take the fixture pdp and send headers=pdp.headers("alice"). Then run:',
        [f"python -m pytest -o pdp_realm={realm_file}"],
    )
    files = shlex.join([str(config), str(folder / POLICY_FILE)])
    yield (
        f"In Keycloak's realm {realm!r}, create the client {client!r} with Client authentication and\n"
        "Authorization on. Put its secret in KEYCLOAK_SECRET, and create the resources:",
        [f"pep-middleware push {files}"],
    )
    yield (
        "Add policies and permissions there, or with `apply`. Then see what guards each route:",
        [shlex.join(["pep-middleware", "check", str(config), "--app", app.name, "--server"])],
    )


def _install(app: App, config: Path) -> Step:
    if app.framework == "Django":
        text = 'Add to the end of your settings. For request.user, also put "user": True in POLICY_ENFORCER.'
        return text, [*_django_lines(config), *_drf_lines()]
    adapter, line = _INSTALL[app.framework]
    variable = "app" if app.is_factory else app.attribute
    where = f"{app.attribute}(), before it returns the app" if app.is_factory else f"the module {app.module}"
    order = ", above any CORSMiddleware" if app.framework == "FastAPI" else ""
    return f"Add to {where}{order}:", [
        f"from pep_middleware.{adapter} import PolicyEnforcerMiddleware",
        line.format(app=variable, config=json.dumps(config.as_posix(), ensure_ascii=False)),
    ]


def _django_lines(config: Path) -> list[str]:
    from django.conf import settings

    path = json.dumps(config.as_posix(), ensure_ascii=False)
    # Django may start in any folder.
    if not config.is_absolute() and isinstance(base := getattr(settings, "BASE_DIR", None), Path):
        relative = Path(os.path.relpath(config, base.resolve())).as_posix()
        path = f"BASE_DIR / {json.dumps(relative, ensure_ascii=False)}"
    ours = '"pep_middleware.django.PolicyEnforcerMiddleware"'
    if not settings.is_overridden("MIDDLEWARE"):
        middleware = f"MIDDLEWARE = [{ours}]"
    else:
        middleware = "MIDDLEWARE += " + (
            f"[{ours}]" if isinstance(settings.MIDDLEWARE, list) else f"({ours},)"
        )
    return [middleware, f'POLICY_ENFORCER = {{"config": {path}}}']


def _drf_lines() -> list[str]:
    """The line without which Django REST framework takes an admitted caller for an anonymous one."""
    from django.conf import settings

    if "rest_framework.views" not in sys.modules:
        return []
    key, present = "DEFAULT_AUTHENTICATION_CLASSES", getattr(settings, "REST_FRAMEWORK", None)
    classes = json.dumps(list(dict.fromkeys([_DRF_AUTHENTICATION, *(present or {}).get(key, ())])))
    return [
        f'REST_FRAMEWORK = {{"{key}": {classes}}}'
        if present is None
        else f'REST_FRAMEWORK["{key}"] = {classes}'
    ]


def _start_command(app: App) -> list[str]:
    if app.framework == "Django":
        if Path("manage.py").exists():
            return ["python", "manage.py", "runserver", str(APP_PORT)]
        return ["python", "-m", "django", "runserver", str(APP_PORT), "--settings", app.module]
    target, port = f"{app.module}:{app.attribute}", ["--port", str(APP_PORT)]
    if app.framework in ("Flask", "Quart"):
        return [app.framework.lower(), "--app", target + "()" * app.is_factory, "run", *port]
    return ["uvicorn", target, *["--factory"] * app.is_factory, *port]


def _first_request(scaffold: Scaffold) -> str:
    """curl's arguments for the route that is likeliest to answer 200, and to change nothing."""
    route, method = min(
        (
            (route, method)
            for path in scaffold.paths
            for route in path.routes
            for method in route.methods or ["GET"]
        ),
        key=lambda pair: (
            pair[1] != "GET",
            bool(pair[0].admin_site),
            pair[0].is_built_in or pair[0].is_graphql,
            pair[0].template.count("{"),
            len(pair[0].template),
        ),
    )
    url = f"http://127.0.0.1:{APP_PORT}{quote(route.samples(1)[0].replace(SOME_TEXT, '1'))}"
    return url if method == "GET" else f"-X {shlex.quote(method)} {url}"
