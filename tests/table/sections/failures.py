"""A server that is away or broken, and requests over the limits."""

import json

from tests.table.answers import (
    ADMITTED,
    INVALID_TOKEN,
    NO_TOKEN,
    UNAVAILABLE,
    admitted,
    java_admits,
    java_denies,
    java_throws,
    refused,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB, literal, rpt, server_is
from tests.table.model import ADMIN, ALBUMS, REPORTS, Row, Scenario, Site, adapter, flat, public, relayed
from tests.table.relay import Condition

PATHS = {"paths": [public("/health"), REPORTS, ALBUMS, ADMIN]}
JAVA_CANNOT_START = java_throws("server-failure")
JAVA_DENIES = java_denies("server-failure")

unreachable = Site("unreachable", flat(PATHS, server="<nowhere>"), java=JAVA_CANNOT_START)
unreachable_redirecting = Site(
    "unreachable-redirecting",
    flat({**PATHS, "on-deny-redirect-to": "/denied"}, server="<nowhere>"),
    java=JAVA_CANNOT_START,
)
unreachable_public_rest = Site(
    "unreachable-public-rest",
    flat({"paths": [public("/*"), public("/health")]}, server="<nowhere>"),
    java=JAVA_CANNOT_START,
)
no_such_realm = Site("no-such-realm", flat(PATHS, realm="no-such-realm"), java=JAVA_CANNOT_START)
flaky = relayed("flaky", PATHS)
flaky_uma = relayed("flaky-uma", {**PATHS, "user-managed-access": {}})
flaky_permissive = relayed("flaky-permissive", {"enforcement-mode": "PERMISSIVE", "lazy-load-paths": True})
impatient = Site(
    "impatient", adapter(PATHS, {"socket-timeout-millis": "100"}, server="<relay>"), signs_in_at="<relay>"
)

PATH_LIMIT, TOKEN_LIMIT, BODY_LIMIT = 8192, 64 * 1024, 4 * 1024 * 1024
READS_BODY = {"claim-information-point": {"claims": {"org": "{request.body['/org']}"}}}
limited = Site(
    "limited",
    flat({"paths": [{"path": "/files/*"}, {"path": "/orders", "name": "Acme order", **READS_BODY}]}),
)
JSON = {"Content-Type": "application/json"}


def long_path(length):
    return "GET " + "/files/".ljust(length, "a")


def order(size):
    return json.dumps({"org": "acme"}).encode().rjust(size)


def outage(condition):
    return Scenario(
        f"the server is {condition.name.lower()} after a good start",
        [
            Row("before", flaky, "GET /reports", ALICE, ADMITTED),
            server_is(condition),
            Row("a decision", flaky, "GET /reports", BOB, UNAVAILABLE, JAVA_DENIES),
            Row("a public path", flaky, "GET /health", ANONYMOUS, ADMITTED),
            Row("an RPT on a known path", flaky, "GET /reports", REPORT_RPT, admitted("Report", calls=0)),
            Row("a path not yet resolved", flaky, "GET /albums/7", ALBUM_RPT, UNAVAILABLE, JAVA_CANNOT_START),
        ],
    )


REPORT_RPT, ALBUM_RPT = rpt("bob", "Report"), rpt("alice", "Album#view")

ENTRIES = [
    Row("with no server a protected path is unavailable", unreachable, "GET /reports", ALICE, UNAVAILABLE),
    Row("with no server a public path works", unreachable, "GET /health", ANONYMOUS, ADMITTED),
    Row("it works with a token that cannot be checked", unreachable, "GET /health", ALICE, ADMITTED),
    Row("with no server no token is still challenged", unreachable, "GET /reports", ANONYMOUS, NO_TOKEN),
    Row("an outage is not redirected", unreachable_redirecting, "GET /reports", ALICE, UNAVAILABLE),
    Row(
        "a public catch-all waits for the resources",
        unreachable_public_rest,
        "GET /about",
        ANONYMOUS,
        UNAVAILABLE,
    ),
    Row("a narrower public rule does not", unreachable_public_rest, "GET /health", ANONYMOUS, ADMITTED),
    Row("a realm that does not exist", no_such_realm, "GET /reports", ALICE, UNAVAILABLE),
    *(outage(condition) for condition in (Condition.DOWN, Condition.FAILING, Condition.HTML)),
    Scenario(
        "a failed lookup is not a path without a resource",
        [
            Row("before", flaky_permissive, "GET /reports", ALICE, ADMITTED),
            server_is(Condition.FAILING),
            Row(
                "during",
                flaky_permissive,
                "GET /admin/users",
                ALICE,
                UNAVAILABLE,
                java_admits("failed-lookup"),
            ),
        ],
    ),
    Scenario(
        "no ticket can be had",
        [
            Row("before", flaky_uma, "GET /reports", REPORT_RPT, ADMITTED),
            server_is(Condition.FAILING),
            Row("during", flaky_uma, "GET /reports", ALICE, UNAVAILABLE, JAVA_CANNOT_START),
        ],
    ),
    Scenario(
        "the server is too slow",
        [
            server_is(Condition.SLOW),
            Row("during", impatient, "GET /reports", ALICE, UNAVAILABLE, java_admits("adapter-keys")),
        ],
    ),
    Scenario(
        "an app that starts before the server recovers by itself",
        [
            server_is(Condition.DOWN),
            Row("before the server", flaky, "GET /reports", ALICE, UNAVAILABLE, JAVA_CANNOT_START),
            server_is(Condition.UP),
            Row("once it is up", flaky, "GET /reports", ALICE, admitted("Report"), patient=True),
        ],
    ),
    Row("a path at the limit", limited, long_path(PATH_LIMIT), ALICE, admitted("File")),
    Row(
        "a path over the limit",
        limited,
        long_path(PATH_LIMIT + 1),
        ALICE,
        refused(414),
        java_admits("limits"),
    ),
    Row(
        "a token at the limit is read",
        limited,
        "GET /files/a",
        literal("a" * TOKEN_LIMIT),
        INVALID_TOKEN,
        java_throws("dead-token"),
    ),
    Row(
        "a token over the limit",
        limited,
        "GET /files/a",
        literal("a" * (TOKEN_LIMIT + 1)),
        refused(431),
        java_throws("limits"),
    ),
    Row(
        "a body at the limit", limited, "POST /orders", ALICE, ADMITTED, headers=JSON, body=order(BODY_LIMIT)
    ),
    Row(
        "a body over the limit",
        limited,
        "POST /orders",
        ALICE,
        refused(413),
        java_admits("limits"),
        JSON,
        order(BODY_LIMIT + 1),
    ),
    Row(
        "a chunked body over the limit",
        limited,
        "POST /orders",
        ALICE,
        refused(413),
        java_admits("limits"),
        JSON,
        order(BODY_LIMIT + 1),
        chunked=True,
    ),
    Row(
        "a body that no claim reads has no limit",
        limited,
        "POST /files/a",
        ALICE,
        ADMITTED,
        headers=JSON,
        body=order(BODY_LIMIT + 1),
    ),
]
