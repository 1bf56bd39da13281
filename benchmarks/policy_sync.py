"""What `policy-sync` adds to a request, and how it grows with the resource server."""

import asyncio
import gc
import itertools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import httpx

from pep_middleware import asgi, authorization_context, wsgi
from pep_middleware.config.loading import load
from pep_middleware.enforcer.components import Components
from pep_middleware.enforcer.options import Options
from pep_middleware.runtime.flows import run
from tests.support.realms import policy, resource

from .calling import bare_asgi, bare_wsgi, time_asgi, time_wsgi
from .environment import CLIENT, REALM, Environment
from .in_process import jwt_decoding, peer_middleware
from .measuring import Result, compared, interleaved, paired

_ROUNDS = 15
_NO_FURTHER_READS = {"interval": 10**9, "max-age": -1, "verify": False}
_serial = itertools.count(1_000_001)


def local_requests(environment: Environment) -> Iterator[Result]:
    config, tokens = environment.charts_config | {"policy-sync": {}}, environment.tokens
    with asyncio.Runner() as runner:
        peer, ours_wsgi = peer_middleware(environment), _synced(config, "/charts/1", tokens[0])
        ours_asgi = _synced(config, "/charts/1", tokens[0], runner)

        def traffic(count: int = 5000) -> list[tuple[str, str]]:
            return [(f"/charts/{next(_serial)}", tokens[number % len(tokens)]) for number in range(count)]

        times = interleaved(
            {
                "bare ASGI": lambda: time_asgi(runner, bare_asgi, traffic()),
                "bare WSGI": lambda: time_wsgi(bare_wsgi, traffic()),
                "peer": lambda: time_asgi(runner, peer, traffic(500)),
                "ASGI": lambda: time_asgi(runner, ours_asgi, traffic()),
                "WSGI": lambda: time_wsgi(ours_wsgi, traffic()),
            },
            _ROUNDS,
        )
    for kind in ("ASGI", "WSGI"):
        what = f"policy-sync: time added ({kind}, known token, new URL), against fastapi-keycloak-middleware"
        yield compared(
            what, times[kind] - times[f"bare {kind}"], times["peer"] - times["bare ASGI"], "us", 1 / 15
        )

    alike = [environment.client.obtain_token("user0", "user0").access_token for _ in range(300)]
    for case, unseen, target in (("like", alike, 1.5), ("unlike", tokens[1:301], None)):

        def whole_request(unseen: list[str] = unseen) -> float:
            app = _synced(config | {"policy-sync": _NO_FURTHER_READS}, "/charts/1", tokens[0])
            return time_wsgi(app, [(f"/charts/{next(_serial)}", token) for token in unseen])

        ours, bare = paired(whole_request, jwt_decoding(environment, unseen), rounds=41)
        what = f"policy-sync: a request with an unseen token that is {case} earlier ones, against jwt.decode"
        yield compared(what, ours, bare, "us", target)


def large_server(environment: Environment) -> Iterator[Result]:
    """Adds resources and permissions to the realm, so it runs last."""
    config = {key: value for key, value in environment.config.items() if key != "paths"}
    config["policy-sync"] = _NO_FURTHER_READS
    deciding, reading, grow = {}, {}, _growing(environment)
    for size in (100, 1000, 10_000):
        grow(size)
        deciding[size] = _uncached_decisions(config, size, environment.tokens)
        reading[size] = min(_first_read(config)[1] for _ in range(2)) / size * 1e6
    times = interleaved({"large": deciding[10_000], "small": deciding[100]}, _ROUNDS)
    deciding.clear()
    what = "policy-sync with 10,000 resources and permissions"
    yield compared(f"{what}: an uncached decision, against 100", times["large"], times["small"], "us", 1.5)
    yield compared(
        f"{what}: the first two reads for each, against 1,000", reading[10_000], reading[1000], "us", 1.5
    )
    stall = asyncio.run(_longest_stall(config))
    yield compared(
        f"{what}: the event loop's longest stall during the reads, against the limit", stall, 50, "ms", 1
    )
    held, peak = _memory(config, lambda: grow(10_001))
    yield compared(f"{what}: memory held, against the limit", held, 50, "MiB", 1)
    yield compared(f"{what}: peak memory while a change is read, against the limit", peak, 50, "MiB", 1)


def _synced(config: dict[str, Any], path: str, token: str, runner: asyncio.Runner | None = None) -> Any:
    """A middleware that decides locally by now. It is for ASGI if a `runner` is given."""
    sources = []

    def wsgi_app(environ: Any, start_response: Any) -> list[bytes]:
        sources.append(authorization_context(environ).decision.source)
        return bare_wsgi(environ, start_response)

    async def asgi_app(scope: Any, receive: Any, send: Any) -> None:
        sources.append(authorization_context(scope).decision.source)
        await bare_asgi(scope, receive, send)

    app: Any = (
        asgi.PolicyEnforcerMiddleware(asgi_app, config)
        if runner
        else wsgi.PolicyEnforcerMiddleware(wsgi_app, config)
    )
    deadline = time.monotonic() + 120
    while sources[-1:] != ["local"]:
        if time.monotonic() > deadline:
            raise RuntimeError("policy-sync decides nothing locally")
        time_asgi(runner, app, [(path, token)]) if runner else time_wsgi(app, [(path, token)])
        time.sleep(0.02)
    app.app = bare_asgi if runner else bare_wsgi
    return app


def _uncached_decisions(config: dict[str, Any], size: int, tokens: list[str]) -> Callable[[], float]:
    """Known tokens on resources from all over the server. No pair of them repeats while it is cached."""
    app, numbers = _synced(config, "/area0/1", tokens[0]), itertools.count()

    def request(number: int) -> tuple[str, str]:
        return f"/area{(number * 97 + number // len(tokens)) % size}/{next(_serial)}", tokens[
            number % len(tokens)
        ]

    return lambda: time_wsgi(app, [request(next(numbers)) for _ in range(1000)])


def _first_read(config: dict[str, Any]) -> tuple[Components, float]:
    components, started = Components(load(config), Options(), on_stale=lambda: None), time.perf_counter()
    assert components.sync is not None
    run(components.sync.catch_up())
    if components.sync.copy.policies is None:
        raise RuntimeError(f"the settings were not read: {components.sync.refresher.last_failure}")
    return components, time.perf_counter() - started


def _memory(config: dict[str, Any], change: Callable[[], None]) -> tuple[float, float]:
    gc.collect()
    tracemalloc.start()
    try:
        sync = _first_read(config)[0].sync
        assert sync is not None
        gc.collect()
        held, before = tracemalloc.get_traced_memory()[0], sync.copy.snapshot
        change()
        sync.refresher.due = 0
        run(sync.catch_up())
        if sync.copy.snapshot is before:
            raise RuntimeError("the change was not read")
        return held / 2**20, tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


async def _longest_stall(config: dict[str, Any]) -> float:
    """In milliseconds, from the request that starts the sync until the copy is in use."""
    app = asgi.PolicyEnforcerMiddleware(
        bare_asgi, config | {"paths": [{"path": "/open", "enforcement-mode": "DISABLED"}]}
    )
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://app") as client:
        await client.get("/open")
        gc.collect()
        sync, longest = app._enforcer._source.components.sync, 0.0
        while sync.refresher.read_at < 0 and not sync.refresher.failures:
            started = time.perf_counter()
            await asyncio.sleep(0.001)
            longest = max(longest, time.perf_counter() - started - 0.001)
    if sync.refresher.failures:
        raise RuntimeError(sync.refresher.last_failure)
    return longest * 1000


def _growing(environment: Environment) -> Callable[[int], None]:
    """A function that adds resources, each with a permission of its own, until there are that many."""
    keycloak, count = environment.keycloak, 0
    (client,) = keycloak.admin("GET", f"{REALM}/clients", params={"clientId": CLIENT}).json()
    path = f"{REALM}/clients/{client['id']}/authz/resource-server/import"

    def add(numbers: range) -> None:
        resources = [resource(f"Area {n}", "view", uris=[f"/area{n}/{{id}}"]) for n in numbers]
        permissions = [
            policy(
                f"View area {n}",
                "scope",
                resources=[f"Area {n}"],
                scopes=["view"],
                applyPolicies=["Members here"],
            )
            for n in numbers
        ]
        keycloak.admin(
            "POST",
            path,
            json={"allowRemoteResourceManagement": True, "resources": resources, "policies": permissions},
        )

    def grow(size: int) -> None:
        nonlocal count
        # In small batches, because Keycloak's import slows down as its transaction grows.
        for start in range(count, size, 100):
            add(range(start, min(start + 100, size)))
        count = size

    return grow
