"""Real Redis on loopback, which saves nothing unless told to. `REDIS_SERVER` may name another program."""

import os
import re
import signal
from contextlib import ExitStack, contextmanager, suppress

import redis

from tests.conformance.tools import find_tool
from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

PASSWORD = "the-redis-password"
LIMITED = f"limited:{PASSWORD}"


def documented_commands(*cases):
    """From the manual's table of what a Redis user needs. Each case begins one of its rows."""
    lines = (ROOT / "docs" / "production.md").read_text().splitlines()
    commands = []
    for case in cases:
        (row,) = [line for line in lines if line.startswith(f"| {case}")]
        commands += re.findall(r"`([A-Z ]+)`", row)
    return ["+" + command.lower().replace(" ", "|") for command in commands]


class RedisServer:
    """`lines` are added to its config file."""

    def __init__(self, folder, *lines, is_sentinel=False):
        self._folder = folder
        self._lines = lines
        self._arguments = ["--sentinel"] if is_sentinel else []
        self.port = free_port()
        self._running = ExitStack()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"redis://:{PASSWORD}@{self.address}"
        self.client = redis.Redis.from_url(self.url, protocol=2)

    def start(self):
        program = find_tool(os.environ.get("REDIS_SERVER", "redis-server"))
        lines = ["bind 127.0.0.1", f"port {self.port}", f"requirepass {PASSWORD}", *self._lines]
        if not self._arguments:
            lines += ['save ""', f"masterauth {PASSWORD}", "repl-diskless-sync-delay 0"]
        config = self._folder / "redis.conf"
        config.write_text("\n".join(lines) + "\n")
        self._process = self._running.enter_context(
            running(
                [program, config, *self._arguments],
                log=self._folder / "redis.out",
                ready=self._is_ready,
                cwd=self._folder,
            )
        )

    def _is_ready(self):
        with suppress(redis.ConnectionError):  # Also while it loads a snapshot.
            return accepts_connections(self.port) and self.client.ping()
        return False

    def add_limited_user(self, *cases):
        """Adds the user in `LIMITED`, who may do only what the manual lists for these cases."""
        rights = ["on", f">{PASSWORD}", "~pep-middleware:*", *documented_commands(*cases)]
        self.client.execute_command("ACL", "SETUSER", "limited", *rights)

    def refused_commands(self):
        """redis-py tries to give its own name and version, and needs no right to."""
        log = self.client.acl_log()
        return {entry["object"] for entry in log if entry["username"] == "limited"} - {"client|setinfo"}

    def kill(self):
        self._process.kill()
        self._process.wait()

    def close(self):
        self.client.connection_pool.disconnect()
        self._running.close()

    @contextmanager
    def down(self):
        """It comes back empty, unless a test has had it save a snapshot."""
        self.close()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def silent(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)
