"""The terminal sessions of docs/commands.md, where `...` stands for any lines."""

import json
import shutil
import sys
from contextlib import nullcontext

import pytest

from tests.support.commands import run
from tests.support.docs import DOCS, blocks
from tests.support.examples import FOLDER, copy_of, serving
from tests.support.terminal import Terminal

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "block", blocks((DOCS / "commands.md").read_text("utf-8"), "console"), ids=lambda block: block[2:24]
)
def test_a_command_prints_what_the_page_shows(block, tmp_path, monkeypatch):
    command, terminal = block.split()[2], Terminal(tmp_path)
    if command in ("init", "push", "check"):
        copy_of("flask_notes", tmp_path)
    else:
        for file in FOLDER.glob("*.*"):
            shutil.copy(file, tmp_path)
    if command in ("push", "check"):
        monkeypatch.setattr(sys, "path", list(sys.path))
        run("init", "--app", "notes:create_app")
        del sys.modules["notes"], sys.modules["notes.views"]
    with serving(without_resources(tmp_path)) if command == "push" else nullcontext() as url:
        terminal.environment |= {"KEYCLOAK_URL": url, "KEYCLOAK_SECRET": "any"} if url else {}
        for done in terminal.replay(block):
            assert done.stderr == ""
            assert done.stdout[-1:] in ("", "\n")


def without_resources(folder):
    realm = json.loads((folder / "dev-realm.json").read_text())
    realm["clients"][1]["authorizationSettings"]["resources"] = []
    return realm
