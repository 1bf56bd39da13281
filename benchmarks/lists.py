"""The cost of `select` as a list grows. Its items all have different claims, so no cache helps."""

import functools
import itertools
import statistics
import time
from collections.abc import Iterator

from pep_middleware import AuthorizationContext, PolicyEnforcer

from .environment import NO_FURTHER_READS, Environment
from .measuring import Result, compared, interleaved

_serial = itertools.count()


def filtering_a_list(environment: Environment) -> Iterator[Result]:
    for name, keys, items in (
        ("default config", {}, 100),
        ("`policy-sync`", {"policy-sync": NO_FURTHER_READS}, 1000),
    ):
        size = environment.scaled(items)
        with PolicyEnforcer(environment.config | keys) as enforcer:
            authz = enforcer.context_for(environment.tokens[0])
            contenders = {
                "long": functools.partial(_millis, authz, 10 * size),
                "short": functools.partial(_mean_of_ten, authz, size),
            }
            times = interleaved(contenders, environment.scaled(5))
        what = f"`select` among {10 * size:,} items, against {size:,}: {name}"
        yield compared(what, times["long"], times["short"], "ms", at_most=15)


def _mean_of_ten(authz: AuthorizationContext, size: int) -> float:
    """A median of short runs would leave out the garbage collections that they cause."""
    return statistics.mean(_millis(authz, size) for _ in range(10))


def _millis(authz: AuthorizationContext, size: int) -> float:
    teams = [f"team {next(_serial)}" for _ in range(size)]
    started = time.perf_counter()
    permitted = authz.select(teams, "Notes", "view", claims=lambda team: {"team": team})
    seconds = time.perf_counter() - started
    if permitted != [team for team in teams if team[-1] in "02468"]:
        raise RuntimeError("the wrong items were permitted")
    return seconds * 1000
