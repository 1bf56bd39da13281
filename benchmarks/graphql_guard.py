"""A guarded GraphQL query against the same query unguarded: `python -m benchmarks.graphql_guard`."""

import asyncio
import dataclasses
import sys
import time
from collections.abc import Callable
from typing import Any

import strawberry
from graphql import build_schema, graphql_sync

from pep_middleware import PolicyEnforcer
from pep_middleware.graphql import guard
from pep_middleware.pdp import ReferencePDP

from .measuring import Result, compared, paired

FIELDS = [f"field{number}" for number in range(10)]
QUERY = f"{{ accounts {{ {' '.join(FIELDS)} }} }}"
RULES = {
    "select-rule-list-when": {"context-requirement": ["accounts"]},
    "enforcement-restrictions": {"require-subject-match": False},
    "rule": [
        {
            "access-operation": ["read"],
            "attribute": [f"account.{name}" for name in FIELDS],
            "decision": "allow",
        }
    ],
}
CONFIG = {
    "realm": "bench",
    "auth-server-url": "http://localhost:8080",
    "resource": "api",
    "credentials": {"secret": "unused"},
    "decision-cache": {"max-entries": 0},  # So that every question reaches the server, and is counted.
    "attribute-authorization": {"rule-list": [RULES]},
}
PERMISSIONS = {
    "Query.accounts": ("Accounts", "view"),
    "Account.field0": ("Accounts", "view"),
    "Account.field1": ("Accounts", "audit"),
    "Account.field2": ("Accounts", "audit"),
}

Account = strawberry.type(dataclasses.make_dataclass("Account", [(name, str) for name in FIELDS]))
ACCOUNTS = [Account(**dict.fromkeys(FIELDS, "value")) for _ in range(1000)]


@strawberry.type
class Query:
    accounts: list[Account] = strawberry.field(lambda: ACCOUNTS)


def core_schema() -> Any:
    """As Ariadne builds it. Its resolvers are the cheapest, so the guard's share is the largest."""
    return build_schema(str(strawberry.Schema(Query)))


LIBRARIES: dict[str, tuple[Callable[[], Any], Callable[[Any, object], Any]]] = {
    "graphql-core": (
        core_schema,
        lambda schema, authz: graphql_sync(schema, QUERY, {"accounts": ACCOUNTS}, authz),
    ),
    "Strawberry, async": (
        lambda: strawberry.Schema(Query),
        lambda schema, authz: asyncio.run(schema.execute(QUERY, context_value=authz)),
    ),
}


def timed(execute: Callable[[Any, object], Any], schema: object, authz: object) -> Callable[[], float]:
    def milliseconds() -> float:
        started = time.process_time()
        result = execute(schema, authz)
        seconds = time.process_time() - started
        if result.errors or len(result.data["accounts"]) != len(ACCOUNTS):
            raise RuntimeError(f"the query failed: {result.errors}")
        return seconds * 1000

    return milliseconds


def main() -> int:
    pdp = ReferencePDP({"realm": "bench"})
    pdp.add_user("alice", roles=["member"])
    api = pdp.add_resource_server("api", secret="unused")
    api.set_resource("Accounts", scopes=["view", "audit"])
    api.set_policy("Members", "role", roles=["member"])
    api.set_permission("Use accounts", resources=["Accounts"], policies=["Members"])
    results: list[Result] = []
    with PolicyEnforcer(CONFIG, pdp=pdp) as enforcer:
        authz = enforcer.context_for(pdp.token("alice"))
        for name, (build, execute) in LIBRARIES.items():
            attributes = {"Account": {"context": "accounts", "prefix": "account"}}
            guarded = timed(execute, guard(build(), permissions=PERMISSIONS, attributes=attributes), authz)
            before = len(pdp.evaluations)
            guarded()
            asked = len(pdp.evaluations) - before
            results.append(
                compared(f"{name}: questions asked, against distinct ones", asked, 2, "questions", 1)
            )
            ours, peer = paired(guarded, timed(execute, build(), authz), rounds=15)
            what = f"{name}: 1,000 objects with ten fields, guarded against unguarded"
            results.append(compared(what, ours, peer, "ms of CPU time", at_most=1.3))
    print(*results, sep="\n")
    return 0 if all(result.met for result in results) else 1


if __name__ == "__main__":
    sys.exit(main())
