"""How the reference PDP grows with its realm. Every answer is checked."""

import functools
import gc
import json
import random
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pep_middleware.pdp import ReferencePDP
from tests.support.realms import FAST_PASSWORDS, policy

from .environment import Environment
from .measuring import Result, compared, interleaved

_ASKERS = 20
_QUESTIONS = 500


def reference_pdp(environment: Environment) -> Iterator[Result]:
    few = environment.scaled(500)
    sizes = {"many": 10 * few, "few": few}
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder, f"{name}.json") for name in sizes}
        for name, file in files.items():
            file.write_text(json.dumps(_realm(sizes[name])))
        loading = {name: functools.partial(_seconds_to_load, file) for name, file in files.items()}
        seconds = interleaved(loading, environment.scaled(3))
        held = {name: _mebibytes_held(file) for name, file in files.items()}
        asking = {
            name: functools.partial(_micros_to_decide, _loaded(file), sizes[name], random.Random(0))
            for name, file in files.items()
        }
        micros = interleaved(asking, environment.scaled(15))
    case = f"The reference PDP with {10 * few:,} users and resources, against {few:,}"
    yield compared(f"{case}: CPU time to load", seconds["many"], seconds["few"], "s", at_most=15)
    yield compared(f"{case}: memory held", held["many"], held["few"], "MiB", at_most=15)
    yield compared(f"{case}: a decision", micros["many"], micros["few"], "µs", at_most=2)


def _loaded(file: Path) -> ReferencePDP:
    pdp = ReferencePDP.from_file(file)
    _decide(pdp, user=0, document=0)
    return pdp


def _seconds_to_load(file: Path) -> float:
    gc.collect()
    started = time.process_time()
    _loaded(file)
    return time.process_time() - started


def _mebibytes_held(file: Path) -> float:
    tracemalloc.start()
    pdp = _loaded(file)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del pdp
    return held / 2**20


def _micros_to_decide(pdp: ReferencePDP, size: int, rng: random.Random) -> float:
    started = time.perf_counter()
    for _ in range(_QUESTIONS):
        _decide(pdp, user=rng.randrange(_ASKERS), document=rng.randrange(size))
    return (time.perf_counter() - started) / _QUESTIONS * 1e6


def _decide(pdp: ReferencePDP, *, user: int, document: int) -> None:
    evaluation = pdp.evaluate(f"user-{user}", f"Document {document}#view,edit")
    scopes = {scope for permission in evaluation.permissions for scope in permission.scopes}
    right = set()
    if user % 2 == 0:
        right.add("view")
    if user == document:
        right.add("edit")
    if scopes != right:
        raise RuntimeError(f"user-{user} got {sorted(scopes)} on Document {document}, not {sorted(right)}")


def _realm(size: int) -> dict[str, Any]:
    """`size` users and documents. Each document has permissions of its own, and one user who may edit it."""
    resources, users = [], []
    policies = [policy("Members", "role", roles=[{"id": "member"}])]
    for number in range(size):
        user, document = f"user-{number}", f"Document {number}"
        scopes = [{"name": "view"}, {"name": "edit"}]
        resources.append({"name": document, "uris": [f"/documents/{number}"], "scopes": scopes})
        policies += [
            policy(user, "user", users=[user]),
            policy(
                f"View {number}", "scope", resources=[document], scopes=["view"], applyPolicies=["Members"]
            ),
            policy(f"Edit {number}", "scope", resources=[document], scopes=["edit"], applyPolicies=[user]),
        ]
        users.append(
            {"username": user, "enabled": True, "realmRoles": [] if number % 2 else ["member"]}
            | {"email": f"{user}@example.com", "firstName": "Test", "lastName": "User"}
            | {"credentials": [{"type": "password", "value": user}]}
        )
    client = {"clientId": "api", "secret": "secret", "enabled": True, "directAccessGrantsEnabled": True}
    authorization = {
        "serviceAccountsEnabled": True,
        "authorizationServicesEnabled": True,
        "authorizationSettings": {"resources": resources, "policies": policies},
    }
    return {
        "realm": "benchmark",
        "enabled": True,
        "accessTokenLifespan": 1800,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": "member"}]},
        "users": users,
        "clients": [client | authorization],
    }
