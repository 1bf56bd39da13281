"""Requests a second under wrk, beside the Java enforcer and the unprotected app."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from tests.conformance.java_enforcer import serve_java_enforcer
from tests.support.processes import accepts_connections, free_port, running

from .environment import PATH, PRIVATE_FILE, Environment, rule
from .measuring import Result, compared, interleaved

# A grant is cached for five seconds, so a round of that length pays for each token once, as steady load does.
_SECONDS = 5
_JAVA_SECONDS = 3
_JIT_SECONDS = 25  # Until Keycloak's and the Java enforcer's hot code is compiled.

_PATHS = [rule("/albums/*"), rule("/charts/{id}", "Charts"), rule("/files/{id}", "Files")]


class _Wrk:
    """Sends the users' tokens in turn. A URL that ends with a slash gets a random number in each request."""

    def __init__(self, environment: Environment, folder: Path) -> None:
        if shutil.which("wrk") is None:
            raise RuntimeError("wrk is not installed; on Debian: apt-get install wrk")
        self._environment = environment
        self._file = folder / "tokens"
        self._seeds = itertools.count(1)

    def rate(self, url: str, seconds: int, *, connections: int = 50, users: int = 500) -> float:
        """Requests a second. Raises unless each was answered with 200."""
        self._file.write_text("\n".join(self._environment.tokens[:users]))
        script = Path(__file__).with_name("tokens.lua")
        if self._environment.is_quick:
            seconds = 2
            connections = min(connections, 5)
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"-s{script}", url]
        output = subprocess.check_output([*command, "--", self._file, str(next(self._seeds))], text=True)
        requests, microseconds, failed = map(int, output.splitlines()[-1].split())
        if failed or not requests:
            raise RuntimeError(f"{url}: {failed} of {requests} requests were not answered 200")
        return requests / microseconds * 1e6


def under_load(environment: Environment) -> Iterator[Result]:
    config = environment.config | {"paths": _PATHS}
    with (
        tempfile.TemporaryDirectory() as folder,
        serve_java_enforcer(config) as java,
        _uvicorn(config) as default,
        _uvicorn(None) as bare,
    ):
        wrk = _Wrk(environment, Path(folder))
        for url in (java, default):
            _check_refusals(url, environment.tokens[0])
        wrk.rate(f"{java}/charts/", _JIT_SECONDS)
        wrk.rate(f"{default}/files/", 2 * _SECONDS)

        def with_policy_sync() -> float:
            # A new process for each round, or its rechecks would go on while the others are measured.
            with _uvicorn(config | {"policy-sync": {}}) as url:
                _check_refusals(url, environment.tokens[0])
                wrk.rate(f"{url}/charts/", 2)
                return wrk.rate(f"{url}/charts/", _SECONDS)

        main = {
            "bare": lambda: wrk.rate(f"{bare}/charts/", _SECONDS),
            "default": lambda: wrk.rate(f"{default}/charts/", _SECONDS),
            "java": lambda: wrk.rate(f"{java}/charts/", _JAVA_SECONDS),
            "policy-sync": with_policy_sync,
        }
        others = {
            "single": lambda: wrk.rate(f"{default}/charts/", _SECONDS, connections=1),
            "java single": lambda: wrk.rate(f"{java}/charts/", _JAVA_SECONDS, connections=1),
            "files": lambda: wrk.rate(f"{default}/files/", _SECONDS),
            "java files": lambda: wrk.rate(f"{java}/files/", _JAVA_SECONDS),
            "repeats": lambda: wrk.rate(default + PATH, _SECONDS, users=50),
            "java repeats": lambda: wrk.rate(java + PATH, _JAVA_SECONDS, users=50),
        }
        rates = interleaved(main, environment.scaled(5), warm_up=0)
        rates |= interleaved(others, environment.scaled(3), warm_up=0)
    return _rows(rates)


def _rows(rates: dict[str, float]) -> Iterator[Result]:
    yield Result("New URLs: the unprotected app", f"{rates['bare']:,.0f} requests/s")
    yield Result("New URLs: the Java enforcer", f"{rates['java']:,.0f} requests/s")
    for name, config, share in (("default", "default config", 0.6), ("policy-sync", "`policy-sync`", 0.75)):
        rate = rates[name]
        case = f"New URLs: {config}, against"
        yield Result(
            f"{case} the Java enforcer", f"{rate:,.0f} requests/s", rate / rates["java"], at_least=20
        )
        yield Result(f"{case} the unprotected app", "", rate / rates["bare"], at_least=share)
    for name, case, target in (
        ("single", "New URLs, one request at a time", 10),
        ("files", "New URLs, where some records have resources of their own", 3),
        ("repeats", "One URL again and again", 10),
    ):
        what = f"{case}: default config, against the Java enforcer"
        yield compared(what, rates[name], rates[f"java {name}"], "requests/s", at_least=target)


def _check_refusals(url: str, token: str) -> None:
    """A server that admitted everything would win."""
    with httpx.Client(base_url=url, timeout=30, trust_env=False) as client:
        anonymous = client.get("/charts/1")
        private = client.get(PRIVATE_FILE, headers={"Authorization": f"Bearer {token}"})
    if anonymous.status_code not in (401, 403) or private.status_code != 403:
        raise RuntimeError(f"{url}: expected refusals, got {anonymous.status_code} and {private.status_code}")


@contextmanager
def _uvicorn(config: dict[str, Any] | None) -> Iterator[str]:
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.app:app", f"--port={port}", "--no-access-log"]
    command += ["--loop=uvloop", "--http=httptools"]
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"ENFORCER_CONFIG": ""}
        if config is not None:
            file = Path(folder, "keycloak.json")
            file.write_text(json.dumps(config))
            variables["ENFORCER_CONFIG"] = str(file)
        with running(
            command, log=Path(folder, "log"), ready=lambda: accepts_connections(port), env=variables
        ):
            yield f"http://127.0.0.1:{port}"
