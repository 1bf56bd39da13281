"""`pep-middleware push`: a settings file's resources and scopes, added through the Protection API."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any

import click

from ..config.loading import load
from ..engine.document import Node
from ..keycloak.errors import KeycloakError
from ..keycloak.protection import create_resource, find_resources, get_resource, update_resource
from ..keycloak.realm import Realm
from ..runtime.flows import run
from .console import (
    EXIT_FAILED,
    BadInput,
    Unreachable,
    echo,
    echo_json,
    handle_errors,
    is_outage,
    json_option,
    plural,
)
from .inputs import config_argument
from .resources.plan import Change, Plan
from .resources.reading import labelled_scopes, read_resources, read_settings_file, scope_names

_PERMISSIVE = "A resource server whose mode is not ENFORCING grants a new resource to every user."


@click.command()
@config_argument
@click.argument("settings_file", metavar="SETTINGS")
@click.option("--dry-run", is_flag=True, help="Show the plan, and change nothing.")
@click.option("--yes", is_flag=True, help="Also make the changes that can widen an existing resource.")
@json_option
def push(config: tuple[str, ...], settings_file: str, dry_run: bool, yes: bool, as_json: bool) -> None:
    """Add the resources and scopes of a policy or settings file to the server that CONFIG names.

    The plan is shown first. Nothing is deleted, and no policy or permission is sent: apply does that. A
    change that can widen an existing resource is held back without --yes, and the exit code is then 1.
    """
    with handle_errors(as_json):
        settings = load(list(config))
        document = read_settings_file(settings_file)
        wanted = read_resources(document, settings.server.resource)
        for warning in (each for each in settings.warnings if "credentials" in each.location):
            echo(str(warning), fg="yellow", err=True)
        realm = Realm(settings)
        own = run(find_resources(realm, owner=realm.client_id))
        own_ids = {each.id for each in own}
        of_users = [each for each in run(find_resources(realm)) if each.id not in own_ids]
        plan = Plan(wanted, own, of_users)
        plan.notes += _not_pushed(document, plan, {scope for resource in wanted for scope in resource.scopes})
    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        _print_plan(plan, realm)
    done: set[str] = set()
    failure = None
    if not dry_run:
        done, failure = _apply(plan, realm, yes=yes)
    if as_json:
        changes = [_record(change, change.wanted.name in done) for change in plan.changes]
        report = {"dry_run": dry_run, "changes": changes, "unchanged": plan.unchanged}
        more = {"only_on_server": plan.only_on_server, "notes": plan.notes}
        echo_json(report | more | ({"error": failure.message} if failure else {}))
    elif plan.changes and not failure:
        echo(
            "A dry run: nothing was changed." if dry_run else f"Made {plural(len(done), 'change')}.",
            bold=True,
        )
    if failure:
        raise failure
    if not dry_run and (held := len(plan.changes) - len(done)):
        message = f"Held back {plural(held, 'change')} that can widen an existing resource."
        echo(f"{message} Read the plan, and push again with --yes.", fg="yellow", err=True)
        sys.exit(EXIT_FAILED)


def _not_pushed(settings: Node, plan: Plan, scopes_in_use: set[str]) -> Iterator[str]:
    for scope in scope_names(settings["scopes"]):
        if scope not in scopes_in_use:
            yield f"the scope {scope!r} is not pushed: no resource in the file has it"
    for scope in labelled_scopes(settings):
        if scope in scopes_in_use:
            labels = f"the display name and icon of the scope {scope!r}"
            yield f"{labels} are not pushed: set them in the admin console"
    created = {change.wanted.name for change in plan.changes if change.present is None}
    if any(each["_id"].present and each["name"].value in created for each in settings["resources"].items()):
        yield "the file's ids are not pushed: the server gives each new resource an id of its own"
    if settings["policies"].value:
        yield "the file's policies and permissions are not pushed: send them with `pep-middleware apply`"
    for key, default in (("policyEnforcementMode", "ENFORCING"), ("decisionStrategy", "UNANIMOUS")):
        if settings[key].value not in (None, default):
            yield f"the file's {key} is not pushed: set it with `pep-middleware apply`"


def _apply(plan: Plan, realm: Realm, *, yes: bool) -> tuple[set[str], BadInput | None]:
    """Make the changes in order. Return the changed resources' names, and the error that stopped the rest."""
    done: set[str] = set()
    for change in plan.changes:
        if change.needs_yes and not yes:
            continue
        try:
            if change.present is None:
                run(create_resource(realm, change.result, None))
            else:
                # An update replaces the whole resource, and someone may have changed it since the listing.
                latest = replace(change, present=run(get_resource(realm, change.present.id, None)))
                if latest.needs_yes and not yes:
                    continue
                run(update_resource(realm, latest.result, None))
        except KeycloakError as error:
            fault = f"cannot {change.action} {change.wanted.name!r}: {error.log_message}"
            made = f"Made {len(done)} of {plural(len(plan.changes), 'change')}."
            failure = Unreachable if is_outage(error) else BadInput
            return done, failure(fault, f"{made} Push again to make the rest.")
        done.add(change.wanted.name)
    return done, None


def _record(change: Change, is_done: bool) -> dict[str, Any]:
    what = {"action": change.action, "resource": change.wanted.name, "adds": change.additions}
    return what | {"effects": list(change.effects()), "needs_yes": change.needs_yes, "done": is_done}


def _print_plan(plan: Plan, realm: Realm) -> None:
    echo(f"Plan for the client {realm.client_id!r} at {realm.url}", bold=True)
    for change in plan.changes:
        mark = " (needs --yes)" if change.needs_yes else ""
        echo(f"{change.action} {change.wanted.name!r}{mark}", fg="green")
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
