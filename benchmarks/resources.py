"""How `policy-sync` grows with the resource server, whose resources have a permission each."""

import gc
import itertools
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from pep_middleware import authorization_context
from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.support.realms import policy, resource

from .calling import bare_wsgi, time_wsgi
from .environment import CLIENT, NO_FURTHER_READS, REALM, Environment
from .measuring import Result, compared, interleaved

_BATCH = 50  # Keycloak's import slows down as its transaction grows.
_USERS = 20


def many_resources(environment: Environment) -> Iterator[Result]:
    config = {key: value for key, value in environment.config.items() if key != "paths"}
    config["policy-sync"] = NO_FURTHER_READS
    tokens = environment.tokens[:_USERS]
    few = environment.scaled(300)
    many = 10 * few

    _add(environment, range(few))
    among_few = _uncached_decisions(config, few, tokens)
    cpu_for_few, bytes_for_few = _cost_in_a_new_process(config, tokens[0])
    _add(environment, range(few, many))
    among_many = _uncached_decisions(config, many, tokens)
    times = interleaved({"many": among_many, "few": among_few}, environment.scaled(15))
    cpu, held = _cost_in_a_new_process(config, tokens[0])

    case = f"`policy-sync` with {many:,} resources, against {few:,}"
    yield compared(f"{case}: a decision that is not cached", times["many"], times["few"], "µs", at_most=1.5)
    yield compared(f"{case}: CPU time until the first local decision", cpu, cpu_for_few, "s", at_most=15)
    yield compared(f"{case}: memory held", held / 2**20, bytes_for_few / 2**20, "MiB", at_most=15)


def _add(environment: Environment, numbers: range) -> None:
    keycloak = environment.keycloak
    (client,) = keycloak.admin("GET", f"{REALM}/clients", params={"clientId": CLIENT}).json()
    for start in range(0, len(numbers), _BATCH):
        names = {f"Area {number}": f"/area{number}/{{id}}" for number in numbers[start : start + _BATCH]}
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


def _deciding_locally(config: dict[str, Any], token: str) -> PolicyEnforcerMiddleware:
    """A middleware that has read its copy. From then on, its app fails unless the decision is local."""
    sources: list[str] = []

    def app(environ: Any, start_response: Any) -> list[bytes]:
        source = authorization_context(environ).decision.source
        if "local" not in sources:
            sources.append(source)
        elif source != "local":
            raise RuntimeError(f"a decision came from the {source}")
        return bare_wsgi(environ, start_response)

    middleware = PolicyEnforcerMiddleware(app, config)
    deadline = time.monotonic() + 120
    while "local" not in sources:
        if time.monotonic() > deadline:
            raise RuntimeError("policy-sync decides nothing locally")
        time_wsgi(middleware, [("/area0/1", token)])
        time.sleep(0.1)
    return middleware


def _uncached_decisions(config: dict[str, Any], size: int, tokens: list[str]) -> Callable[[], float]:
    """Known tokens on resources from all over the server. No pair of them repeats."""
    app = _deciding_locally(config, tokens[0])
    numbers = itertools.count()

    def request(number: int) -> tuple[str, str]:
        turn, user = divmod(number, len(tokens))
        return f"/area{(user * size // len(tokens) + turn) % size}/{number}", tokens[user]

    return lambda: time_wsgi(app, [request(next(numbers)) for _ in range(300)])


def _cost_in_a_new_process(config: dict[str, Any], token: str) -> tuple[float, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, config, token).result()


def _cost(config: dict[str, Any], token: str) -> tuple[float, int]:
    """The CPU seconds until a new middleware decides locally, and the bytes that it then holds."""
    started = time.process_time()
    _deciding_locally(config, token)
    seconds = time.process_time() - started
    tracemalloc.start()
    middleware = _deciding_locally(config, token)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    del middleware
    return seconds, held
