"""Enforcement modes, for the whole app and for one path."""

from tests.table.answers import (
    ADMITTED,
    DENIED,
    JAVA_LACKS_KEY,
    JAVA_NO_TOKEN,
    NO_TOKEN,
    admitted,
    java_admits,
    java_denies,
    java_throws,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, forged, literal, rpt
from tests.table.model import ADMIN, REPORTS, Answer, Java, Row, Site, adapter, flat, method, public, relayed

PERMISSIVE = {"enforcement-mode": "PERMISSIVE"}
DISABLED = {"enforcement-mode": "DISABLED"}

enforcing = relayed(
    "enforcing",
    {"paths": [public("/health"), REPORTS, {"path": "/planned", **PERMISSIVE}, ADMIN | PERMISSIVE]},
)
permissive = Site(
    "permissive",
    flat({**PERMISSIVE, "paths": [ADMIN, {"path": "/unguarded"}, {"path": "/typo", "name": "Amdin"}]}),
)
permissive_lazy = Site("permissive-lazy", flat({**PERMISSIVE, "lazy-load-paths": True}))
permissive_eager = Site("permissive-eager", flat(PERMISSIVE))
permissive_bearer = Site(
    "permissive-bearer", adapter({**PERMISSIVE, "paths": [ADMIN]}, {"bearer-only": True})
)
disabled = relayed("disabled", {**DISABLED, "paths": [ADMIN]})
disabled_bearer = Site("disabled-bearer", adapter({**DISABLED, "paths": [ADMIN]}, {"bearer-only": True}))
public_method = Site(
    "public-method",
    flat({"paths": [{"path": "/albums/{id}", "methods": [method("GET") | DISABLED, method("PUT", "edit")]}]}),
    java=JAVA_LACKS_KEY,
)

JAVA_WANTS_TOKEN = java_denies("anonymous-in-open-modes")
# It sends the error, and still reports a grant to the filter, which then runs the handler.
JAVA_REFUSES_AND_RUNS = Java(Answer((401,), handler_runs=True), "anonymous-in-open-modes")

ENTRIES = [
    Row("ENFORCING refuses a path with no resource", enforcing, "GET /elsewhere", BOB, DENIED),
    Row(
        "and challenges a caller with no token",
        enforcing,
        "GET /elsewhere",
        ANONYMOUS,
        NO_TOKEN,
        JAVA_NO_TOKEN,
    ),
    Row("a public path needs no call", enforcing, "GET /health", ANONYMOUS, admitted(calls=0)),
    Row("a public path takes any method", enforcing, "DELETE /health", CAROL, ADMITTED),
    Row(
        "a broken token counts as none there",
        enforcing,
        "GET /health",
        literal("junk"),
        admitted(calls=0),
        java_throws("dead-token"),
    ),
    Row("so does a forged one", enforcing, "GET /health", forged(ALICE), ADMITTED),
    Row(
        "a PERMISSIVE path passes while it has no resource",
        enforcing,
        "GET /planned",
        CAROL,
        ADMITTED,
        java_denies("permissive-path"),
    ),
    Row("a PERMISSIVE path with a resource grants", enforcing, "GET /admin/users", BOB, admitted("Admin")),
    Row("a PERMISSIVE path with a resource denies", enforcing, "GET /admin/users", ALICE, DENIED),
    Row(
        "an unrelated RPT does not open it",
        enforcing,
        "GET /admin/users",
        rpt("alice", "Report"),
        DENIED,
        java_admits("permissive-path"),
    ),
    Row("nor does having no token", enforcing, "GET /admin/users", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    *(
        row
        for site in (permissive, permissive_lazy, permissive_eager)
        for row in (
            Row(f"{site.name} passes a path with no resource", site, "GET /elsewhere", CAROL, ADMITTED),
            Row(
                f"{site.name} passes it with no token",
                site,
                "GET /elsewhere",
                ANONYMOUS,
                ADMITTED,
                JAVA_WANTS_TOKEN,
            ),
            Row(f"{site.name} enforces a resource", site, "GET /admin/users", ALICE, DENIED),
            Row(
                f"{site.name} challenges there", site, "GET /admin/users", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN
            ),
        )
    ),
    Row("a resource with no permission is the server's to decide", permissive, "GET /unguarded", BOB, DENIED),
    Row("PERMISSIVE does not open a misspelt name", permissive, "GET /typo", BOB, DENIED),
    Row("PERMISSIVE and bearer-only passes a token", permissive_bearer, "GET /elsewhere", CAROL, ADMITTED),
    Row(
        "PERMISSIVE and bearer-only needs one",
        permissive_bearer,
        "GET /elsewhere",
        ANONYMOUS,
        NO_TOKEN,
        JAVA_NO_TOKEN,
    ),
    Row("DISABLED passes whom policy would deny", disabled, "GET /admin/users", CAROL, admitted(decisions=0)),
    Row(
        "DISABLED passes no token",
        disabled,
        "GET /admin/users",
        ANONYMOUS,
        admitted(calls=0),
        JAVA_REFUSES_AND_RUNS,
    ),
    Row("DISABLED and bearer-only passes a token", disabled_bearer, "GET /admin/users", CAROL, ADMITTED),
    Row(
        "DISABLED and bearer-only needs one",
        disabled_bearer,
        "GET /admin/users",
        ANONYMOUS,
        NO_TOKEN,
        JAVA_REFUSES_AND_RUNS,
    ),
    Row("one method is public", public_method, "GET /albums/1", ANONYMOUS, ADMITTED),
    Row("HEAD follows a public GET", public_method, "HEAD /albums/1", ANONYMOUS, ADMITTED),
    Row("the listed other is not", public_method, "PUT /albums/1", ANONYMOUS, NO_TOKEN),
    Row("nor is an unlisted one", public_method, "POST /albums/1", ANONYMOUS, NO_TOKEN),
]
