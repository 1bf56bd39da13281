"""The `pep-middleware` command."""

import click

from .demo import demo
from .serve import serve


@click.group(commands=[demo, serve], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pep-middleware")
def main() -> None:
    """Keycloak's policy enforcer for Python."""
