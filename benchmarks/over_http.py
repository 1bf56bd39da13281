"""Requests a second under wrk, with ordinary access tokens, beside the Java enforcer."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tests.conformance.java_enforcer import serve_java_enforcer
from tests.support.processes import accepts_connections, free_port, running

from .environment import PATH, Environment
from .measuring import Result, compared, interleaved

_SECONDS = 4
_ROUNDS = 5
_JIT_SECONDS = 30


def under_load(environment: Environment) -> Iterator[Result]:
    if shutil.which("wrk") is None:
        raise RuntimeError("wrk is not installed; on Debian: apt-get install wrk")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        one, all_users = folder / "one", folder / "all"
        one.write_text(environment.tokens[0])
        all_users.write_text("\n".join(environment.tokens))
        java = stack.enter_context(serve_java_enforcer(environment.config))
        bare = stack.enter_context(_uvicorn(folder, None))
        ours = stack.enter_context(_uvicorn(folder, environment.config))
        uncached = stack.enter_context(
            _uvicorn(folder, environment.config | {"decision-cache": {"lifespan": 0}})
        )
        # Until Keycloak's and the Java enforcer's hot code is compiled.
        for name, url in {"java": java, "ours": uncached}.items():
            _wrk(name, url, all_users, 8, _JIT_SECONDS)()

        rates = _compare({"ours": ours, "java": java, "bare": bare}, all_users, 50)
        yield compared(
            "Default config, against the Java enforcer", rates["ours"], rates["java"], "/s", at_least=10
        )
        yield compared(
            "Default config, against the unprotected app", rates["ours"], rates["bare"], "/s", at_least=0.9
        )
        rates = _compare({"ours": uncached, "java": java}, one, 1)
        case = "Decision cache off, one at a time, against the Java enforcer"
        yield compared(case, 1000 / rates["ours"], 1000 / rates["java"], "ms", at_most=1)
        rates = _compare({"ours": uncached, "java": java}, all_users, 50)
        case = "Decision cache off, 50 users in flight, against the Java enforcer"
        yield compared(case, rates["ours"], rates["java"], "/s", at_least=1)


def _compare(urls: dict[str, str], tokens: Path, connections: int) -> dict[str, float]:
    return interleaved(
        {name: _wrk(name, url, tokens, connections, _SECONDS) for name, url in urls.items()}, _ROUNDS
    )


def _wrk(name: str, url: str, tokens: Path, connections: int, seconds: int) -> Callable[[], float]:
    script = Path(__file__).with_name("tokens.lua")
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"-s{script}", url + PATH]

    def rate() -> float:
        output = subprocess.run([*command, "--", tokens], capture_output=True, text=True, check=True).stdout
        requests, microseconds, failed = map(int, output.splitlines()[-1].split())
        if failed or not requests:
            raise RuntimeError(f"{name}: {failed} of {requests} requests were not answered 200")
        return requests / microseconds * 1e6

    return rate


@contextmanager
def _uvicorn(folder: Path, config: dict[str, Any] | None) -> Iterator[str]:
    port, variables = free_port(), dict(os.environ)
    if config is not None:
        file = folder / f"{port}.json"
        file.write_text(json.dumps(config))
        variables["ENFORCER_CONFIG"] = str(file)
    command = [sys.executable, "-m", "uvicorn", "benchmarks.app:app", f"--port={port}", "--no-access-log"]
    command += ["--loop=uvloop", "--http=httptools"]
    with running(command, log=folder / f"{port}.log", ready=lambda: accepts_connections(port), env=variables):
        yield f"http://127.0.0.1:{port}"
