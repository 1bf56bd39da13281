"""The keywords that take Python functions, and one realm for each tenant."""

import json

from tests.table.answers import (
    ADMITTED,
    DENIED,
    INVALID_TOKEN,
    NO_TOKEN,
    UNAVAILABLE,
    admitted,
    also,
    refused,
)
from tests.table.callers import ALICE, ANONYMOUS, CAROL, forged, user
from tests.table.model import PYTHON, REPORTS, Answer, Row, Site, flat, relayed
from tests.table.realms import OTHER_REALM


def from_session(request):
    return request.cookies.get("vault")


def directory(config, request):
    return {config["claim"]: [request.headers["X-Org"]], "seen": [f"{request.method} {request.path}"]}


def provided(path, provider, config):
    return {"path": path, "name": "Acme order", "claim-information-point": {provider: config}}


def by_host(folder, _respond):
    config = json.loads((folder / "tenants.json").read_text())
    configs = {"a.example": config, "b.example": config | {"realm": OTHER_REALM}}
    return {"config": lambda request: configs.get(request.host)}


session = Site(
    "session", flat({"paths": [REPORTS]}), keywords=lambda *_: {"token_source": from_session}, needs=PYTHON
)
providers = Site(
    "providers",
    flat(
        {
            "paths": [
                provided("/orders", "directory", {"claim": "org"}),
                provided("/shapeless", "shapeless", {}),
            ]
        }
    ),
    keywords=lambda *_: {"claim_providers": {"directory": directory, "shapeless": lambda *_: {"org": 1}}},
    needs=PYTHON,
)
own_refusals = Site(
    "own-refusals",
    flat({"paths": [REPORTS]}),
    keywords=lambda _, respond: {
        "on_deny": lambda request, decision: respond("No.", 404) if decision.status == 403 else None
    },
    needs=PYTHON,
)
tenants = relayed("tenants", {"paths": [REPORTS]}, keywords=by_host, needs=PYTHON)

VAULT = {"Cookie": "vault=<token>"}
A, B = {"Host": "a.example"}, {"Host": "b.example:8000"}
OTHER_ALICE = user("alice", realm=OTHER_REALM)

ENTRIES = [
    Row("token_source supplies a token", session, "GET /reports", ALICE, ADMITTED, headers=VAULT),
    Row("its token is checked", session, "GET /reports", CAROL, DENIED, headers=VAULT),
    Row("its token is verified", session, "GET /reports", forged(ALICE), INVALID_TOKEN, headers=VAULT),
    Row("it may have none", session, "GET /reports", ANONYMOUS, NO_TOKEN),
    Row(
        "a provider gets its config and the request",
        providers,
        "PUT /orders",
        ALICE,
        admitted(pushed={"org": ["acme"], "seen": ["PUT /orders"]}),
        headers={"X-Org": "acme"},
    ),
    Row("a provider's claim denies", providers, "GET /orders", ALICE, DENIED, headers={"X-Org": "globex"}),
    Row("a provider that raises", providers, "GET /orders", ALICE, UNAVAILABLE),
    Row("a provider that returns no strings", providers, "GET /shapeless", ALICE, UNAVAILABLE),
    Row("on_deny replaces a refusal", own_refusals, "GET /reports", CAROL, Answer((404,))),
    Row("on_deny may leave one alone", own_refusals, "GET /reports", ANONYMOUS, NO_TOKEN),
    Row("on_deny has no say in a grant", own_refusals, "GET /reports", ALICE, ADMITTED),
    Row("a tenant admits its own user", tenants, "GET /reports", ALICE, admitted("Report"), headers=A),
    Row("so does the other", tenants, "GET /reports", OTHER_ALICE, admitted("Report"), headers=B),
    Row(
        "one tenant's token is invalid for the other",
        tenants,
        "GET /reports",
        ALICE,
        INVALID_TOKEN,
        headers=B,
    ),
    Row("and the other way round", tenants, "GET /reports", OTHER_ALICE, INVALID_TOKEN, headers=A),
    Row(
        "a challenge names the tenant's realm",
        tenants,
        "GET /reports",
        ANONYMOUS,
        refused(401, {"WWW-Authenticate": f'Bearer realm="{OTHER_REALM}"'}),
        headers=B,
    ),
    Row(
        "an unknown tenant causes no call",
        tenants,
        "GET /reports",
        ALICE,
        also(DENIED, calls=0),
        headers={"Host": "c.example"},
    ),
]
