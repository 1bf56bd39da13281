"""The `pep-middleware` command."""

import click

from .check import check
from .demo import demo
from .explain import explain
from .init import init
from .policies.apply import apply
from .policies.diff import diff
from .policies.pull import pull
from .push import push
from .schema import schema
from .serve import serve
from .test import run_table


@click.group(
    commands=[apply, check, demo, diff, explain, init, pull, push, run_table, schema, serve],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="pep-middleware")
def main() -> None:
    """Keycloak's policy enforcer for Python."""
