"""Running the commands on files in a folder of the test's own."""

import json
from pathlib import Path

from click.testing import CliRunner

from pep_middleware.cli import main
from tests.support.configs import CONNECTION, REALM_FILE

ON_REALM = ("--realm-file", str(REALM_FILE))


def run(*arguments, **options):
    """Also checks that the command ended by itself, with no traceback."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def run_json(*arguments, **options):
    result = run(*arguments, "--json", **options)
    return result.exit_code, json.loads(result.stdout)


def write(name, content):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return name


def config(*paths, **keys):
    """Writes keycloak.json, for the examples' realm. Keywords are keys, with underscores for hyphens."""
    own = {key.replace("_", "-"): value for key, value in keys.items()}
    secret = {"credentials": {"secret": "${env.SECRET}"}}
    return write("keycloak.json", CONNECTION | secret | {"paths": list(paths)} | own)
