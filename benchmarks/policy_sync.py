"""What `policy-sync` adds to a request."""

import asyncio
import itertools
import time
from collections.abc import Iterator
from typing import Any

from pep_middleware import asgi, authorization_context, wsgi

from .calling import bare_asgi, bare_wsgi, time_asgi, time_wsgi
from .environment import Environment
from .in_process import jwt_decoding, peer_middleware
from .measuring import Result, compared, interleaved, paired

_ROUNDS = 15
NO_FURTHER_READS = {"interval": 10**9, "max-age": -1, "verify": False}
_serial = itertools.count(1_000_001)


def local_requests(environment: Environment) -> Iterator[Result]:
    config, tokens = environment.charts_config | {"policy-sync": {}}, environment.tokens
    with asyncio.Runner() as runner:
        peer, ours_wsgi = peer_middleware(environment), synced_middleware(config, "/charts/1", tokens[0])
        ours_asgi = synced_middleware(config, "/charts/1", tokens[0], runner)

        def traffic(count: int = 5000) -> list[tuple[str, str]]:
            return [(f"/charts/{next(_serial)}", tokens[number % len(tokens)]) for number in range(count)]

        times = interleaved(
            {
                "bare ASGI": lambda: time_asgi(runner, bare_asgi, traffic()),
                "bare WSGI": lambda: time_wsgi(bare_wsgi, traffic()),
                "peer": lambda: time_asgi(runner, peer, traffic(500)),
                "ASGI": lambda: time_asgi(runner, ours_asgi, traffic()),
                "WSGI": lambda: time_wsgi(ours_wsgi, traffic()),
            },
            _ROUNDS,
        )
    for kind in ("ASGI", "WSGI"):
        what = f"policy-sync: time added ({kind}, known token, new URL), against fastapi-keycloak-middleware"
        yield compared(
            what, times[kind] - times[f"bare {kind}"], times["peer"] - times["bare ASGI"], "us", 1 / 15
        )

    alike = [environment.client.obtain_token("user0", "user0").access_token for _ in range(300)]
    for case, unseen, target in (("like", alike, 1.5), ("unlike", tokens[1:301], None)):

        def whole_request(unseen: list[str] = unseen) -> float:
            app = synced_middleware(config | {"policy-sync": NO_FURTHER_READS}, "/charts/1", tokens[0])
            return time_wsgi(app, [(f"/charts/{next(_serial)}", token) for token in unseen])

        ours, bare = paired(whole_request, jwt_decoding(environment, unseen), rounds=41)
        what = f"policy-sync: a request with an unseen token that is {case} earlier ones, against jwt.decode"
        yield compared(what, ours, bare, "us", target)


def synced_middleware(
    config: dict[str, Any], path: str, token: str, runner: asyncio.Runner | None = None
) -> Any:
    """A middleware that decides locally by now. It is for ASGI if a `runner` is given."""
    sources = []

    def wsgi_app(environ: Any, start_response: Any) -> list[bytes]:
        sources.append(authorization_context(environ).decision.source)
        return bare_wsgi(environ, start_response)

    async def asgi_app(scope: Any, receive: Any, send: Any) -> None:
        sources.append(authorization_context(scope).decision.source)
        await bare_asgi(scope, receive, send)

    app: Any = (
        asgi.PolicyEnforcerMiddleware(asgi_app, config)
        if runner
        else wsgi.PolicyEnforcerMiddleware(wsgi_app, config)
    )
    deadline = time.monotonic() + 60
    while sources[-1:] != ["local"]:
        if time.monotonic() > deadline:
            raise RuntimeError("policy-sync decides nothing locally")
        time_asgi(runner, app, [(path, token)]) if runner else time_wsgi(app, [(path, token)])
        time.sleep(0.02)
    app.app = bare_asgi if runner else bare_wsgi
    return app
