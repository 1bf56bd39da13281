"""Memory stays flat once the caches are full, however many tokens and URLs follow.

Keycloak would take many minutes to issue the tokens, so they are signed here and a scripted server answers.
"""

import base64
import logging
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import httpx
import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pep_middleware.wsgi import PolicyEnforcerMiddleware

from .calling import bare_wsgi, time_wsgi
from .environment import Environment, rule
from .measuring import Result, compared, peak_bytes

_FULL_AFTER = 60_000
_BATCH = 1000
_PERMISSION = {"rsid": "albums-id", "rsname": "Albums", "scopes": ["view"]}


def flat_memory(environment: Environment) -> Iterator[Result]:
    full_after = environment.scaled(_FULL_AFTER)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh_process:
        when_full, at_end = fresh_process.submit(_peaks, environment.config, full_after).result()
    what = f"Peak memory after {2 * full_after:,} different tokens and URLs, against {full_after:,}"
    yield compared(what, at_end, when_full, "MiB", at_most=1.05)


def _peaks(config: dict[str, Any], full_after: int) -> tuple[float, float]:
    logging.getLogger("pep_middleware").setLevel(logging.ERROR)  # So many tokens make the rechecks late.
    key = Ed25519PrivateKey.generate()
    der = key.public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    own = {"issuer": "bench", "realm-public-key": base64.b64encode(der).decode()}
    app = PolicyEnforcerMiddleware(
        bare_wsgi,
        config | own | {"paths": [rule("/albums/*"), rule("/photos/{id}")]},
        http_client=httpx.Client(transport=httpx.MockTransport(_answer)),
    )

    def request(number: int) -> tuple[str, str]:
        claims = {
            "iss": "bench",
            "typ": "Bearer",
            "exp": time.time() + 300,
            "sub": str(number),
            "more": "x" * 700,
        }
        if number % 5 == 0:  # These fill the cache of grants too.
            return f"/photos/{number}", jwt.encode(claims, key, "EdDSA")
        rpt = claims | {"authorization": {"permissions": [_PERMISSION]}}
        return f"/albums/{number}", jwt.encode(rpt, key, "EdDSA")

    peaks = {}
    for start in range(0, 2 * full_after, _BATCH):
        time_wsgi(app, map(request, range(start, start + _BATCH)))
        peaks[start + _BATCH] = peak_bytes() / 2**20
    return peaks[full_after], peaks[2 * full_after]


def _answer(request: httpx.Request) -> httpx.Response:
    if request.method == "GET":
        albums = {"_id": "albums-id", "name": "Albums", "scopes": ["view"], "owner": {"id": "api-id"}}
        is_found = "uri" not in request.url.params and request.url.params.get("first", "0") == "0"
        return httpx.Response(200, json=[albums] if is_found else [])
    if b"client_credentials" in request.content:
        return httpx.Response(200, json={"access_token": "own", "expires_in": 300})
    return httpx.Response(200, json=[_PERMISSION])
