"""`pep-middleware init`: a starting config and resource-server settings from an app's routes."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from ..config.loading import load
from ..config.sources import DEFAULT_FILE
from .apps.loading import App, load_app
from .apps.scaffold import Scaffold
from .console import BadInput, echo, echo_json, handle_errors, json_option, plural
from .schema import SCHEMA_FILE, schema_text

_SETTINGS_FILE = "authorization-settings.json"
_LINE_LENGTH = 110
_INSTALL_LINES = {
    "Flask": (
        "from pep_middleware.wsgi import PolicyEnforcerMiddleware",
        "app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config={})",
    ),
    "FastAPI": (
        "from pep_middleware.asgi import PolicyEnforcerMiddleware",
        "app.add_middleware(PolicyEnforcerMiddleware, config={})",
    ),
    "Django": (
        'MIDDLEWARE += ["pep_middleware.django.PolicyEnforcerMiddleware"]',
        'POLICY_ENFORCER = {{"config": {}}}',
    ),
}


@click.command()
@click.option("--app", "name", metavar="MODULE:APP", required=True, help="A Flask, Django or FastAPI app.")
@click.option("--realm", metavar="NAME", default="myrealm", show_default=True)
@click.option(
    "--client", metavar="ID", default="myapp", show_default=True, help="The app's client in Keycloak."
)
@click.option(
    "--url", metavar="URL", default="http://localhost:8080", show_default=True, help="Keycloak's address."
)
@click.option("--directory", metavar="PATH", default=".", help="Where to write.  [default: here]")
@json_option
def init(name: str, realm: str, client: str, url: str, directory: str, as_json: bool) -> None:
    """Write keycloak.json, and authorization settings to import into Keycloak, from an app's routes.

    They refuse every request until you add permissions. No file is overwritten.
    """
    with handle_errors(as_json):
        connection = {"realm": realm, "auth-server-url": url, "resource": client}
        load(connection | {"credentials": {"secret": "none yet"}})
        app = load_app(name)
        scaffold = Scaffold(app.routes)
        if not scaffold:
            raise BadInput(f"--app {name} has no route to protect")
        config = {
            "$schema": f"./{SCHEMA_FILE}",
            **connection,
            "credentials": {"secret": "${env.KEYCLOAK_SECRET}"},
            "policy-enforcer": scaffold.enforcer(),
        }
        folder = Path(directory)
        files = {
            folder / DEFAULT_FILE: _compact(config) + "\n",
            folder / _SETTINGS_FILE: _compact(scaffold.settings(client)) + "\n",
        }
        if not os.path.lexists(folder / SCHEMA_FILE):
            files[folder / SCHEMA_FILE] = schema_text()
        _write_all_or_none(folder, files)
    if as_json:
        echo_json({"files": list(map(str, files)), "paths": len(scaffold), "left_out": scaffold.left_out})
    else:
        _print_next_steps(app, scaffold, folder, connection)


def _write_all_or_none(folder: Path, files: Mapping[Path, str]) -> None:
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        exists = isinstance(error, FileExistsError)
        cause = "exists already" if exists else f"cannot be written: {error.strerror}"
        fix = "name another --directory"
        raise BadInput(f"{error.filename} {cause}, so nothing was written; {fix}") from None


def _compact(value: Any, indent: str = "") -> str:
    """JSON with each short value on one line, as a person would write it."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if not isinstance(value, dict | list) or len(indent + line) <= _LINE_LENGTH - 20:
        return line
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _compact(item, inner) for item in value) + f"\n{indent}]"
    members = (f"{inner}{json.dumps(key)}: {_compact(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(members) + f"\n{indent}}}"


def _print_next_steps(app: App, scaffold: Scaffold, folder: Path, connection: Mapping[str, str]) -> None:
    config, settings = folder / DEFAULT_FILE, folder / _SETTINGS_FILE
    paths = plural(len(scaffold), "path")
    echo(f"Wrote {config} and {settings}, with {paths}. They admit nobody yet.", bold=True)
    for note in scaffold.left_out:
        echo(f"Left out, and so refused: {note}", fg="yellow")
    if scaffold.for_any_method:
        some = plural(len(scaffold.for_any_method), "handler")
        echo(f"The scope 'access' guards {some} that any method reaches.", fg="yellow")
    for site in sorted(scaffold.admin_sites):
        fix = f"to keep its own sign-in, make {site} public"
        echo(f"A browser sends no token to Django's admin; {fix}.", fg="yellow")
    steps = [
        (
            f"In Keycloak's realm {connection['realm']!r}, create the client {connection['resource']!r} with",
            "Client authentication and Authorization on. Put its secret in KEYCLOAK_SECRET.",
        ),
        (f"Import {settings} under its Authorization, Settings. Then add policies and permissions.",),
        (f'Make a path public with "enforcement-mode": "DISABLED" in place of its "methods" in {config}.',),
        (f"pep-middleware check {config} --app {app.name} --server",),
    ]
    if not app.has_middleware:
        lines = (line.format(_expression_for(config, app)) for line in _INSTALL_LINES[app.framework])
        steps.insert(3, (f"Add to your {'settings' if app.framework == 'Django' else 'app'}:", *lines))
    echo()
    for number, (first, *more) in enumerate(steps, 1):
        echo(f"{number}. {first}")
        for line in more:
            echo(f"   {line}")


def _expression_for(config: Path, app: App) -> str:
    """Python code for the config's path. For Django, which may start in any folder, it uses `BASE_DIR`."""
    if app.framework == "Django" and not config.is_absolute():
        from django.conf import settings

        if isinstance(base := getattr(settings, "BASE_DIR", None), Path):
            return f"BASE_DIR / {json.dumps(Path(os.path.relpath(config, base.resolve())).as_posix())}"
    return json.dumps(config.as_posix())
