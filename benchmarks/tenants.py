"""1,000 tenants with `policy-sync` and `shared-cache` in one worker: `python -m benchmarks.tenants`.

It needs Linux and `redis-server`. Keycloak would take minutes, so the reference PDP's answers are replayed.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import httpx

from pep_middleware.pdp import ReferencePDP
from tests.conformance.operations.redis_server import RedisServer
from tests.conformance.operations.tenants import worker_with_tenants
from tests.support.loopback import Listener, serving

from .environment import rule
from .measuring import Result, compared

_IDLE_AFTER_SECONDS = 32
_WATCHED_SECONDS = 11  # Longer than the interval of reads and of rechecks.

Answer = tuple[int, str, bytes]


def _pdp() -> ReferencePDP:
    pdp = ReferencePDP({"realm": "tenants", "enabled": True, "accessTokenLifespan": 3600})
    api = pdp.add_resource_server("api", secret="only-for-the-benchmark")
    pdp.add_user("alice", roles=["member"])
    api.set_policy("Members", "role", roles=["member"])
    names = [f"Kind {number}" for number in range(20)]
    for number, name in enumerate(names):
        api.set_resource(name, uris=[f"/{number}/{{id}}"], scopes=["view", "delete"])
    api.set_permission("View", resources=names[:1], scopes=["view"], policies=["Members"])
    return pdp


def _replaying(pdp: ReferencePDP) -> Callable[..., Answer]:
    answers: dict[tuple[str, bytes], Answer] = {}

    def respond(method: str, target: str, headers: Any, body: bytes) -> Answer:
        if (target, body) not in answers:
            request = httpx.Request(method, f"http://pdp{target}", headers=dict(headers), content=body)
            response = pdp.transport.handle_request(request)
            answers[target, body] = (response.status_code, "application/json", response.read())
        return answers[target, body]

    return respond


def _measure(server: Listener, redis: RedisServer, token: str) -> Iterator[Result]:
    config = {
        "realm": "tenants",
        "auth-server-url": server.url,
        "resource": "api",
        "credentials": {"secret": "only-for-the-benchmark"},
        "paths": [rule("/0/{id}", "Kind 0")],
        "policy-sync": {},
        "shared-cache": {"url": redis.url},
    }

    def calls() -> int:
        commands = redis.client.info("commandstats")
        del commands["cmdstat_info"]
        return len(server.seen) + sum(each["calls"] for each in commands.values())

    with worker_with_tenants(config) as serve:
        one = serve([0], "/0/{}", token)
        hundred = serve(range(1, 100), "/0/{}", token)
        thousand = serve(range(100, 1000), "/0/{}", token)
        redis.client.info()
        time.sleep(_IDLE_AFTER_SECONDS)
        while_in_use = calls()
        time.sleep(_WATCHED_SECONDS)
        while_idle = calls() - while_in_use

    at_hundred = (hundred.resident_bytes - one.resident_bytes) / 99 / 1024
    at_thousand = (thousand.resident_bytes - one.resident_bytes) / 999 / 1024
    yield compared("Memory for each tenant at 1,000, against at 100", at_thousand, at_hundred, "KiB", 1.25)
    # The pools have fixed limits, which 100 tenants may not reach.
    yield compared(
        "Threads at 1,000 tenants, against at 100", thousand.threads, hundred.threads, "threads", 3
    )
    case = "Open files at 1,000 tenants, against at 100"
    yield compared(case, thousand.open_files, hundred.open_files, "files", 3)
    case = f"Calls to Keycloak and Redis in {_WATCHED_SECONDS} s, once all tenants are idle"
    yield Result(case, f"{while_idle:,}, after {while_in_use:,} before", while_idle, at_most=0.5)


def main() -> int:
    pdp = _pdp()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(RedisServer(Path(folder))) as redis,
        serving(_replaying(pdp)) as server,
    ):
        redis.start()
        results = list(_measure(server, redis, pdp.token("alice")))
    print(*results, sep="\n")
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
