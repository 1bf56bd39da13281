"""`pep-middleware push`: a settings file's resources and scopes, added through the Protection API."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any

import click

from ..config.loading import load
from ..config.reading import read_json
from ..engine.document import Node
from ..keycloak.errors import KeycloakError
from ..keycloak.protection import create_resource, find_resources, get_resource, update_resource
from ..keycloak.realm import Realm
from ..runtime.flows import run
from .console import BadInput, Unreachable, echo, echo_json, handle_errors, is_outage, json_option, plural
from .inputs import config_argument
from .resources.plan import Change, Plan
from .resources.reading import read_resources, scope_names

_PERMISSIVE = "A resource server whose mode is not ENFORCING grants a new resource to every user."


@click.command()
@config_argument
@click.argument("settings_file", metavar="SETTINGS")
@click.option("--dry-run", is_flag=True, help="Show the plan, and change nothing.")
@json_option
def push(config: tuple[str, ...], settings_file: str, dry_run: bool, as_json: bool) -> None:
    """Add the resources and scopes of an authorization settings file to the server that CONFIG names.

    The plan is shown first. Nothing is deleted, and no policy or permission is sent.
    """
    with handle_errors(as_json):
        settings = load(list(config))
        document = Node(read_json(settings_file), settings_file)
        wanted = read_resources(document, settings.server.resource)
        for warning in (each for each in settings.warnings if "credentials" in each.location):
            echo(str(warning), fg="yellow", err=True)
        realm = Realm(settings)
        plan = Plan(wanted, run(find_resources(realm, owner=realm.client_id)))
        plan.notes += _not_pushed(document, {scope for resource in wanted for scope in resource.scopes})
    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        _print_plan(plan, realm)
    done, failure = (0, None) if dry_run else _apply(plan, realm)
    if as_json:
        changes = [_record(change, index < done) for index, change in enumerate(plan.changes)]
        report = {"dry_run": dry_run, "changes": changes, "unchanged": plan.unchanged}
        more = {"only_on_server": plan.only_on_server, "notes": plan.notes}
        echo_json(report | more | ({"error": failure.message} if failure else {}))
    elif plan.changes and not failure:
        echo("A dry run: nothing was changed." if dry_run else f"Made {plural(done, 'change')}.", bold=True)
    if failure:
        raise failure


def _not_pushed(settings: Node, scopes_in_use: set[str]) -> Iterator[str]:
    for scope in scope_names(settings["scopes"]):
        if scope not in scopes_in_use:
            yield f"the scope {scope!r} is not pushed: no resource in the file has it"
    if settings["policies"].value:
        yield "the file's policies and permissions are not pushed: import them in the admin console"


def _apply(plan: Plan, realm: Realm) -> tuple[int, BadInput | None]:
    """Make the changes in order. Return how many were made, and the error that stopped the rest."""
    for done, change in enumerate(plan.changes):
        try:
            if change.present is None:
                run(create_resource(realm, change.result, None))
            else:
                # An update replaces the whole resource, and someone may have added to it since the listing.
                latest = run(get_resource(realm, change.present.id, None))
                run(update_resource(realm, replace(change, present=latest).result, None))
        except KeycloakError as error:
            fault = f"cannot {change.action} {change.wanted.name!r}: {error.log_message}"
            progress = f"Made {done} of {plural(len(plan.changes), 'change')}. Push again to make the rest."
            return done, (Unreachable if is_outage(error) else BadInput)(fault, progress)
    return len(plan.changes), None


def _record(change: Change, is_done: bool) -> dict[str, Any]:
    what = {"action": change.action, "resource": change.wanted.name, "adds": change.additions}
    return what | {"effects": list(change.effects()), "done": is_done}


def _print_plan(plan: Plan, realm: Realm) -> None:
    echo(f"Plan for the client {realm.client_id!r} at {realm.url}", bold=True)
    for change in plan.changes:
        echo(f"{change.action} {change.wanted.name!r}", fg="green")
        for key, values in change.additions.items():
            echo(f"  + {key}: {', '.join(values)}")
        for effect in change.effects():
            echo(f"  ! {effect}", fg="yellow")
    for note in plan.notes:
        echo(f"note: {note}", fg="yellow")
    creations = sum(change.present is None for change in plan.changes)
    if creations:
        echo(_PERMISSIVE, fg="yellow")
    counts = f"{creations} to create, {len(plan.changes) - creations} to update, {plan.unchanged} unchanged"
    echo(f"{counts}, {len(plan.only_on_server)} only on the server.", bold=True)
