"""`pep-middleware init`: a config, a policy file and a development realm from an app's routes."""

import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path

import click
from click.core import ParameterSource

from ..config.loading import load
from ..config.sources import DEFAULT_FILE
from ..policy_file.from_settings import to_yaml
from .apps.loading import App, load_app
from .apps.scaffold import Scaffold
from .console import BadInput, echo, echo_json, handle_errors, json_option, plural
from .project.dev_realm import DEV_REALM_FILE, dev_realm
from .project.json_file import compact
from .project.policy_yaml import POLICY_FILE, resource_entry
from .project.steps import first_steps
from .project.update import Update
from .project.writing import create_all, replace_all
from .schema import SCHEMA_FILE, schema_text


@click.command()
@click.option(
    "--app",
    "name",
    metavar="MODULE:APP",
    required=True,
    help="A Flask, Django, FastAPI, Quart or Litestar app.",
)
@click.option("--realm", metavar="NAME", default="myrealm", show_default=True)
@click.option(
    "--client", metavar="ID", default="myapp", show_default=True, help="The app's client in Keycloak."
)
@click.option(
    "--url", metavar="URL", default="http://localhost:8080", show_default=True, help="Keycloak's address."
)
@click.option("--directory", metavar="PATH", default=".", help="Where to write.  [default: here]")
@click.option("--update", is_flag=True, help="Add new routes and methods to the files, and keep your edits.")
@json_option
def init(name: str, realm: str, client: str, url: str, directory: str, update: bool, as_json: bool) -> None:
    """Write keycloak.json, policies.yaml and a development realm, from an app's routes.

    On Keycloak they refuse every request until you add permissions. No file is overwritten.
    """
    with handle_errors(as_json):
        connection = {"realm": realm, "auth-server-url": url, "resource": client}
        load(connection | {"credentials": {"secret": "none yet"}})
        app = load_app(name)
        scaffold = Scaffold(app.routes)
        if not scaffold:
            raise BadInput(f"--app {name} has no route to protect")
        if update:
            _update(app, scaffold, Path(directory), as_json)
        else:
            _create(app, scaffold, Path(directory), connection, as_json)


def _create(app: App, scaffold: Scaffold, folder: Path, connection: Mapping[str, str], as_json: bool) -> None:
    realm, client, url = connection["realm"], connection["resource"], connection["auth-server-url"]
    config = {
        "$schema": f"./{SCHEMA_FILE}",
        **connection,
        "auth-server-url": url if "}" in url else f"${{env.KEYCLOAK_URL:{url}}}",
        "credentials": {"secret": "${env.KEYCLOAK_SECRET:}"},
        "policy-enforcer": scaffold.enforcer(),
    }
    settings = scaffold.settings(client)
    resources = {each["name"]: resource_entry(each) for each in settings["resources"]}
    files = {
        folder / DEFAULT_FILE: compact(config) + "\n",
        folder / POLICY_FILE: to_yaml(
            {"version": 1, "resources": resources, "policies": {}, "permissions": {}}
        ),
        folder / DEV_REALM_FILE: compact(dev_realm(realm, client, settings)) + "\n",
    }
    if not os.path.lexists(folder / SCHEMA_FILE):
        files[folder / SCHEMA_FILE] = schema_text()
    create_all(folder, files)
    if as_json:
        echo_json({"files": list(map(str, files)), "paths": len(scaffold), "left_out": scaffold.left_out})
        return
    written, paths = f"{folder / DEFAULT_FILE} and {folder / POLICY_FILE}", plural(len(scaffold), "path")
    echo(f"Wrote {written}, with {paths}. They admit nobody yet.", bold=True)
    echo(f"Wrote {folder / DEV_REALM_FILE}, a realm with two users, for development and tests.")
    for warning in _warnings(scaffold):
        echo(warning, fg="yellow")
    for number, (text, lines) in enumerate(first_steps(app, scaffold, folder, connection), 1):
        echo()
        for index, line in enumerate(text.split("\n")):
            echo(f"   {line}" if index else f"{number}. {line}")
        for line in lines:
            echo(f"     {line}", fg="cyan")
    echo()
    echo('To make a path public, put "enforcement-mode": "DISABLED" in place of its "methods".')
    echo("When the app has new routes, run init again with --update.")


def _warnings(scaffold: Scaffold) -> Iterator[str]:
    routes = [(path.pattern.text, route) for path in scaffold.paths for route in path.routes]
    for note in scaffold.left_out:
        yield f"Left out, and so refused: {note}"
    if count := sum(not (route.methods or route.admin_site or route.is_graphql) for _, route in routes):
        yield f"The scope 'access' guards {plural(count, 'handler')} that any method reaches."
    for path in dict.fromkeys(path for path, route in routes if route.is_graphql):
        yield f"The scope 'access' opens every query and mutation of {path}; check more in its resolvers."
    if pages := ", ".join(dict.fromkeys(path for path, route in routes if route.is_api_docs)):
        yield f"A browser sends no token to the API's docs; to open them, make public: {pages}"
    for path in dict.fromkeys(path for path, route in routes if route.is_frontend):
        fix = 'to open only reads, put "enforcement-mode": "DISABLED" in place of its GET\'s "scopes"'
        yield f"A browser sends no token to the frontend at {path}; {fix}."
    for site in dict.fromkeys(path for path, route in routes if route.admin_site):
        yield f"A browser sends no token to Django's admin; to keep its own sign-in, make {site} public."


def _update(app: App, scaffold: Scaffold, folder: Path, as_json: bool) -> None:
    update = Update(app, scaffold, folder)
    context, server = click.get_current_context(), update.settings.server
    for option, value in {
        "realm": server.realm,
        "client": server.resource,
        "url": server.auth_server_url,
    }.items():
        is_given = context.get_parameter_source(option) is not ParameterSource.DEFAULT
        if is_given and context.params[option].rstrip("/") != value:
            raise BadInput(
                f"--{option} differs from {folder / DEFAULT_FILE}, which --update keeps; edit it there"
            )
    files = update.files()
    replace_all(files, update.originals)
    if as_json:
        report = {"files": list(map(str, files)), "paths": len(scaffold), "left_out": update.left_out}
        echo_json(report | {"added": update.added, "covered": update.covered})
        return
    for line in update.added:
        echo(f"Added {line}", fg="green")
    for line in update.covered:
        echo(f"Covered already: {line}")
    for line in update.left_out:
        echo(f"Left out: {line}", fg="yellow")
    echo(f"Changed {', '.join(map(str, files))}." if files else "Nothing to add.", bold=True)
    if update.resources_path in files:
        command = shlex.join(
            ["pep-middleware", "push", str(folder / DEFAULT_FILE), str(update.resources_path)]
        )
        echo(f"To add the resources and scopes to Keycloak: {command}")
