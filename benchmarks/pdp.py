"""The reference PDP beside real Keycloak, and against itself as a realm grows.

    .venv/bin/python -m benchmarks.pdp

It starts a Keycloak of its own on a free port, so it needs what `make conformance` needs. Every answer is
checked. The exit status is 1 if a target is missed.
"""

import argparse
import gc
import json
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import httpx
import yaml

from pep_middleware.pdp import ReferencePDP
from tests.conformance.keycloak_server import HTTPS_OFFSET, VERSION, start_keycloak
from tests.support.processes import accepts_connections
from tests.support.realms import FAST_PASSWORDS, policy

from .measuring import Result

REALM = "benchmark"
TOKEN_PATH = f"/realms/{REALM}/protocol/openid-connect/token"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
CLIENT = {"client_id": "api", "client_secret": "secret"}
SMALL, MEDIUM, LARGE = 100, 1_000, 10_000
ASKERS = 20
USERS_PER_FILE = 50  # Keycloak's default.
ROUNDS = 15
QUESTIONS_PER_ROUND = 200
KEYCLOAK_WARM_UP = 10_000  # Questions, for the JVM's compiler.
LINEAR = 1.5  # How much more an item may cost in a realm ten times the size.

FIRST_DECISION = """
import sys, time
from pep_middleware.pdp import ReferencePDP
imported = time.perf_counter()
pdp = ReferencePDP.from_file(sys.argv[1])
pdp.token("user-0")
scopes = pdp.evaluate("user-0", "Document 0#view,edit").permissions[0].scopes
print(*sorted(scopes), time.perf_counter() - imported)
"""

Question = tuple[int, int]
"""The numbers of a user and of a document."""
Decide = Callable[[Question], set[str]]
"""Returns the scopes that are granted, of `view` and `edit`."""
Post = Callable[[dict[str, str]], tuple[int, Any]]


def realm(size: int) -> dict[str, Any]:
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
        "realm": REALM,
        "enabled": True,
        "accessTokenLifespan": 1800,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": "member"}]},
        "users": users,
        "clients": [client | authorization],
    }


def check(question: Question, scopes: set[str]) -> None:
    user, document = question
    right = ({"view"} if user % 2 == 0 else set()) | ({"edit"} if user == document else set())
    if scopes != right:
        raise SystemExit(f"user-{user} got {sorted(scopes)} on Document {document}, not {sorted(right)}")


def in_process(pdp: ReferencePDP) -> Decide:
    def decide(question: Question) -> set[str]:
        evaluation = pdp.evaluate(f"user-{question[0]}", f"Document {question[1]}#view,edit")
        return {scope for permission in evaluation.permissions for scope in permission.scopes}

    return decide


def at_token_endpoint(post: Post) -> Decide:
    """The enforcer's question, which is the server's cheapest: nothing is signed."""
    tokens: dict[int, str] = {}

    def decide(question: Question) -> set[str]:
        user, document = question
        if user not in tokens:
            login = {"grant_type": "password", "username": f"user-{user}", "password": f"user-{user}"}
            tokens[user] = post(CLIENT | login)[1]["access_token"]
        form = {"grant_type": "urn:ietf:params:oauth:grant-type:uma-ticket", "response_mode": "permissions"}
        form |= {"audience": "api", "subject_token": tokens[user]}
        status, answer = post(CLIENT | form | {"permission": f"Document {document}#view,edit"})
        if status not in (200, 403):
            raise SystemExit(f"the token endpoint answered {status} {answer}")
        return {scope for permission in answer for scope in permission["scopes"]} if status == 200 else set()

    return decide


def through_transport(pdp: ReferencePDP) -> Post:
    def post(form: dict[str, str]) -> tuple[int, Any]:
        request = httpx.Request(
            "POST", f"http://localhost{TOKEN_PATH}", headers=FORM, content=urlencode(form)
        )
        response = pdp.transport.handle_request(request)
        return response.status_code, json.loads(response.read())

    return post


@contextmanager
def over_loopback(port: int) -> Iterator[Post]:
    """One connection of the leanest client at hand, so that little of Keycloak's time is ours."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:

        def post(form: dict[str, str]) -> tuple[int, Any]:
            connection.request("POST", TOKEN_PATH, urlencode(form).encode(), FORM)
            response = connection.getresponse()
            return response.status, json.loads(response.read())

        yield post


def seconds_per_decision(decide: Decide, size: int, seed: int, count: int = QUESTIONS_PER_ROUND) -> float:
    """The median, over questions that range over all documents."""
    rng, times = random.Random(seed), []
    for _ in range(count):
        user = rng.randrange(ASKERS)
        question = user, user if rng.random() < 0.2 else rng.randrange(size)
        started = time.perf_counter()
        scopes = decide(question)
        times.append(time.perf_counter() - started)
        check(question, scopes)
    return statistics.median(times)


def in_turns(*contenders: tuple[Decide, int]) -> list[float]:
    """Each one's median. They take turns, so that a busy spell slows all alike."""
    rounds = [[seconds_per_decision(*each, seed) for each in contenders] for seed in range(ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def first_decision_in_new_process(file: Path) -> tuple[float, float]:
    """Seconds from the launch of Python, and from the end of the import. Both include making an RSA key."""
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", FIRST_DECISION, file], text=True)
    elapsed = time.perf_counter() - started
    *scopes, after_import = output.split()
    check((0, 0), set(scopes))
    return elapsed, float(after_import)


def unused_port() -> int:
    # The launcher keeps an installation for each port, so the same one is taken whenever it is free.
    ports = range(18200, 18300)
    return next(p for p in ports if not (accepts_connections(p) or accepts_connections(p + HTTPS_OFFSET)))


def beside_keycloak(file: Path) -> Iterator[Result]:
    port = unused_port()
    with start_keycloak(port):
        pass  # The first start may download, unpack and build, which is not counted against Keycloak.
    started = time.perf_counter()
    with start_keycloak(port) as keycloak, over_loopback(port) as post:
        keycloak.admin("POST", "/admin/realms", json=json.loads(file.read_text()))
        real = at_token_endpoint(post)
        check((0, 0), real((0, 0)))
        start = time.perf_counter() - started

        pdp = ReferencePDP.from_file(file)
        seconds_per_decision(real, SMALL, -1, KEYCLOAK_WARM_UP)
        contenders = real, in_process(pdp), at_token_endpoint(through_transport(pdp))
        theirs, direct, transported = in_turns(*((decide, SMALL) for decide in contenders))

    launches = [first_decision_in_new_process(file) for _ in range(7)]
    whole, loading = (statistics.median(times) for times in zip(*launches, strict=True))
    for what, ours in [("launching Python included", whole), ("once the package is imported", loading)]:
        figures = f"Keycloak {start:.1f} s, PDP {ours * 1e3:.0f} ms"
        yield Result(f"From the realm file to the first decision, {what}", figures, start / ours, at_least=50)
    for what, ours, target in [
        ("by evaluate()", direct, 5),
        ("through the PDP's transport", transported, None),
    ]:
        figures = f"Keycloak {theirs * 1e6:.0f} µs, PDP {ours * 1e6:.0f} µs"
        yield Result(f"One decision, {what}", figures, theirs / ours, at_least=target)


def seconds_to_load(file: Path) -> float:
    gc.collect()
    started = time.process_time()
    scopes = in_process(ReferencePDP.from_file(file))((0, 0))
    elapsed = time.process_time() - started
    check((0, 0), scopes)
    return elapsed


def bytes_held(file: Path) -> int:
    tracemalloc.start()
    try:
        pdp = ReferencePDP.from_file(file)
        check((0, 0), in_process(pdp)((0, 0)))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


def as_yaml(file: Path) -> Path:
    other = file.with_suffix(".yaml")
    other.write_text(yaml.dump(json.loads(file.read_text()), Dumper=getattr(yaml, "CDumper", yaml.Dumper)))
    return other


def as_a_folder(file: Path) -> Path:
    """As `kc.sh export --dir` writes it. Each password is a placeholder, to be filled at load."""
    folder, export = file.with_suffix(""), json.loads(file.read_text())
    folder.mkdir()
    users = export.pop("users")
    (folder / f"{REALM}-realm.json").write_text(json.dumps(export))
    for number, start in enumerate(range(0, len(users), USERS_PER_FILE)):
        text = json.dumps({"realm": REALM, "users": users[start : start + USERS_PER_FILE]})
        text = re.sub(r'"value": "(.*?)"', r'"value": "${BENCHMARK_PASSWORD:\1}"', text)
        (folder / f"{REALM}-users-{number}.json").write_text(text)
    return folder


def as_the_realm_grows(files: dict[int, Path]) -> Iterator[Result]:
    growth, sizes = LARGE / MEDIUM, f"{MEDIUM:,} and {LARGE:,} users and resources"
    forms: dict[str, Callable[[Path], Path]] = {"JSON": Path, "YAML": as_yaml, "a folder": as_a_folder}
    for form, convert in forms.items():
        sources = [convert(files[size]) for size in (MEDIUM, LARGE)]
        loads = [list(map(seconds_to_load, sources)) for _ in range(3)]
        medium, large = (statistics.median(times) for times in zip(*loads, strict=True))
        what, figures = f"CPU time to load {form}, per item, at {sizes}", f"{medium:.2f} s and {large:.2f} s"
        yield Result(what, figures, large / medium / growth, at_most=LINEAR)

    medium, large = (bytes_held(files[size]) / 2**20 for size in (MEDIUM, LARGE))
    figures = f"{medium:.1f} MiB and {large:.1f} MiB"
    yield Result(f"Memory held, per item, at {sizes}", figures, large / medium / growth, at_most=LINEAR)

    small, large = in_turns(*((in_process(ReferencePDP.from_file(files[n])), n) for n in (SMALL, LARGE)))
    figures = f"{small * 1e6:.0f} µs and {large * 1e6:.0f} µs"
    yield Result(
        f"A question about one resource of {SMALL} and of {LARGE:,}", figures, large / small, at_most=2
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=["keycloak", "growth"], help="growth needs no Java")
    only = parser.parse_args(arguments).only
    results = []
    with tempfile.TemporaryDirectory() as folder:
        files = {size: Path(folder, f"realm-{size}.json") for size in (SMALL, MEDIUM, LARGE)}
        for size, file in files.items():
            file.write_text(json.dumps(realm(size)))
        print(f"Python {sys.version.split()[0]}, Keycloak {VERSION} with {SMALL} users and resources")
        parts = {"growth": as_the_realm_grows(files), "keycloak": beside_keycloak(files[SMALL])}
        for name in [only] if only else parts:
            for result in parts[name]:
                print(result, flush=True)
                results.append(result)
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
