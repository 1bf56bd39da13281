"""`pep-middleware diff`: who gains or loses access by a change of the settings."""

import sys

import click

from ..console import EXIT_FAILED, echo_json, handle_errors, json_option
from .comparison import compare
from .loading import load_file
from .plan import Plan
from .server import Server
from .wording import as_document, echo_difference, markdown


@click.command()
@click.argument("files", metavar="[OLD] NEW", nargs=-1)
@click.option(
    "--server", "config", metavar="CONFIG", multiple=True, help="Take the server that CONFIG names for OLD."
)
@click.option("--realm", metavar="NAME", help="The realm, where a file has several.")
@click.option("--client", metavar="ID", help="The resource server, where a realm has several.")
@click.option("--markdown", "as_markdown", is_flag=True, help="Print Markdown, for a pull request.")
@json_option
def diff(
    files: tuple[str, ...],
    config: tuple[str, ...],
    realm: str | None,
    client: str | None,
    as_markdown: bool,
    as_json: bool,
) -> None:
    """Show who gains or loses access from OLD to NEW: policy files, settings files or realm files.

    With --server, it shows what `apply --prune` would do. The exit code is 1 if anyone's access changes.
    """
    if len(files) != (1 if config else 2):
        raise click.UsageError("give OLD and NEW, or NEW and --server CONFIG")
    if as_json and as_markdown:
        raise click.UsageError("give --json or --markdown, not both")
    if config and (realm or client):
        raise click.UsageError("with --server, the config names the realm and the client")
    with handle_errors(as_json):
        if config:
            server = Server(config)
            wanted = load_file(files[0], server.realm_name, server.client_id)
            plan = Plan(server.read().loaded, wanted, server.client_id, prune=True)
            difference = compare(plan.old, plan.new)
        else:
            difference = compare(load_file(files[0], realm, client), load_file(files[1], realm, client))
    if as_json:
        echo_json(as_document(difference))
    elif as_markdown:
        click.echo(markdown(difference))
    else:
        echo_difference(difference)
    if difference:
        sys.exit(EXIT_FAILED)
