"""The cost of a request as the config's paths grow."""

import itertools
from collections.abc import Callable, Iterator

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .environment import Environment, rule
from .measuring import Result, compared, interleaved

_AREAS_IN_USE = 100
_serial = itertools.count()


def many_paths(environment: Environment) -> Iterator[Result]:
    rpt = environment.new_rpt()

    def contender(keys: dict[str, str], pattern: str, count: int) -> Callable[[], float]:
        paths = [rule(pattern.format(number)) for number in range(count)]
        app = PolicyEnforcerMiddleware(bare_wsgi, environment.config | keys | {"paths": paths})
        # From 1, because a multiple of 100 may be a date, and such a path is judged in several spellings.
        areas = range(1, count, count // _AREAS_IN_USE)
        return lambda: time_wsgi(app, [(f"/area{area}/{next(_serial)}", rpt) for area in [*areas] * 10])

    size = environment.scaled(1000)
    for kind, keys, pattern in (
        ("wildcard paths", {}, "/area{}/*"),
        ("AM patterns", {"pattern-syntax": "AM"}, "http*://*.example.org/area{}/-*-"),
    ):
        contenders = {"many": contender(keys, pattern, 10 * size), "few": contender(keys, pattern, size)}
        times = interleaved(contenders, environment.scaled(15))
        what = f"A new URL among {10 * size:,} {kind}, against {size:,}"
        yield compared(what, times["many"], times["few"], "µs", at_most=1.5)
