"""Typing a page's `sh` and `console` blocks into a shell."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.config.examples import PATH

_SAVE_ENVIRONMENT = "import json, os, sys; json.dump(dict(os.environ), open(sys.argv[1], 'w'))"


class Terminal:
    """Variables last from one command to the next."""

    def __init__(self, folder, **variables):
        self.folder = folder
        self.environment = os.environ | {"PATH": PATH, "no_proxy": "*"} | variables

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
        """Each command of a `console` block must print what follows it, where `...` stands for anything."""
        results = []
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", session, re.MULTILINE):
            done = self.type(command)
            pattern = ".*".join(map(re.escape, re.split(r"(?m)^\.\.\.\n|\.\.\.$", shown)))
            assert re.fullmatch(pattern, done.stdout, re.DOTALL), f"{command}\n{done.stdout}{done.stderr}"
            results.append(done)
        return results

    def assert_statuses(self, script):
        """The script's requests get the statuses in its comments."""
        statuses = re.findall(r"HTTP/1.1 (\d+)", self.run(script))
        assert statuses
        assert statuses == re.findall(r"# (\d{3})", script)
