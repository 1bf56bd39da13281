"""Worker processes under gunicorn and uvicorn, and requests to a chosen one of them."""

import http.client
import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from tests.support.paths import ROOT
from tests.support.processes import accepts_connections, free_port, running

_APP = "tests.conformance.operations.app"
_COMMANDS = {
    "sync": "gunicorn --preload --workers={processes} --threads={threads} --bind=127.0.0.1:{port}"
    f" --keep-alive=900 --graceful-timeout=1 --no-control-socket {_APP}:sync_application()",
    "async": "uvicorn --factory --host=127.0.0.1 --port={port} --lifespan=off --no-access-log"
    f" --timeout-keep-alive=900 {_APP}:async_application",
}
DRIVERS = tuple(_COMMANDS)


@dataclass(frozen=True)
class Answer:
    status: int
    """0 if none came."""
    reason: str | None
    source: str | None
    pid: int | None
    started: float
    seconds: float
    retry_after: str | None = field(default=None, repr=False)

    @property
    def ended(self):
        return self.started + self.seconds


class Caller:
    """One kept-alive connection, and so one worker process."""

    def __init__(self, port, site=""):
        self.port = port
        self.site = site
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=40)

    def close(self):
        self.connection.close()

    def begin(self, path, token=None, *, method="GET", body=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        if body is not None:
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        self.connection.request(method, f"/{self.site}{path}" if self.site else path or "/", body, headers)

    def ask(self, path, token=None, **details):
        started = time.monotonic()
        try:
            self.begin(path, token, **details)
            response = self.connection.getresponse()
            content, said = response.read(), {}
        except (OSError, http.client.HTTPException) as error:
            self.close()
            return Answer(0, type(error).__name__, None, None, started, time.monotonic() - started)
        with suppress(ValueError):
            said = json.loads(content)
        return Answer(
            response.status,
            said.get("reason"),
            said.get("source"),
            int(response.getheader("X-Worker", 0)),
            started,
            time.monotonic() - started,
            response.getheader("Retry-After"),
        )


@contextmanager
def serving(driver, folder, *, processes=1, threads=16, environment=None, checkout=ROOT):
    """Yields a caller for each worker process. The configs, and the server's log, are in `folder`."""
    port = free_port()
    command = _COMMANDS[driver].format(port=port, processes=processes, threads=threads).split()
    with running(
        [sys.executable, "-m", *command],
        log=folder / f"{driver}-{port}.log",
        ready=lambda: accepts_connections(port),
        env=os.environ | {"SITES": str(folder)} | (environment or {}),
        cwd=checkout,
    ):
        callers = _one_caller_each(port, processes)
        try:
            yield callers
        finally:
            for caller in callers:
                caller.close()


@contextmanager
def side_by_side(*servers):
    """Starts them all at once, and yields their callers in one list."""
    with ExitStack() as stack:
        with ThreadPoolExecutor(len(servers)) as pool:
            started = list(pool.map(stack.enter_context, servers))
        yield [caller for callers in started for caller in callers]


@contextmanager
def four_serving(folder):
    """Two workers that gunicorn has forked, then two under uvicorn."""
    forked = serving("sync", folder, processes=2)
    with side_by_side(forked, serving("async", folder), serving("async", folder)) as workers:
        assert len({worker.pid for worker in workers}) == 4
        yield workers


def _one_caller_each(port, processes):
    by_pid, deadline = {}, time.monotonic() + 60
    while len(by_pid) < processes:
        assert time.monotonic() < deadline, f"only {len(by_pid)} of {processes} workers answer"
        # The kernel favours one worker, unless connections come in a burst.
        burst = [Caller(port) for _ in range(4 * processes)]
        for caller in burst:
            caller.connection.connect()
        for caller in burst:
            caller.pid = caller.ask("").pid
            if not caller.pid or by_pid.setdefault(caller.pid, caller) is not caller:
                caller.close()
    return list(by_pid.values())


def write_site(folder, name, config):
    (folder / f"{name}.json").write_text(json.dumps(config))


def logged(folder):
    return "".join(log.read_text(errors="replace") for log in sorted(folder.glob("*.log")))


def eventually(condition, seconds, what):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"not within {seconds} s: {what}"
        time.sleep(0.05)
    return result
