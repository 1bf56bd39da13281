"""What a handler learns from its authorization context, and what it can do with it."""

from tests.table.answers import ADMITTED, ADMITTED_WITH_NOTHING, DENIED, admitted
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, forged, rpt
from tests.table.model import ALBUMS, PYTHON, REPORTS, Java, Row, Scenario, Site, flat, public, relayed
from tests.table.realms import NOTE_TYPE
from tests.table.sections.resources import no_notes

asking = relayed("asking", {"paths": [public("/health"), ALBUMS, REPORTS]})
disabled = Site("asking-disabled", flat({"enforcement-mode": "DISABLED", "paths": [REPORTS]}))
menu = Site("menu", flat({"paths": [public("/menu")]}, client="catalog"), needs=PYTHON)
FOREVER = {"path-cache": {"lifespan": -1}, "decision-cache": {"lifespan": 600_000}, "paths": [public("/new")]}
notes = Site("notes", flat(FOREVER, client="notes"), needs=PYTHON)
lazy_notes = Site("lazy-notes", flat({**FOREVER, "lazy-load-paths": True}, client="notes"), needs=PYTHON)

NOTE = {"name": "Note", "type": NOTE_TYPE, "uris": ["/notes/1"]}
JAVA_SAYS_YES = Java(admitted(told=True), "context-defaults")
WIDE_RPT = rpt("alice", "Album#view", "Report")


def asks(title, caller, question, told, *, path="/albums/1", site=asking, **more):
    return Row(title, site, f"GET {path}", caller, admitted(told=told), ask=question, **more)


ENTRIES = [
    asks("a granted scope of a resource", ALICE, ["has_permission", "Album", "view"], True),
    asks("a scope that was not granted", ALICE, ["has_permission", "Album", "edit"], False),
    asks("the scope on another resource", WIDE_RPT, ["has_permission", "Report", "view"], False),
    asks("the granted resource", ALICE, ["has_resource_permission", "Album"], True),
    asks("a resource that is not at hand", ALICE, ["has_resource_permission", "Report"], False),
    asks("another resource of the RPT", WIDE_RPT, ["has_resource_permission", "Report"], True),
    asks("a granted scope", ALICE, ["has_scope_permission", "view"], True),
    asks("a scope that is not at hand", BOB, ["has_scope_permission", "edit"], False),
    asks(
        "no yes by default on a public path",
        ANONYMOUS,
        ["has_permission", "Album", "view"],
        False,
        path="/health",
        java=JAVA_SAYS_YES,
    ),
    asks(
        "no yes by default when disabled",
        CAROL,
        ["has_resource_permission", "Report"],
        False,
        path="/reports",
        site=disabled,
        java=JAVA_SAYS_YES,
    ),
    Row(
        "another application's RPT fills no context",
        asking,
        "GET /health",
        rpt("carol", "Admin", audience="other"),
        ADMITTED_WITH_NOTHING,
        Java(admitted("Admin"), "foreign-rpt"),
    ),
    asks("the caller", ALICE, ["caller"], "alice", needs=PYTHON),
    asks("the caller on a public path", BOB, ["caller"], "bob", path="/health", needs=PYTHON),
    asks("nobody on a public path", ANONYMOUS, ["caller"], "anonymous", path="/health", needs=PYTHON),
    asks(
        "a forger on a public path is nobody",
        forged(BOB),
        ["caller"],
        "anonymous",
        path="/health",
        needs=PYTHON,
    ),
    asks("a member's menu", ALICE, ["fetch_permissions"], ["Home"], path="/menu", site=menu),
    asks(
        "an editor's menu",
        BOB,
        ["fetch_permissions"],
        ["Back room", "Home", "Price list", "Vault"],
        path="/menu",
        site=menu,
    ),
    asks("an outsider's menu", CAROL, ["fetch_permissions"], [], path="/menu", site=menu),
    Row(
        "a list is filtered",
        asking,
        "GET /reports",
        rpt("alice", "Report"),
        admitted(told=["Item 1", "Album"]),
        ask=["permitted", ["Missing", "Item 1", "Item 2", "Album 7", "Album"], "view"],
        needs=PYTHON,
    ),
    *(
        Scenario(
            f"a change through the context's client takes effect at once on {site.name}",
            [
                no_notes,
                Row("before", site, "GET /notes/1", ALICE, DENIED),
                Row(
                    "creating", site, "POST /new", ALICE, admitted(told="Note"), ask=["create_resource", NOTE]
                ),
                Row("created", site, "GET /notes/1", ALICE, admitted("Note")),
                Row("deleting", site, "DELETE /notes/1", ALICE, ADMITTED, ask=["delete_resource"]),
                Row("deleted", site, "GET /notes/1", ALICE, DENIED),
            ],
        )
        for site in (notes, lazy_notes)
    ),
]
