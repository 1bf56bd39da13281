"""From the HTTP method to the scopes that it needs."""

from tests.table.answers import ADMITTED, DENIED, JAVA_LACKS_KEY, JAVA_NO_TOKEN, NO_TOKEN, java_admits
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, rpt
from tests.table.model import ALBUMS, Row, Scenario, Site, flat, method


def album(path, *methods, **more):
    return {"path": path, "name": "Album", "methods": list(methods), **more}


scoped = Site(
    "scoped",
    flat(
        {
            "paths": [
                album("/all", method("GET", "view", "edit")),
                album("/any", method("GET", "delete", "edit", mode="ANY")),
                album("/token-only", method("GET", "delete", mode="DISABLED")),
                album("/path-scopes", method("GET", "view"), scopes=["delete", "edit"]),
                album("/unlisted", method("DELETE", "delete")),
                album("/get-edits", method("GET", "edit")),
                album("/own-head", method("GET", "edit"), method("HEAD", "view")),
                album("/unknown-scope", method("GET", "no-such-scope")),
                album("/known-and-unknown", method("GET", "view", "no-such-scope")),
            ]
        }
    ),
)
verbs = Site("verbs", flat({"http-method-as-scope": True, "paths": [{"path": "/verbs"}, ALBUMS]}))
closed = Site("closed", flat({"unlisted-methods": "DENY", "paths": [ALBUMS]}), java=JAVA_LACKS_KEY)

ENTRIES = [
    Row("ALL is met by every scope", scoped, "GET /all", BOB, ADMITTED),
    Row("ALL is not met by a partial grant", scoped, "GET /all", ALICE, DENIED),
    Row("ALL is not met by a partial RPT", scoped, "GET /all", rpt("alice", "Album"), DENIED),
    Row("ANY is met by one scope", scoped, "GET /any", BOB, ADMITTED),
    Row("ANY is not met by another scope", scoped, "GET /any", rpt("alice", "Album#view"), DENIED),
    Row("disabled scopes need only a valid token", scoped, "GET /token-only", CAROL, ADMITTED),
    Row("disabled scopes do need a token", scoped, "GET /token-only", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    Row("an unlisted method takes one of the path's scopes", scoped, "POST /path-scopes", BOB, ADMITTED),
    Row("an unlisted method needs one of the path's scopes", scoped, "POST /path-scopes", ALICE, DENIED),
    Row("a listed method needs none of the path's scopes", scoped, "GET /path-scopes", ALICE, ADMITTED),
    Row(
        "with no path scopes any permission will do for a read", scoped, "OPTIONS /unlisted", ALICE, ADMITTED
    ),
    Row(
        "and a write needs every scope",
        scoped,
        "POST /unlisted",
        ALICE,
        DENIED,
        java_admits("unlisted-writes"),
    ),
    Row("but there must be one", scoped, "POST /unlisted", CAROL, DENIED),
    Row("a listed method is held to its scope", scoped, "DELETE /unlisted", BOB, DENIED),
    Row("in lower case too", scoped, "delete /unlisted", BOB, DENIED, java_admits("method-case")),
    Row("an unlisted HEAD is denied with GET", scoped, "HEAD /get-edits", ALICE, DENIED, java_admits("head")),
    Row("an unlisted HEAD is granted with GET", scoped, "HEAD /get-edits", BOB, ADMITTED),
    Row("a listed HEAD has its own scopes", scoped, "HEAD /own-head", ALICE, ADMITTED),
    Row("a scope that exists nowhere is denied", scoped, "GET /unknown-scope", BOB, DENIED),
    Row("also beside one that is granted", scoped, "GET /known-and-unknown", BOB, DENIED),
    Scenario(
        "the method is the scope, and only its own",
        [
            Row("GET", verbs, "GET /verbs", ALICE, ADMITTED),
            Row("POST denied", verbs, "POST /verbs", ALICE, DENIED),
            Row("POST granted", verbs, "POST /verbs", BOB, ADMITTED),
            Row("no such scope", verbs, "PUT /verbs", BOB, DENIED),
            Row("GET again", verbs, "GET /verbs", ALICE, ADMITTED),
        ],
    ),
    Row("a listed method keeps its scopes under method-as-scope", verbs, "GET /albums/1", ALICE, ADMITTED),
    Row("DENY leaves listed methods alone", closed, "GET /albums/1", ALICE, ADMITTED),
    Row("DENY lets HEAD follow GET", closed, "HEAD /albums/1", ALICE, ADMITTED),
    Row("DENY refuses the rest", closed, "POST /albums/1", BOB, DENIED),
]
