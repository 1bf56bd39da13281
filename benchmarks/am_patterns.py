"""The cost of a request as the number of AM patterns grows."""

from collections.abc import Callable, Iterator

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .environment import Environment, rule
from .measuring import Result, compared, interleaved


def many_am_patterns(environment: Environment) -> Iterator[Result]:
    rpt = environment.new_rpt()

    def contender(count: int) -> Callable[[], float]:
        paths = [rule(f"http*://*.example.org/area{number}/-*-/photos") for number in range(count)]
        app = PolicyEnforcerMiddleware(
            bare_wsgi, environment.config | {"pattern-syntax": "AM", "paths": paths}
        )
        requests = [(f"/area{number * 37 % count}/{number}/photos", rpt) for number in range(500)]
        return lambda: time_wsgi(app, requests)

    times = interleaved({"many": contender(10_000), "few": contender(10)}, rounds=15)
    yield compared("A request among 10,000 AM patterns, against 10", times["many"], times["few"], "us", 2)
