"""The time that the middleware adds to a request that repeats, beside fastapi-keycloak-middleware."""

import asyncio
from collections.abc import Iterator

from fastapi_keycloak_middleware import KeycloakConfiguration, KeycloakMiddleware

from pep_middleware import asgi, wsgi

from .calling import bare_asgi, bare_wsgi, time_asgi, time_wsgi
from .environment import CLIENT, PATH, REALM, SECRET, Environment
from .measuring import Result, interleaved


def repeated_requests(environment: Environment) -> Iterator[Result]:
    settings = KeycloakConfiguration(
        url=environment.keycloak.url + "/", realm=REALM, client_id=CLIENT, client_secret=SECRET
    )
    peer = KeycloakMiddleware(bare_asgi, keycloak_configuration=settings)
    ours_asgi = asgi.PolicyEnforcerMiddleware(bare_asgi, environment.config)
    ours_wsgi = wsgi.PolicyEnforcerMiddleware(bare_wsgi, environment.config)
    requests = [(PATH, environment.tokens[0])] * 3000
    with asyncio.Runner() as runner:
        contenders = {
            "bare ASGI": lambda: time_asgi(runner, bare_asgi, requests),
            "bare WSGI": lambda: time_wsgi(bare_wsgi, requests),
            "peer": lambda: time_asgi(runner, peer, requests[:300]),
            "ASGI": lambda: time_asgi(runner, ours_asgi, requests),
            "WSGI": lambda: time_wsgi(ours_wsgi, requests),
        }
        times = interleaved(contenders, environment.scaled(15))
    by_peer = times["peer"] - times["bare ASGI"]
    case = "Time added to a repeated request"
    yield Result(f"{case}: fastapi-keycloak-middleware", f"{by_peer:.0f} µs")
    for kind in ("ASGI", "WSGI"):
        added = times[kind] - times[f"bare {kind}"]
        yield Result(
            f"{case}: ours under {kind}, against that", f"{added:.1f} µs", added / by_peer, at_most=0.1
        )
