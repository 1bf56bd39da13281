"""Real Redis on loopback, which saves nothing unless told to."""

import shutil
import signal
from contextlib import ExitStack, contextmanager, suppress

import redis

from tests.support.processes import accepts_connections, free_port, running

PASSWORD = "the-redis-password"


class RedisServer:
    def __init__(self, folder):
        self._folder = folder
        self.port = free_port()
        self._running = ExitStack()
        self.url = f"redis://:{PASSWORD}@127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2)

    def start(self):
        program = shutil.which("redis-server")
        if program is None:
            raise RuntimeError("`redis-server` is not on PATH. The conformance tests need it.")
        options = {"bind": "127.0.0.1", "port": self.port, "requirepass": PASSWORD, "save": ""}
        options |= {"masterauth": PASSWORD, "repl-diskless-sync-delay": 0}
        command = [program, *(part for name, value in options.items() for part in (f"--{name}", value))]
        self._process = self._running.enter_context(
            running(
                command,
                log=self._folder / "redis.out",
                ready=self._is_ready,
                cwd=self._folder,
            )
        )

    def _is_ready(self):
        with suppress(redis.ConnectionError):  # Also while it loads a snapshot.
            return accepts_connections(self.port) and self.client.ping()
        return False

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
