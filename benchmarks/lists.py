"""`select` on a list whose items all have different claims, against asking item by item."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator

import httpx

from pep_middleware import AuthorizationContext, PolicyEnforcer

from .environment import Environment
from .measuring import Result, compared, interleaved
from .policy_sync import NO_FURTHER_READS

_PAGE = 600
_ROUND_TRIP = 0.002
_serial = itertools.count()

Filter = Callable[[AuthorizationContext, list[str]], list[str]]


def filtering_a_list(environment: Environment) -> Iterator[Result]:
    token, synced = environment.tokens[0], environment.config | {"policy-sync": NO_FURTHER_READS}
    with PolicyEnforcer(environment.config) as asking, PolicyEnforcer(synced) as deciding:
        remote, local = asking.context_for(token), deciding.context_for(token)
        times = interleaved(
            {
                "each": _timed(_item_by_item, remote, _PAGE),
                "select": _timed(_select, remote, _PAGE),
                "local": _mean_of_ten(_timed(_select, local, _PAGE)),
            },
            rounds=5,
            warm_up=2,
        )
        growth = interleaved(
            {"1000": _mean_of_ten(_timed(_select, local, 1000)), "10000": _timed(_select, local, 10_000)},
            rounds=7,
        )
        asked = interleaved(
            {size: _timed(_select, remote, int(size)) for size in ("1000", "10000")}, 1, warm_up=0
        )
    for name, how, target in (("local", "with policy-sync", 50), ("select", "at Keycloak", 2)):
        what = f"{_PAGE} items asked about one by one at Keycloak, against select {how}"
        yield compared(what, times["each"], times[name], "ms", at_least=target)
    yield _across_a_network(environment)
    for how, found in (("with policy-sync", growth), ("at Keycloak", asked)):
        what = f"select {how}: the time for each item of 10,000, against 1,000"
        yield compared(what, found["10000"] / 10, found["1000"], "us", 1.5)


def _across_a_network(environment: Environment) -> Result:
    """On loopback nothing waits, so parallel calls gain at most the number of cores."""
    with (
        httpx.Client(event_hooks={"request": [lambda _: time.sleep(_ROUND_TRIP)]}, trust_env=False) as client,
        PolicyEnforcer(environment.config, http_client=client) as enforcer,
    ):
        authz = enforcer.context_for(environment.tokens[0])
        contenders = {"each": _timed(_item_by_item, authz, _PAGE), "select": _timed(_select, authz, _PAGE)}
        times = interleaved(contenders, rounds=3)
    what = f"The same, with {_ROUND_TRIP * 1000:g} ms added to each call, as by a network"
    return compared(what, times["each"], times["select"], "ms")


def _select(authz: AuthorizationContext, teams: list[str]) -> list[str]:
    return authz.select(teams, "Notes", "view", claims=lambda team: {"team": team})


def _item_by_item(authz: AuthorizationContext, teams: list[str]) -> list[str]:
    return [team for team in teams if authz.can("Notes", "view", claims={"team": team})]


def _mean_of_ten(timed: Callable[[], float]) -> Callable[[], float]:
    """A median of short runs would leave out the garbage collections that they cause."""
    return lambda: statistics.mean(timed() for _ in range(10))


def _timed(filter: Filter, authz: AuthorizationContext, size: int) -> Callable[[], float]:
    """A function that gives the milliseconds for a list. No item has been seen before, so no cache helps."""

    def run() -> float:
        teams = [f"team {next(_serial)}" for _ in range(size)]
        started = time.perf_counter()
        permitted = filter(authz, teams)
        seconds = time.perf_counter() - started
        if permitted != [team for team in teams if team[-1] in "02468"]:
            raise RuntimeError("the wrong items were permitted")
        return seconds * 1000

    return run
