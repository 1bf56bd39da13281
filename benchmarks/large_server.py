"""How `policy-sync` grows with the resource server, up to 10,000 resources with a permission each."""

import asyncio
import gc
import itertools
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from pep_middleware.client import AuthzClient, Resource
from pep_middleware.config.loading import load
from pep_middleware.enforcer.components import Components
from pep_middleware.enforcer.hooks.options import Options
from pep_middleware.enforcer.policy_sync.sync import Sync
from pep_middleware.runtime.flows import run
from tests.support.realms import policy, resource

from .calling import time_wsgi
from .environment import CLIENT, REALM, Environment
from .measuring import Result, compared, interleaved
from .policy_sync import NO_FURTHER_READS, synced_middleware

_BATCH = 50  # Keycloak's import slows down as its transaction grows.


def large_server(environment: Environment) -> Iterator[Result]:
    """Adds to the realm, so it runs last."""
    config = {key: value for key, value in environment.config.items() if key != "paths"}
    config["policy-sync"] = NO_FURTHER_READS
    _add(environment, range(100))
    small = _uncached_decisions(config, 100, environment.tokens)
    _add(environment, range(100, 1000))
    cpu_for_fewer, wall_for_fewer, held_for_fewer, _ = (
        each / 1000 for each in _in_a_new_process(_cost, config)
    )
    _add(environment, range(1000, 10_000))
    times = interleaved(
        {"large": _uncached_decisions(config, 10_000, environment.tokens), "small": small}, 15
    )
    cpu, wall, held, peak = _in_a_new_process(_cost, config)
    first, later = _in_a_new_process(_stalls, config)

    def result(what: str, ours: float, peer: float, unit: str, at_most: float | None) -> Result:
        return compared(f"policy-sync with 10,000 resources: {what}", ours, peer, unit, at_most)

    yield result("an uncached decision, against 100", times["large"], times["small"], "us", 1.5)
    yield result("a read's CPU time for each, against 1,000", cpu * 100, cpu_for_fewer * 1e6, "us", 1.5)
    yield result("the same with Keycloak's time", wall * 100, wall_for_fewer * 1e6, "us", None)
    yield result("memory held for each, against 1,000", held / 10_000, held_for_fewer, "bytes", 1.5)
    yield result("peak memory, against the limit", peak / 2**20, 50, "MiB", 1)
    yield result(
        "the event loop's longest stall while a change is read, against the limit", later, 50, "ms", 1
    )
    yield result("the same for a worker's first read", first, 50, "ms", None)


def _add(environment: Environment, numbers: range) -> None:
    keycloak = environment.keycloak
    (client,) = keycloak.admin("GET", f"{REALM}/clients", params={"clientId": CLIENT}).json()
    for start in numbers[::_BATCH]:
        names = {f"Area {number}": f"/area{number}/{{id}}" for number in range(start, start + _BATCH)}
        settings = {
            "allowRemoteResourceManagement": True,
            "resources": [resource(name, "view", uris=[uri]) for name, uri in names.items()],
            "policies": [
                policy(
                    f"View {name}", "scope", resources=[name], scopes=["view"], applyPolicies=["Members here"]
                )
                for name in names
            ],
        }
        keycloak.admin("POST", f"{REALM}/clients/{client['id']}/authz/resource-server/import", json=settings)


def _uncached_decisions(config: dict[str, Any], size: int, tokens: list[str]) -> Callable[[], float]:
    """Known tokens on resources from all over the server. No pair of them repeats while it is cached."""
    app, numbers = synced_middleware(config, "/area0/1", tokens[0]), itertools.count()

    def request(number: int) -> tuple[str, str]:
        turn, user = divmod(number, len(tokens))
        return f"/area{(user * 19 + turn) % size}/{number}", tokens[user]

    return lambda: time_wsgi(app, [request(next(numbers)) for _ in range(1000)])


def _in_a_new_process(measure: Callable[[dict[str, Any]], Any], config: dict[str, Any]) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, config).result()


def _new_sync(config: dict[str, Any]) -> Sync:
    sync = Components(load(config), Options(), on_stale=lambda: None).sync
    assert sync is not None
    return sync


def _read(sync: Sync) -> None:
    sync.refresher.due = 0
    run(sync.catch_up())
    if sync.refresher.failures or sync.copy.policies is None:
        raise RuntimeError(f"the policies were not read: {sync.refresher.last_failure}")


def _read_a_change(sync: Sync, config: dict[str, Any]) -> None:
    with AuthzClient(config) as client:
        created = client.create_resource(Resource(f"New {time.time()}"))
    _read(sync)
    if created.id not in sync.copy.snapshot.resources:
        raise RuntimeError("the change was not read")


def _cost(config: dict[str, Any]) -> tuple[float, float, int, int]:
    """The CPU and wall seconds of a read that finds no change, the bytes held, and their peak at a change."""
    sync = _new_sync(config)
    run(sync.realm.protection_token())
    tracemalloc.start()
    _read(sync)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    _read_a_change(sync, config)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    cpu, wall = time.process_time(), time.perf_counter()
    _read(sync)
    return time.process_time() - cpu, time.perf_counter() - wall, held, peak


def _stalls(config: dict[str, Any]) -> tuple[float, float]:
    """The longest, in milliseconds, during a first read and during a later one."""

    async def longest_stall(work: Callable[[], None]) -> float:
        reading, longest = asyncio.ensure_future(asyncio.to_thread(work)), 0.0
        while not reading.done():
            started = time.perf_counter()
            await asyncio.sleep(0.001)
            longest = max(longest, time.perf_counter() - started - 0.001)
        await reading
        return longest * 1000

    sync = _new_sync(config)
    first = asyncio.run(longest_stall(lambda: _read(sync)))
    return first, asyncio.run(longest_stall(lambda: _read_a_change(sync, config)))
