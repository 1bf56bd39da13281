"""A user who does what `init` prints."""

import os
import re
import shlex
import signal
from contextlib import contextmanager

from tests.support.processes import accepts_connections, free_port, running
from tests.support.terminal import Terminal


class Steps:
    """The lines under each of `init`'s steps. The app's port is the only thing that is changed."""

    def __init__(self, said, folder):
        self.terminal, self.port = Terminal(folder), free_port()
        for name in ("KEYCLOAK_URL", "KEYCLOAK_SECRET"):
            self.terminal.environment.pop(name, None)
        steps = re.split(r"^\d\. ", re.sub(r"\b8000\b", str(self.port), said), flags=re.MULTILINE)[1:]
        lines = [re.findall(r"^ {5}(.*)$", step, re.MULTILINE) for step in steps]
        *install, (self.serve, self.start), self.call, (self.test,), (self.push,), (self.check,) = lines
        self.install = install[0] if install else []

    def add_lines_to(self, file):
        with (self.terminal.folder / file).open("a") as source:
            source.write("\n".join(["", *self.install, ""]))

    @contextmanager
    def started(self, command, port):
        with running(
            ["env", *shlex.split(command)],
            log=self.terminal.folder / f"{port}.log",
            ready=lambda: accepts_connections(port),
            cwd=self.terminal.folder,
            # With RUN_MAIN, Django serves in this process, and leaves no child behind.
            env=self.terminal.environment | {"RUN_MAIN": "true"},
            process_group=0,
        ) as process:
            try:
                yield
            finally:
                os.killpg(process.pid, signal.SIGTERM)  # Quart's reloader has a child.

    def first_answer(self):
        """Start both servers, and return what the printed call shows, and what it shows with no token."""
        with self.started(self.serve, int(self.serve.split()[-1])), self.started(self.start, self.port):
            return self.terminal.run("\n".join(self.call)), self.terminal.run(self.call[-1].split(" -H ")[0])
