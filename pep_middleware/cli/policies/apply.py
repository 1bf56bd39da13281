"""`pep-middleware apply`: makes a server's settings match a file."""

import json
from functools import partial

import click

from ...engine.document import no_such
from ...keycloak.errors import KeycloakError
from ..console import BadInput, Unreachable, echo, handle_errors, is_outage, plural
from ..inputs import config_argument
from .applying import Run
from .comparison import compare
from .guards import Guards
from .loading import load_file
from .plan import NOUNS, Edit, Plan
from .server import Server
from .wording import echo_difference

_COLOURS = {"create": "green", "update": "yellow", "delete": "red"}
_UNFINISHED = "The change is not finished, and some access may be denied. Run the same command again."


@click.command()
@config_argument
@click.argument("file")
@click.option("--prune", is_flag=True, help="Delete the policies, permissions and unused scopes not in FILE.")
@click.option("--prune-resource", "prune_resources", metavar="NAME", multiple=True, help="Delete a resource.")
@click.option("--yes", is_flag=True, help="Do not ask.")
def apply(
    config: tuple[str, ...], file: str, prune: bool, prune_resources: tuple[str, ...], yes: bool
) -> None:
    """Make the resource server that CONFIG names match FILE, a policy, settings or realm file.

    It shows the plan and who gains or loses access, and asks. It signs in with KEYCLOAK_ADMIN_CLIENT_ID and
    KEYCLOAK_ADMIN_CLIENT_SECRET, a client that has the role manage-authorization.
    """
    with handle_errors():
        server = Server(config, writes=True)
        wanted = load_file(file, server.realm_name, server.client_id)
        plan_for = partial(
            Plan, wanted=wanted, client_id=server.client_id, prune=prune, prune_resources=prune_resources
        )
        shown = plan_for(server.read().loaded)
        _print_plan(shown, server, prune_resources)
        if not shown:
            return
        if not yes:
            click.confirm("Apply this?", abort=True)

        snapshot = server.read()
        plan = plan_for(snapshot.loaded)
        if plan.covered() != shown.covered():
            raise BadInput("the server's settings changed after the plan was made, so nothing was applied")
        run = Run(server, snapshot, plan)
        run.try_policies()
        _carry_out(run)
        if left := plan_for(server.read().loaded):
            names = [*left.switches, *(f"{NOUNS[edit.section]} {edit.name!r}" for edit in left.edits)]
            raise BadInput(f"the server still differs from the file in: {', '.join(names)}", _UNFINISHED)
    echo(f"Made {plural(len(plan.switches) + len(plan.edits), 'change')}.", bold=True)


def _carry_out(run: Run) -> None:
    try:
        run.carry_out()
    except KeycloakError as error:
        failure = Unreachable if is_outage(error) else BadInput
        raise failure(error.log_message, _UNFINISHED) from None
    except BadInput as error:
        raise BadInput(error.message, _UNFINISHED) from None
    except KeyboardInterrupt:
        echo(_UNFINISHED, err=True)
        raise


def _print_plan(plan: Plan, server: Server, prune_resources: tuple[str, ...]) -> None:
    guards = Guards(plan)
    echo(f"Plan for {server.description}", bold=True)
    for key in plan.switches:
        echo(f"update {key}: {_shown(plan.old.file[key])} -> {_shown(plan.new.file[key])}", fg="yellow")
    for edit in plan.edits:
        _print_edit(edit)
    for key in prune_resources:
        if key not in plan.old.resources:
            echo(f"note: {no_such('resource', key, plan.old.resources)}")
    for section in ("policies", "permissions"):
        for name in plan.only_on_server(section):
            echo(f"note: the {NOUNS[section]} {name!r} is not in the file, and stays without --prune")
    if count := len(plan.only_on_server("resources")):
        echo(f"note: the server keeps {plural(count, 'resource')} that the file does not have")
    if not plan:
        echo("Nothing to change.", bold=True)
        return
    echo()
    echo_difference(compare(plan.old, plan.new))
    if guards:
        echo()
        echo(
            f"While this runs, access to {plural(len(guards.resources), 'resource')} is denied.", fg="yellow"
        )
        if plan.old.file["decision-strategy"] == "AFFIRMATIVE":
            echo("The decision strategy is UNANIMOUS meanwhile, which may deny more.", fg="yellow")
        if guards.new_resources and plan.old.file["enforcement-mode"] != "ENFORCING":
            echo("The server is ENFORCING while it creates resources, which may deny more.", fg="yellow")


def _print_edit(edit: Edit) -> None:
    echo(f"{edit.action} {NOUNS[edit.section]} {edit.name!r}", fg=_COLOURS[edit.action])
    if edit.after is None:
        return
    for key in edit.changed_keys:
        before = "" if edit.before is None else f"{_shown(edit.before.get(key))} -> "
        echo(f"  {key}: {before}{_shown(edit.after.get(key))}")


def _shown(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
