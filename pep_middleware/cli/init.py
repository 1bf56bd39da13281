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
from .apps.starter import Starter
from .console import BadInput, count, failing_plainly, json_option, say, say_json
from .schema import SCHEMA_FILE, schema_text

_SETTINGS_FILE = "authorization-settings.json"
_LINE_LENGTH = 110
_THE_LINE = {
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
@click.option(
    "--app", "app_name", metavar="MODULE:APP", required=True, help="A Flask, Django or FastAPI app."
)
@click.option("--realm", metavar="NAME", default="myrealm", show_default=True)
@click.option(
    "--client", metavar="ID", default="myapp", show_default=True, help="The app's client in Keycloak."
)
@click.option(
    "--url", metavar="URL", default="http://localhost:8080", show_default=True, help="Keycloak's address."
)
@click.option("--directory", metavar="PATH", default=".", help="Where to write.  [default: here]")
@json_option
def init(app_name: str, realm: str, client: str, url: str, directory: str, as_json: bool) -> None:
    """Write keycloak.json, and authorization settings to import into Keycloak, from an app's routes.

    They refuse every request until you add permissions. No file is overwritten.
    """
    with failing_plainly(as_json):
        connection = {"realm": realm, "auth-server-url": url, "resource": client}
        load(connection | {"credentials": {"secret": "none yet"}})
        app = load_app(app_name)
        starter = Starter(app.routes)
        if not starter:
            raise BadInput(f"--app {app_name} has no route to protect")
        config = {
            "$schema": f"./{SCHEMA_FILE}",
            **connection,
            "credentials": {"secret": "${env.KEYCLOAK_SECRET}"},
            "policy-enforcer": starter.enforcer(),
        }
        folder = Path(directory)
        files = {
            folder / DEFAULT_FILE: _compact(config) + "\n",
            folder / _SETTINGS_FILE: _compact(starter.settings(client)) + "\n",
        }
        if not os.path.lexists(folder / SCHEMA_FILE):
            files[folder / SCHEMA_FILE] = schema_text()
        _write_all_or_none(folder, files)
    if as_json:
        say_json({"files": list(map(str, files)), "paths": len(starter), "left_out": starter.left_out})
    else:
        _print_next_steps(app, starter, folder, connection)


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
        cause = (
            "exists already" if isinstance(error, FileExistsError) else f"cannot be written: {error.strerror}"
        )
        raise BadInput(
            f"{error.filename} {cause}, so nothing was written; name another --directory"
        ) from None


def _compact(value: Any, indent: str = "") -> str:
    """JSON with each short value on one line, as a person would write it."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if not isinstance(value, dict | list) or len(indent + line) <= _LINE_LENGTH - 20:
        return line
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _compact(item, inner) for item in value) + f"\n{indent}]"
    members = (f"{inner}{json.dumps(key)}: {_compact(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(members) + f"\n{indent}}}"


def _print_next_steps(app: App, starter: Starter, folder: Path, connection: Mapping[str, str]) -> None:
    config, settings = folder / DEFAULT_FILE, folder / _SETTINGS_FILE
    say(
        f"Wrote {config} and {settings}, with {count(len(starter), 'path')}. They admit nobody yet.",
        bold=True,
    )
    for note in starter.left_out:
        say(f"Left out, and so refused: {note}", fg="yellow")
    if starter.for_any_method:
        some = count(len(starter.for_any_method), "handler")
        say(f"The scope 'access' guards {some} that any method reaches.", fg="yellow")
    for site in sorted(starter.admin_sites):
        say(
            f"A browser sends no token to Django's admin; to keep its own sign-in, make {site} public.",
            fg="yellow",
        )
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
        lines = (line.format(_expression_for(config, app)) for line in _THE_LINE[app.framework])
        steps.insert(3, (f"Add to your {'settings' if app.framework == 'Django' else 'app'}:", *lines))
    say()
    for number, (first, *more) in enumerate(steps, 1):
        say(f"{number}. {first}")
        for line in more:
            say(f"   {line}")


def _expression_for(config: Path, app: App) -> str:
    """Django is often started from another folder, as by cron or mod_wsgi."""
    if app.framework == "Django" and not config.is_absolute():
        from django.conf import settings

        if isinstance(base := getattr(settings, "BASE_DIR", None), Path):
            return f"BASE_DIR / {json.dumps(Path(os.path.relpath(config, base.resolve())).as_posix())}"
    return json.dumps(config.as_posix())
