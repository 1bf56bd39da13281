"""The time that the middleware adds to a request."""

import asyncio
import itertools
import time
from collections.abc import Callable, Iterator

import httpx
import jwt
from fastapi_keycloak_middleware import KeycloakConfiguration, KeycloakMiddleware

from pep_middleware import asgi, wsgi

from .calling import bare_asgi, bare_wsgi, time_asgi, time_wsgi
from .environment import CLIENT, PATH, REALM, SECRET, Environment, rule
from .measuring import Result, compared, interleaved, paired

_ROUNDS = 15
_serial = itertools.count()


def peer_middleware(environment: Environment) -> KeycloakMiddleware:
    settings = KeycloakConfiguration(
        url=environment.config["auth-server-url"] + "/", realm=REALM, client_id=CLIENT, client_secret=SECRET
    )
    return KeycloakMiddleware(bare_asgi, keycloak_configuration=settings)


def jwt_decoding(environment: Environment, tokens: list[str]) -> Callable[[], float]:
    """A function that gives the microseconds that `jwt.decode` takes for each of the tokens."""
    certs = httpx.get(f"{environment.config['auth-server-url']}/realms/{REALM}/protocol/openid-connect/certs")
    key = jwt.PyJWKSet.from_dict(certs.json())[jwt.get_unverified_header(tokens[0])["kid"]].key

    def decode() -> float:
        started = time.perf_counter()
        for token in tokens:
            jwt.decode(token, key, algorithms=["RS256"], options={"verify_aud": False})
        return (time.perf_counter() - started) / len(tokens) * 1e6

    return decode


def warm_requests(environment: Environment) -> Iterator[Result]:
    peer = peer_middleware(environment)
    ours_asgi = asgi.PolicyEnforcerMiddleware(bare_asgi, environment.config)
    ours_wsgi = wsgi.PolicyEnforcerMiddleware(bare_wsgi, environment.config)
    audited_asgi = asgi.PolicyEnforcerMiddleware(bare_asgi, environment.config, on_decision=_ignore)
    audited_wsgi = wsgi.PolicyEnforcerMiddleware(bare_wsgi, environment.config, on_decision=lambda *_: None)
    rpt = environment.new_rpt()

    async def from_session(request: object) -> str:
        return rpt

    # A decision that a hook had a part in is never cached.
    uncached = asgi.PolicyEnforcerMiddleware(bare_asgi, environment.config, token_source=from_session)
    with_rpt, with_token = [(PATH, rpt)] * 5000, [(PATH, environment.tokens[0])] * 5000
    with asyncio.Runner() as runner:
        times = interleaved(
            {
                "bare ASGI": lambda: time_asgi(runner, bare_asgi, with_rpt),
                "bare WSGI": lambda: time_wsgi(bare_wsgi, with_rpt),
                "peer": lambda: time_asgi(runner, peer, with_token[:500]),
                "ASGI, RPT": lambda: time_asgi(runner, ours_asgi, with_rpt),
                "ASGI, cached decision": lambda: time_asgi(runner, ours_asgi, with_token),
                "WSGI, RPT": lambda: time_wsgi(ours_wsgi, with_rpt),
                "WSGI, cached decision": lambda: time_wsgi(ours_wsgi, with_token),
                "ASGI, new URL": lambda: time_asgi(runner, ours_asgi, _new_urls("/albums", rpt, 2000)),
                "WSGI, new URL": lambda: time_wsgi(ours_wsgi, _new_urls("/albums", rpt, 2000)),
                "ASGI, on_decision": lambda: time_asgi(runner, audited_asgi, with_token),
                "WSGI, on_decision": lambda: time_wsgi(audited_wsgi, with_token),
                "ASGI, whole pipeline": lambda: time_asgi(runner, uncached, [(PATH, "")] * 1000),
            },
            _ROUNDS,
        )
    by_peer = times["peer"] - times["bare ASGI"]
    for case in [name for name in times if "," in name]:
        added = times[case] - times[f"bare {case[:4]}"]
        target = {"whole pipeline": None, "on_decision": 1 / 15}.get(case[6:], 1 / 25)
        yield compared(
            f"Time added ({case}), against fastapi-keycloak-middleware", added, by_peer, "us", target
        )


def many_paths(environment: Environment) -> Iterator[Result]:
    rpt = environment.new_rpt()

    def contender(count: int) -> Callable[[], float]:
        paths = [rule(f"/area{number}/albums/*") for number in range(count)]
        app = wsgi.PolicyEnforcerMiddleware(bare_wsgi, environment.config | {"paths": paths})
        # Spread over all the rules, with each one's resource looked up before the clock starts.
        areas = [f"/area{number}/albums" for number in range(0, count, max(1, count // 1000))]

        def run() -> float:
            time_wsgi(app, [(area, rpt) for area in areas])
            return time_wsgi(app, [(f"{areas[n % len(areas)]}/{next(_serial)}", rpt) for n in range(3000)])

        return run

    times = interleaved({"many": contender(10_000), "few": contender(10)}, _ROUNDS)
    yield compared("New URLs under 10,000 wildcard paths, against 10", times["many"], times["few"], "us", 1.5)


def first_sight(environment: Environment) -> Iterator[Result]:
    known, alike = environment.new_rpt(), [environment.new_rpt() for _ in range(300)]
    unlike = [
        environment.client.authorize(token, ["Albums#view"]).access_token
        for token in environment.tokens[1:301]
    ]
    for case, unseen, target in (("like", alike, 1.5), ("unlike", unlike, None)):

        def whole_request(unseen: list[str] = unseen) -> float:
            app = wsgi.PolicyEnforcerMiddleware(bare_wsgi, environment.config)
            time_wsgi(app, [(PATH, known)])  # Keys and resource.
            return time_wsgi(app, [(PATH, rpt) for rpt in unseen])

        ours, bare = paired(whole_request, jwt_decoding(environment, unseen), rounds=41)
        what = f"A whole request with an unseen RPT that is {case} earlier ones, against jwt.decode"
        yield compared(what, ours, bare, "us", target)


async def _ignore(request: object, decision: object) -> None:
    """An `on_decision` hook that does nothing."""


def _new_urls(prefix: str, token: str, count: int) -> list[tuple[str, str]]:
    return [(f"{prefix}/{next(_serial)}", token) for _ in range(count)]
