"""Typing a page's `sh` and `console` blocks into a shell."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.examples import PATH

_SAVE_ENVIRONMENT = "import json, os, sys; json.dump(dict(os.environ), open(sys.argv[1], 'w'))"

_ANY_LINES = r"(?:.*\n|.+\Z)*"  # curl leaves the last one open.


def _pattern(shown):
    return "".join(
        _ANY_LINES
        if line == "..."
        else re.escape(line.removesuffix("...")) + ".*" * line.endswith("...") + "\n"
        for line in shown.splitlines()
    )


class Terminal:
    """Variables last from one command to the next."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = os.environ | {"PATH": PATH, "no_proxy": "*"}

    def type(self, script):
        """Stops at the first command that fails."""
        with tempfile.NamedTemporaryFile() as saved:
            save = shlex.join([sys.executable, "-ISc", _SAVE_ENVIRONMENT, saved.name])
            done = subprocess.run(
                ["bash", "-aec", f"trap {shlex.quote(save)} EXIT\n{script}"],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            self.environment = json.loads(Path(saved.name).read_text())
        return done

    def run(self, script):
        done = self.type(script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def replay(self, session):
        """Each command of a `console` block prints what follows it, but for what `...` leaves out."""
        results = []
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", session, re.MULTILINE):
            done = self.type(command)
            assert re.fullmatch(_pattern(shown), done.stdout), f"{command}\n{done.stdout}{done.stderr}"
            results.append(done)
        return results
