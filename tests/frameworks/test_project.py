"""Runs `project/` with the snippets of `docs/handlers.md`. Django's models need a process of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.docs import named_blocks

pytestmark = pytest.mark.slow


def test_the_project_and_the_manuals_snippets(tmp_path):
    shutil.copytree(Path(__file__).with_name("project"), tmp_path, dirs_exist_ok=True)
    for name, text in named_blocks("handlers.md").items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "pep_middleware", "--tb=short"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
