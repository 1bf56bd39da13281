"""`pep-middleware pull`: a server's settings as a policy file."""

import json

import click

from ...config.loading import load
from ...policy_file import model
from ...policy_file.from_settings import tidy, to_yaml
from ...policy_file.model import Entry
from ...policy_file.to_settings import to_settings
from ..console import BadInput, echo, handle_errors, plural
from ..inputs import config_argument
from .loading import load_file
from .plan import TEMPORARY
from .server import Server


@click.command()
@config_argument
@click.option(
    "--realm-file", metavar="FILE", help="Convert this policy, settings or realm file, and ask no server."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, not YAML.")
@click.option("--settings", "as_settings", is_flag=True, help="Print the JSON that Keycloak imports.")
def pull(config: tuple[str, ...], realm_file: str | None, as_json: bool, as_settings: bool) -> None:
    """Print the settings of the resource server that CONFIG names, as a policy file.

    It signs in with KEYCLOAK_ADMIN_CLIENT_ID and KEYCLOAK_ADMIN_CLIENT_SECRET, a client that has the role
    manage-authorization.
    """
    with handle_errors():
        if realm_file is None:
            file = Server(config).read().loaded.file
        else:
            server = load(list(config), fallback_secret="no server is asked").server
            file = load_file(realm_file, server.realm, server.resource).file
    if any(name.startswith(TEMPORARY) for name in (*file["policies"], *file["permissions"])):
        raise BadInput("an apply is running, or was interrupted; let it finish, or run it again")
    file = tidy(_without_users_resources(file))
    if as_settings:
        file = to_settings(file)
    text = json.dumps(file, indent=2) + "\n" if as_json or as_settings else to_yaml(file)
    click.echo(text.encode(), nl=False)  # UTF-8, whatever the terminal's encoding.


def _without_users_resources(file: Entry) -> Entry:
    """What users own is their data, like their shares. It stays only where a permission names it."""
    named = {key for permission in file["permissions"].values() for key in model.named_resources(permission)}
    resources = {key: each for key, each in file["resources"].items() if "owner" not in each or key in named}
    if count := len(file["resources"]) - len(resources):
        echo(f"Left out {plural(count, 'resource')} of users, which apply leaves alone.", err=True)
    return file | {"resources": resources}
