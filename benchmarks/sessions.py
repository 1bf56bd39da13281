"""The time that the middleware adds to a browser's request, whose token is in the session cookie."""

import asyncio
import itertools
import logging
from collections.abc import Iterator
from typing import Any

import httpx

from pep_middleware import asgi, wsgi
from tests.support.visitor import Visitor

from .calling import bare_asgi, bare_wsgi, time_asgi, time_wsgi
from .environment import APP, PATH, USERS, Environment
from .in_process import peer_middleware
from .measuring import Result, compared, interleaved

_serial = itertools.count()


def session_requests(environment: Environment) -> Iterator[Result]:
    config = environment.config | {"sign-in": {"base-url": APP, "secret": "a secret for the benchmark alone"}}
    logging.getLogger("pep_middleware").setLevel(logging.WARNING)  # Or each sign-in would print two lines.
    peer, ours_wsgi = peer_middleware(environment), wsgi.PolicyEnforcerMiddleware(bare_wsgi, config)
    ours_asgi = asgi.PolicyEnforcerMiddleware(bare_asgi, config)
    cookies = [_cookie_of(user, ours_wsgi) for user in USERS[:10]]

    def traffic() -> list[tuple[str, str]]:
        """Each request also has a cookie of the app's that never repeats, as an analytics script sets."""
        return [(PATH, f"theme=dark; {cookies[number % 10]}; seen={next(_serial)}") for number in range(5000)]

    def after_warming(run: Any, *arguments: Any) -> float:
        run(*arguments, traffic()[:10])  # Keycloak is asked here, if the decisions have expired.
        return float(run(*arguments, traffic()))

    with asyncio.Runner() as runner:
        times = interleaved(
            {
                "bare ASGI": lambda: time_asgi(runner, bare_asgi, traffic()),
                "bare WSGI": lambda: time_wsgi(bare_wsgi, traffic()),
                "peer": lambda: time_asgi(runner, peer, [(PATH, environment.tokens[0])] * 500),
                "ASGI": lambda: after_warming(time_asgi, runner, ours_asgi),
                "WSGI": lambda: after_warming(time_wsgi, ours_wsgi),
            },
            rounds=15,
        )
    for kind in ("ASGI", "WSGI"):
        what = f"Time added ({kind}, cookie of {len(cookies[0])} bytes), against fastapi-keycloak-middleware"
        yield compared(
            what, times[kind] - times[f"bare {kind}"], times["peer"] - times["bare ASGI"], "us", 1 / 10
        )


def _cookie_of(user: str, app: Any) -> str:
    with httpx.HTTPTransport() as keycloak:
        ends = {True: httpx.WSGITransport(app), False: keycloak}
        visitor = Visitor(
            httpx.MockTransport(lambda call: ends[str(call.url).startswith(APP)].handle_request(call))
        )
        visitor.sign_in(APP + PATH, user).raise_for_status()
    return visitor.header_for(APP)
