"""`pep-middleware schema`: the config's JSON Schema, for editors."""

import json
from importlib.resources import files

import click

from ..policy_file.model import PolicyFile

SCHEMA_FILE = "keycloak.schema.json"


def schema_text() -> str:
    return files("pep_middleware").joinpath(SCHEMA_FILE).read_text(encoding="utf-8")


def policy_schema_text() -> str:
    return json.dumps(PolicyFile.model_json_schema(), indent=1) + "\n"


@click.command()
@click.option("--policies", is_flag=True, help="Print a policy file's schema instead.")
def schema(policies: bool) -> None:
    """Print the JSON Schema of keycloak.json. Save it, and name it in the config's "$schema"."""
    click.echo(policy_schema_text() if policies else schema_text(), nl=False)
