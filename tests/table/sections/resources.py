"""From a rule to the server's resource: binding, loading, narrower resources and shared URIs."""

from tests.table.answers import (
    ADMITTED,
    DENIED,
    JAVA_NO_TOKEN,
    NO_TOKEN,
    admitted,
    also,
    java_admits,
    java_denies,
    java_throws,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, rpt, waits
from tests.table.model import ALBUMS, Java, Row, Scenario, Site, flat, method, public, relayed
from tests.table.realms import LIBRARY_PAGES, NOTE_TYPE

LAZY = {"lazy-load-paths": True}
CACHE_OFF = {"path-cache": {"lifespan": 0, "max-entries": 0}}
ITEMS = {"path": "/items/*", "methods": [method("GET", "view"), method("PUT", "edit")]}

binding = Site(
    "binding",
    flat(
        {
            "paths": [
                {"path": "/by-name", "name": "Report"},
                {"path": "/reports", "name": "Admin"},
                {"path": "/by-lower-case-name", "name": "report"},
                {"path": "/by-part-of-a-name", "name": "Repor"},
                {"path": "/by-missing-name", "name": "No such resource"},
                {"path": "/summaries"},
                {"path": "/admin/users"},
                {"path": "/no-resource"},
                {"path": "/albums/{id}", "methods": [method("GET", "view")]},
                {"path": "/albums/{id}", "methods": [method("PUT", "edit")]},
                {"path": "/shelves/{id}/*"},
                ITEMS,
            ]
        }
    ),
)
eager = Site("eager", flat())
lazy = Site("lazy", flat(LAZY))
cache_off = Site("cache-off", flat(CACHE_OFF))
lazy_items = Site("lazy-items", flat({**LAZY, "paths": [ITEMS]}))
cached_items = Site("cached-items", flat({"path-cache": {"lifespan": -1}, "paths": [ITEMS]}))
lazy_named = Site("lazy-named", flat({**LAZY, "paths": [{"path": "/reports", "name": "Report"}]}))
permissive_named = Site(
    "permissive-named",
    flat({**LAZY, "enforcement-mode": "PERMISSIVE", "paths": [{"path": "/reports", "name": "Report"}]}),
)
LEDGER = {
    "path": "/ledger",
    "methods": [method("GET", "view"), method("PUT", "edit"), method("DELETE", "delete")],
}
shared_uri = Site("shared-uri", flat({"paths": [LEDGER]}), java=java_throws("shared-uri"))
library = Site("library", flat(client="library"))
vault = Site(
    "vault",
    flat(
        {**LAZY, "paths": [{"path": "/vault/*", "name": "Vault"}, {"path": "/safes/{id}", "name": "Vault"}]},
        client="catalog",
    ),
)
public_prices = Site("public-prices", flat({"paths": [public("/prices")]}, client="catalog"))
public_rest = Site("public-rest", flat({"paths": [public("/*")]}))
public_rest_uncached = Site("public-rest-uncached", flat({**CACHE_OFF, "paths": [public("/*")]}))
counted = relayed("counted-lookups", {**LAZY, "paths": [public("/static/*")]})
short_lived = Site("short-lived", flat({"path-cache": {"lifespan": 100}, "paths": [ALBUMS]}))
notes_eager = Site("notes-eager", flat({"path-cache": {"lifespan": 100}}, client="notes"))
notes_uncached = Site("notes-uncached", flat(CACHE_OFF, client="notes"))
notes_public_rest = Site("notes-public-rest", flat({**CACHE_OFF, "paths": [public("/*")]}, client="notes"))


def no_notes(requester):
    requester.identity().delete_resources("notes")


def note_appears(requester):
    requester.identity().create_resource("notes", {"name": "Note", "type": NOTE_TYPE, "uris": ["/notes/1"]})


JAVA_TAKES_BROADER = Java(admitted("Home"), "broader-resource")
LAST_PAGE = f"/pages/{LIBRARY_PAGES - 1}"

ENTRIES = [
    Row("a name binds a resource on any path", binding, "GET /by-name", ALICE, admitted("Report")),
    Row("a name overrides the resource with that URI", binding, "GET /reports", ALICE, DENIED),
    Row(
        "a name is matched in its own letter case",
        binding,
        "GET /by-lower-case-name",
        ALICE,
        DENIED,
        java_admits("letter-case"),
    ),
    Row(
        "that resource is the one granted",
        binding,
        "GET /by-lower-case-name",
        BOB,
        admitted("report"),
        Java(admitted("Report"), "letter-case"),
    ),
    Row("part of a name binds nothing", binding, "GET /by-part-of-a-name", BOB, DENIED),
    Row("a name that does not exist is refused", binding, "GET /by-missing-name", BOB, DENIED),
    Row("no name takes the resource with an equal URI", binding, "GET /summaries", ALICE, admitted("Report")),
    Row("or else the one whose pattern matches", binding, "GET /admin/users", BOB, admitted("Admin")),
    Row("a configured path with no resource is refused", binding, "GET /no-resource", BOB, DENIED),
    Row("resources outside the configured paths are not loaded", binding, "GET /files/a", ALICE, DENIED),
    Row("entries for one path merge, the first", binding, "GET /albums/1", ALICE, admitted("Album")),
    Row("entries for one path merge, the second", binding, "PUT /albums/1", ALICE, DENIED),
    Row("a narrower resource under a template denies", binding, "GET /albums/7", ALICE, DENIED),
    Row("a narrower resource under a template grants", binding, "GET /albums/8", CAROL, admitted("Album 8")),
    Row("a narrower resource keeps the rule's methods", binding, "PUT /albums/7", BOB, DENIED),
    Row(
        "an RPT for the rule's resource misses it",
        binding,
        "GET /albums/7",
        rpt("alice", "Album#view"),
        DENIED,
    ),
    Row("a narrower resource covers what is below it", binding, "GET /shelves/7/top", ALICE, DENIED),
    Row("and is what is granted there", binding, "GET /shelves/7/top", BOB, admitted("Shelf 7")),
    Row("its neighbour stays with the rule", binding, "GET /shelves/1/top", ALICE, admitted("Shelf")),
    Row("without lazy loading a wildcard is not narrowed", binding, "GET /items/2", ALICE, admitted("Item")),
    *(
        row
        for site in (lazy_items, cached_items)
        for row in (
            Row(f"{site.name} narrows a wildcard", site, "GET /items/2", ALICE, DENIED),
            Row(f"{site.name} grants the narrower", site, "GET /items/1", ALICE, admitted("Item 1")),
            Row(f"{site.name} keeps the wildcard's methods", site, "PUT /items/1", ALICE, DENIED),
            Row(f"{site.name} looks up a path with no rule", site, "GET /reports", ALICE, admitted("Report")),
        )
    ),
    *(
        row
        for site in (eager, lazy, cache_off)
        for row in (
            Row(f"{site.name} finds a second URI", site, "GET /summaries", ALICE, admitted("Report")),
            Row(f"{site.name} finds a template", site, "GET /albums/1", ALICE, admitted("Album")),
            Row(f"{site.name} prefers an exact URI", site, "GET /items/2", ALICE, DENIED),
            Row(f"{site.name} refuses an unknown path", site, "GET /elsewhere", BOB, DENIED),
            Row(
                f"{site.name} sees past a wrong offer",
                site,
                "GET /files/q.csv",
                ALICE,
                admitted("File"),
                java_denies("suffix-prefix"),
            ),
            Row(
                f"{site.name} takes no wrong offer",
                site,
                "GET /elsewhere/q.csv",
                BOB,
                DENIED,
                java_admits("suffix-prefix"),
            ),
            Row(
                f"{site.name} asks all who share a URI",
                site,
                "GET /ledger",
                ALICE,
                DENIED,
                java_admits("shared-uri"),
            ),
        )
    ),
    Row("loaded URIs keep their letter case", eager, "GET /REPORTS", ALICE, DENIED),
    Row("so do URIs that are looked up", lazy, "GET /REPORTS", ALICE, DENIED, java_admits("letter-case")),
    Row("a lookup survives a space", lazy, "GET /files/a%20b", ALICE, admitted("File")),
    Row("a lookup survives a percent sign", lazy, "GET /files/100%25", ALICE, admitted("File")),
    Row("a lookup survives a bar", lazy, "GET /files/a%7Cb", ALICE, admitted("File")),
    Row("a lookup is not decoded twice", lazy, "GET /%2572eports", ALICE, DENIED),
    Row("a lookup ignores a trailing slash", lazy, "GET /items/2/", ALICE, DENIED),
    Row("a named resource's other URI is refused", lazy_named, "GET /summaries", ALICE, DENIED),
    Row(
        "under PERMISSIVE it is still enforced",
        permissive_named,
        "GET /summaries",
        CAROL,
        DENIED,
        java_admits("other-uris"),
    ),
    Row(
        "every resource on a URI grants",
        shared_uri,
        "GET /ledger",
        BOB,
        admitted("Ledger for members", "Ledger for editors"),
    ),
    Row("one resource on a URI denies", shared_uri, "GET /ledger", ALICE, DENIED),
    Row(
        "an RPT for one of them is not enough",
        shared_uri,
        "GET /ledger",
        rpt("alice", "Ledger for members"),
        DENIED,
    ),
    Row("those without the scope have no say", shared_uri, "PUT /ledger", ALICE, admitted("Ledger entry")),
    Row("none on the URI has the scope", shared_uri, "DELETE /ledger", BOB, DENIED),
    Scenario(
        "more than a hundred resources all load",
        [
            Row("the last is protected", library, f"GET {LAST_PAGE}", ALICE, DENIED),
            Row("the first is protected", library, "GET /pages/0", ALICE, DENIED),
            Row(
                "the last is granted", library, f"GET {LAST_PAGE}", BOB, admitted(f"Page {LIBRARY_PAGES - 1}")
            ),
            Row("the rest is the catch-all's", library, "GET /pages/new", ALICE, admitted("Home")),
        ],
    ),
    Row(
        "a broader resource does not displace a named wildcard",
        vault,
        "GET /vault/gold",
        ALICE,
        DENIED,
        JAVA_TAKES_BROADER,
    ),
    Row("nor a named template", vault, "GET /safes/1", ALICE, DENIED, JAVA_TAKES_BROADER),
    Row(
        "the named resource is the one granted",
        vault,
        "GET /vault/gold",
        BOB,
        admitted("Vault"),
        JAVA_TAKES_BROADER,
    ),
    Row("a disabled rule wins over the server's resource", public_prices, "GET /prices", ANONYMOUS, ADMITTED),
    Row("only disabled rules, so the rest load", public_prices, "GET /back/door", BOB, admitted("Back room")),
    *(
        row
        for site in (public_rest, public_rest_uncached)
        for row in (
            Row(f"{site.name} yields to a resource", site, "GET /admin/users", ALICE, DENIED),
            Row(
                f"{site.name} challenges there", site, "GET /admin/users", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN
            ),
            Row(f"{site.name} covers what is left", site, "GET /elsewhere", ANONYMOUS, ADMITTED),
        )
    ),
    Row(
        "a public wildcard needs no lookup", counted, "GET /static/a.css", ANONYMOUS, also(ADMITTED, calls=0)
    ),
    Row("no token, no lookup", counted, "GET /reports", ANONYMOUS, also(NO_TOKEN, calls=0), JAVA_NO_TOKEN),
    Scenario(
        "a lookup is remembered",
        [
            Row("first", counted, "GET /reports", rpt("alice", "Report"), ADMITTED),
            Row("second", counted, "GET /reports", rpt("bob", "Report"), admitted(calls=0)),
        ],
    ),
    Scenario(
        "expiry never removes a configured rule",
        [
            Row("before", short_lived, "GET /albums/1", ALICE, admitted("Album")),
            waits(0.15),
            Row("still granted", short_lived, "GET /albums/1", ALICE, admitted("Album")),
            Row("still denied", short_lived, "PUT /albums/1", ALICE, DENIED),
        ],
    ),
    Scenario(
        "loaded resources are refreshed as the cache expires",
        [
            no_notes,
            Row("before it exists", notes_eager, "GET /notes/1", ALICE, DENIED),
            note_appears,
            waits(0.15),
            Row("once it exists", notes_eager, "GET /notes/1", ALICE, admitted("Note")),
        ],
    ),
    Scenario(
        "with the cache off a public catch-all yields to a new resource",
        [
            no_notes,
            Row("before it exists", notes_public_rest, "GET /notes/1", CAROL, ADMITTED),
            note_appears,
            Row(
                "once it exists",
                notes_public_rest,
                "GET /notes/1",
                CAROL,
                DENIED,
                java_admits("public-catch-all"),
            ),
        ],
    ),
    Scenario(
        "with the cache off a change shows at once",
        [
            no_notes,
            Row("before it exists", notes_uncached, "GET /notes/1", ALICE, DENIED),
            note_appears,
            Row("once it exists", notes_uncached, "GET /notes/1", ALICE, admitted("Note")),
            no_notes,
            Row("once it is gone", notes_uncached, "GET /notes/1", ALICE, DENIED),
        ],
    ),
]
