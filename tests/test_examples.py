"""The notes apps, each from no config to a guarded list, detail and delete on the reference PDP."""

import os
import shlex
import sys

import pytest

from tests.support.commands import run
from tests.support.examples import (
    APPS,
    FOLDER,
    assert_answers,
    copy_of,
    open_to_browsers,
    realm_with_drafts,
    serving,
    started,
)
from tests.support.processes import free_port
from tests.support.terminal import Terminal

pytestmark = pytest.mark.slow

INSTALL_COMMENT = "# The lines that init prints:\n"
# Django takes its settings once in a process. To save time, one process runs these three commands.
DJANGO_SET_UP = """
from django.core.management import call_command
from pep_middleware.cli import main

main(["init", "--app", "mysite.settings"], standalone_mode=False)
call_command("migrate", verbosity=0)
call_command("loaddata", "notes", verbosity=0)
"""


def test_the_readme_lists_every_notes_app():
    assert sorted(APPS) == sorted(folder.name for folder in FOLDER.glob("*_notes")) != []


def init_django(folder):
    """Also checks that the example's settings end with what `init` prints for a project that lacks them."""
    file = folder / "mysite" / "settings.py"
    own, printed = file.read_text().split(INSTALL_COMMENT)
    file.write_text(own)
    said = Terminal(folder).run(shlex.join(["python", "-c", DJANGO_SET_UP]))
    assert "".join(f"     {line}\n" for line in printed.splitlines()) + "\n2. " in said
    file.write_text(own + printed)


@pytest.mark.parametrize("name", APPS)
def test_an_example_goes_from_nothing_to_the_reference_pdp(name, own_folder, tmp_path, monkeypatch):
    (app, start), port = APPS[name], free_port()
    copy_of(name, tmp_path)
    monkeypatch.delenv("KEYCLOAK_SECRET", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    if "manage.py" in start:
        init_django(tmp_path)
    else:
        assert run("init", "--app", app).exit_code == 0
        package = app.replace(":", ".").partition(".")[0]
        for module in [each for each in sys.modules if each.partition(".")[0] == package]:
            del sys.modules[module]
    open_to_browsers(tmp_path)
    command = shlex.split(start.replace("8000", str(port)))
    with (
        serving(realm_with_drafts(tmp_path)) as url,
        started(command, tmp_path, port, os.environ | {"KEYCLOAK_URL": url}),
    ):
        assert_answers(name, url, port)
