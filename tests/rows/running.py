"""Running `project/`. Django's models need a process of their own."""

import json
import os
import subprocess
import sys
from pathlib import Path


def run_project(folder, **options):
    """`options` are `cases`, and if there are such servers, `keycloak`, `postgresql` and `mariadb`."""
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"]
    environment = os.environ | {
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "ROWS": json.dumps({"sqlite": str(folder / "notes.sqlite3"), **options}),
    }
    project = Path(__file__).with_name("project")
    run = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    print(run.stdout)
