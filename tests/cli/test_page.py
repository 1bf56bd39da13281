"""The terminal sessions of docs/commands.md, where `...` stands for any lines."""

import os
import re
import shutil
import subprocess

import pytest

from tests.config.examples import PATH
from tests.config.pages import DOCS, blocks
from tests.config.support import ROOT


@pytest.mark.parametrize(
    "block", blocks((DOCS / "commands.md").read_text("utf-8"), "console"), ids=lambda block: block[2:24]
)
def test_a_command_prints_what_the_page_shows(block):
    for file in (ROOT / "examples").glob("*.*"):
        shutil.copy(file, ".")
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE):
        done = subprocess.run(
            command, shell=True, env=os.environ | {"PATH": PATH}, capture_output=True, text=True
        )
        assert done.stderr == ""
        assert re.fullmatch("(?:.*\n)*".join(map(re.escape, shown.split("...\n"))), done.stdout), done.stdout
