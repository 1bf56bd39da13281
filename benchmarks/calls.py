"""Calls to Keycloak grow with the tokens in use, and not with the requests. Background calls count too."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import httpx

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .environment import Environment
from .measuring import Result, compared

_SECONDS = 13  # Over one recheck interval, and well between two expiries of a cached grant.
_TOKENS = 20
_serial = itertools.count(1)


class _Traffic:
    """An enforcer whose calls are counted, and the requests that it gets at each turn."""

    def __init__(self, config: dict[str, Any], tokens: list[str]) -> None:
        self.calls: list[str] = []
        self._tokens = tokens
        client = httpx.Client(event_hooks={"request": [self._count]}, trust_env=False)
        self._app = PolicyEnforcerMiddleware(bare_wsgi, config, http_client=client)

    def start(self) -> None:
        time_wsgi(self._app, [("/charts/0", self._tokens[0])])

    def send(self) -> None:
        time_wsgi(self._app, [(f"/charts/{next(_serial)}", token) for token in self._tokens])

    def _count(self, request: httpx.Request) -> None:
        self.calls.append(request.method)


def calls_to_keycloak(environment: Environment) -> Iterator[Result]:
    configs = {
        "default config": environment.charts_config,
        "`policy-sync`": environment.charts_config | {"policy-sync": {}},
    }
    few = environment.tokens[:_TOKENS]
    senders = {"base": few, "requests": few * 10, "tokens": environment.tokens[: 10 * _TOKENS]}
    traffic = {(name, kind): _Traffic(configs[name], senders[kind]) for name in configs for kind in senders}
    for each in traffic.values():
        each.start()
    time.sleep(3)  # For the first copy of the resources.
    for each in traffic.values():
        each.calls.clear()
    end = time.monotonic() + environment.scaled(_SECONDS)
    while time.monotonic() < end:
        for each in traffic.values():
            each.send()
        time.sleep(0.2)
    calls = {key: len(each.calls) for key, each in traffic.items()}

    for name in configs:
        base = calls[name, "base"]
        case = f"Calls to Keycloak, {name}: ten times the"
        yield compared(f"{case} requests", calls[name, "requests"], base, "calls", at_most=1.2)
        yield Result(
            f"{case} tokens", f"{calls[name, 'tokens']:,} calls", calls[name, "tokens"] / base, at_most=11
        )
