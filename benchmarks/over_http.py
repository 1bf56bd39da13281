"""Requests a second under wrk, with ordinary access tokens, beside the Java enforcer."""

import functools
import itertools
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

import httpx

from tests.conformance.java_enforcer import serve_java_enforcer
from tests.support.processes import accepts_connections, free_port, running

from .environment import PATH, Environment
from .measuring import Result, compared, interleaved, paired

_SECONDS = 3
_ROUNDS = 5
_JIT_SECONDS = 30  # Until Keycloak's and the Java enforcer's hot code is compiled.

_seeds = itertools.count(1)

Load = Callable[[str, float], float]
"""From a server's URL and a number of seconds to the requests that it served in each."""


def new_urls_under_load(environment: Environment) -> Iterator[Result]:
    """The main case: 500 users ask about a million records, so hardly a request repeats."""
    config = environment.charts_config
    with _serving(config, environment.tokens, default=config, synced=config | {"policy-sync": {}}) as (
        urls,
        load,
    ):
        many, one = load("/charts/", 50), load("/charts/", 1)
        for name in ("java", "default"):
            many(urls[name], _JIT_SECONDS)
        many(urls["synced"], _SECONDS)
        calls_before = _calls(urls["synced"])
        rates, single = _compare(many, urls), _compare(one, urls)
        ours, bare = _paired(many, urls["synced"], urls["bare"])
        calls = _calls(urls["synced"]) - calls_before
    case = "New URLs, 50 in flight"
    yield compared(f"{case}: by default, against the Java enforcer", rates["default"], rates["java"], "/s")
    yield compared(
        f"{case}: policy-sync, against the Java enforcer", rates["synced"], rates["java"], "/s", at_least=20
    )
    yield compared(f"{case}: policy-sync, against no middleware", ours, bare, "/s", at_least=0.8)
    case, java = "New URLs, one at a time", 1000 / single["java"]
    yield compared(f"{case}: by default, against the Java enforcer", 1000 / single["default"], java, "ms")
    yield compared(
        f"{case}: policy-sync, against the Java enforcer", 1000 / single["synced"], java, "ms", 1 / 15
    )
    yield Result(
        "Calls to Keycloak that those requests made with policy-sync", f"{calls}", calls, at_most=0.5
    )


def repeats_under_load(environment: Environment) -> Iterator[Result]:
    """The best case: 50 users repeat one request."""
    config = environment.config
    uncached = config | {"decision-cache": {"lifespan": 0}}
    with _serving(config, environment.tokens[:50], ours=config, uncached=uncached) as (urls, load):
        many, one = load(PATH, 50), load(PATH, 1)
        for name in ("java", "uncached"):
            many(urls[name], _JIT_SECONDS / 2)
        rates = _compare(many, urls)
        ours, bare = _paired(many, urls["ours"], urls["bare"])
        single = _compare(one, {name: urls[name] for name in ("uncached", "java")})
    yield compared(
        "Repeats: by default, against the Java enforcer", rates["ours"], rates["java"], "/s", at_least=10
    )
    yield compared("Repeats: by default, against no middleware", ours, bare, "/s", at_least=0.9)
    case = "Repeats with the decision cache off, against the Java enforcer"
    yield compared(f"{case}: 50 in flight", rates["uncached"], rates["java"], "/s", at_least=1)
    yield compared(
        f"{case}: one at a time", 1000 / single["uncached"], 1000 / single["java"], "ms", at_most=1
    )


@contextmanager
def _serving(
    for_java: dict[str, Any], tokens: list[str], **configs: dict[str, Any]
) -> Iterator[tuple[dict[str, str], Callable[[str, int], Load]]]:
    """Yield each contender's URL, and a function from a path and a number of connections to a `Load`."""
    if shutil.which("wrk") is None:
        raise RuntimeError("wrk is not installed; on Debian: apt-get install wrk")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "tokens").write_text("\n".join(tokens))
        urls = {
            name: stack.enter_context(_uvicorn(folder, config))
            for name, config in (configs | {"bare": None}).items()
        }
        urls["java"] = stack.enter_context(serve_java_enforcer(for_java))
        yield urls, lambda path, connections: functools.partial(_wrk, path, folder / "tokens", connections)


def _compare(load: Load, urls: dict[str, str]) -> dict[str, float]:
    return interleaved(
        {name: functools.partial(load, url, _SECONDS) for name, url in urls.items() if name != "bare"},
        _ROUNDS,
        warm_up=0,
    )


def _paired(load: Load, ours: str, peer: str) -> tuple[float, float]:
    """For rates that are close: the machine's speed changes by more than they differ within seconds."""
    return paired(lambda: load(ours, 1), lambda: load(peer, 1), rounds=21)


def _calls(url: str) -> int:
    return int(httpx.get(f"{url}/calls").text)


def _wrk(path: str, tokens: Path, connections: int, url: str, seconds: float) -> float:
    """A path that ends with a slash gets a new number for each request."""
    script = Path(__file__).with_name("tokens.lua")
    command = [
        "wrk",
        "-t1",
        f"-c{connections}",
        f"-d{seconds:.0f}s",
        "--timeout=10s",
        f"-s{script}",
        url + path,
    ]
    seed = str(next(_seeds))
    output = subprocess.run([*command, "--", tokens, seed], capture_output=True, text=True, check=True).stdout
    requests, microseconds, failed = map(int, output.splitlines()[-1].split())
    if failed or not requests:
        raise RuntimeError(f"{url}: {failed} of {requests} requests were not answered 200")
    return requests / microseconds * 1e6


@contextmanager
def _uvicorn(folder: Path, config: dict[str, Any] | None) -> Iterator[str]:
    port, variables = free_port(), dict(os.environ)
    if config is not None:
        file = folder / f"{port}.json"
        counter = {"path": "/calls", "enforcement-mode": "DISABLED"}
        file.write_text(json.dumps(config | {"paths": [*config["paths"], counter]}))
        variables["ENFORCER_CONFIG"] = str(file)
    command = [sys.executable, "-m", "uvicorn", "benchmarks.app:app", f"--port={port}", "--no-access-log"]
    command += ["--loop=uvloop", "--http=httptools"]
    with running(command, log=folder / f"{port}.log", ready=lambda: accepts_connections(port), env=variables):
        yield f"http://127.0.0.1:{port}"
