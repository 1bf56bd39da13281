"""`pep-middleware schema`: the config's JSON Schema, for editors."""

from importlib.resources import files

import click

SCHEMA_FILE = "keycloak.schema.json"


def schema_text() -> str:
    return files("pep_middleware").joinpath(SCHEMA_FILE).read_text(encoding="utf-8")


@click.command()
def schema() -> None:
    """Print the JSON Schema of keycloak.json. Save it, and name it in the config's "$schema"."""
    click.echo(schema_text(), nl=False)
