"""The terminal sessions of docs/commands.md, where `...` stands for any lines."""

import shutil

import pytest

from tests.support.docs import DOCS, blocks
from tests.support.paths import ROOT
from tests.support.terminal import Terminal


@pytest.mark.parametrize(
    "block", blocks((DOCS / "commands.md").read_text("utf-8"), "console"), ids=lambda block: block[2:24]
)
def test_a_command_prints_what_the_page_shows(block, tmp_path):
    for file in (ROOT / "examples").glob("*.*"):
        shutil.copy(file, tmp_path)
    for done in Terminal(tmp_path).replay(block):
        assert done.stderr == ""
        assert done.stdout[-1:] in ("", "\n")
