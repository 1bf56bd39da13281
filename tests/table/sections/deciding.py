"""When an RPT is enough, when the server is asked, what is remembered, and the UMA challenge."""

from tests.table.answers import (
    ADMITTED,
    DENIED,
    INVALID_TOKEN,
    JAVA_LACKS_KEY,
    JAVA_NO_TOKEN,
    JAVA_UNVERIFIED,
    NO_TOKEN,
    TICKET,
    admitted,
    also,
    bare,
    java_admits,
    java_denies,
    java_throws,
    redirected,
)
from tests.table.callers import (
    ALICE,
    ANONYMOUS,
    BOB,
    CAROL,
    REDEEMED,
    forged,
    logs_out,
    redeems_ticket,
    rpt,
    session,
    waits,
)
from tests.table.model import ADMIN, ALBUMS, REPORTS, Java, Row, Scenario, Site, flat, method, public, relayed

ORG = {"claim-information-point": {"claims": {"org": "{request.header['X-Org']}"}}}
PATHS = [
    ALBUMS,
    REPORTS,
    ADMIN,
    public("/health"),
    {"path": "/orders", "name": "Acme order", **ORG},
    {"path": "/mirror", "name": "Mirror", **ORG},
    {"path": "/scoped-report", "name": "Report", "methods": [method("GET", "view")]},
    {"path": "/press", "name": "Album", "methods": [method("GET", "publish")]},
]
UMA = {"user-managed-access": {}, "paths": PATHS}

deciding = relayed("deciding", {"paths": PATHS})
forgetful = relayed("forgetful", {"paths": PATHS, "decision-cache": {"lifespan": 0}}, java=JAVA_LACKS_KEY)
brief = relayed("brief", {"paths": PATHS, "decision-cache": {"lifespan": 100}}, java=JAVA_LACKS_KEY)
lasting = relayed("lasting", {"paths": PATHS, "decision-cache": {"lifespan": 600_000}}, java=JAVA_LACKS_KEY)
uma = relayed("uma", UMA)
uma_redirecting = Site("uma-redirecting", flat({**UMA, "on-deny-redirect-to": "/denied"}))

ACME, GLOBEX = {"X-Org": "acme"}, {"X-Org": "globex"}
HTML = {"Accept": "text/html"}
ACME_RPT = rpt("alice", "Acme order", claims={"org": ["acme"]})
NO_DECISION = admitted(decisions=0)
ONE_DECISION = admitted(decisions=1)

ENTRIES = [
    Row("an RPT needs no decision", deciding, "GET /albums/1", rpt("alice", "Album#view"), NO_DECISION),
    Row(
        "a refreshed RPT is an ordinary token",
        deciding,
        "GET /reports",
        rpt("alice", "Report", refreshed=True),
        ADMITTED,
    ),
    Row("an RPT for something else is topped up", deciding, "PUT /albums/1", rpt("bob", "Report"), ADMITTED),
    Row(
        "an RPT for another scope is not enough",
        deciding,
        "PUT /albums/1",
        rpt("alice", "Album#view"),
        DENIED,
    ),
    Row(
        "a permission without scopes holds none",
        deciding,
        "GET /scoped-report",
        rpt("alice", "Report"),
        DENIED,
        java_admits("scopeless-permission"),
    ),
    Row(
        "a scope alone opens no path that needs none",
        deciding,
        "GET /admin/users",
        rpt("alice", "#publish"),
        DENIED,
        java_admits("resourceless-permission"),
    ),
    Row(
        "a scope beside the resource counts",
        deciding,
        "GET /press",
        rpt("alice", "Album#view", "#publish"),
        NO_DECISION,
    ),
    Row(
        "another application's resource of the same name",
        deciding,
        "GET /admin/users",
        rpt("carol", "Admin", audience="other"),
        DENIED,
    ),
    Row(
        "another application's scope of the same name",
        deciding,
        "GET /albums/1",
        rpt("carol", "#view", audience="other"),
        DENIED,
        java_admits("foreign-rpt"),
    ),
    Row("an RPT with the request's claims", deciding, "GET /orders", ACME_RPT, NO_DECISION, headers=ACME),
    Row("an RPT with other claims", deciding, "GET /orders", ACME_RPT, DENIED, headers=GLOBEX),
    Row("an RPT with a claim that the request lacks", deciding, "GET /orders", ACME_RPT, DENIED),
    Row(
        "an RPT without the request's claims",
        uma,
        "GET /mirror",
        rpt("alice", "Mirror"),
        TICKET,
        java_admits("rpt-claims"),
        ACME,
    ),
    Row(
        "an RPT with more values than the request",
        uma,
        "GET /mirror",
        rpt("alice", "Mirror", claims={"org": ["acme", "globex"]}),
        TICKET,
        java_admits("rpt-claims"),
        ACME,
    ),
    Row(
        "an RPT with claims of other names too",
        uma,
        "GET /mirror",
        rpt("alice", "Mirror", claims={"org": ["acme"], "tier": ["gold"]}),
        ADMITTED,
        Java(bare(401), "rpt-claims"),
        ACME,
    ),
    Row("a claim absent on both sides matches", uma, "GET /mirror", rpt("alice", "Mirror"), ADMITTED),
    Scenario(
        "a grant is remembered for its token, resource, scopes and claims",
        [
            Row("first", lasting, "GET /albums/1", ALICE, ONE_DECISION),
            Row("again", lasting, "GET /albums/1", ALICE, admitted("Album", calls=0)),
            Row("another token", lasting, "GET /albums/1", CAROL, DENIED),
            Row("another resource", lasting, "GET /albums/7", ALICE, DENIED),
            Row("another scope", lasting, "PUT /albums/1", ALICE, DENIED),
            Row("with claims", lasting, "GET /orders", ALICE, ONE_DECISION, headers=ACME),
            Row("the same claims", lasting, "GET /orders", ALICE, NO_DECISION, headers=ACME),
            Row("other claims", lasting, "GET /orders", ALICE, DENIED, headers=GLOBEX),
        ],
    ),
    Row("a denial is asked for", forgetful, "GET /reports", CAROL, also(DENIED, decisions=1)),
    Scenario(
        "by default a grant outlives a logout for a moment",
        [
            Row("before", deciding, "GET /reports", session("alice"), ADMITTED),
            logs_out("alice"),
            Row(
                "after",
                deciding,
                "GET /reports",
                session("alice"),
                NO_DECISION,
                java_denies("decision-cache"),
            ),
        ],
    ),
    Scenario(
        "a remembered grant expires",
        [
            Row("before", brief, "GET /reports", session("alice"), ADMITTED),
            logs_out("alice"),
            waits(0.15),
            Row("after", brief, "GET /reports", session("alice"), INVALID_TOKEN),
        ],
    ),
    Row("with the decision cache off each request asks", forgetful, "GET /reports", ALICE, ONE_DECISION),
    Row("UMA gives a ticket for no token", uma, "GET /reports", ANONYMOUS, TICKET, JAVA_NO_TOKEN),
    Row("UMA gives a ticket and asks no decision", uma, "GET /reports", ALICE, also(TICKET, decisions=0)),
    Row("UMA gives a ticket for too small an RPT", uma, "PUT /albums/1", rpt("bob", "Album#view"), TICKET),
    Row("UMA has no ticket for an unknown path", uma, "GET /elsewhere", ALICE, DENIED),
    Row("UMA challenges plainly there", uma, "GET /elsewhere", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    Row(
        "UMA has no ticket for a scope that the resource lacks",
        uma,
        "GET /scoped-report",
        ALICE,
        DENIED,
        java_throws("unknown-scope"),
    ),
    Row(
        "UMA refuses a forged RPT",
        uma,
        "GET /reports",
        forged(rpt("alice", "Report")),
        INVALID_TOKEN,
        JAVA_UNVERIFIED,
    ),
    Row("UMA leaves public paths alone", uma, "GET /health", ANONYMOUS, admitted(calls=0)),
    Scenario(
        "a UMA round trip yields what the ticket asked for and no more",
        [
            Row("the challenge", uma, "GET /albums/1", BOB, TICKET),
            redeems_ticket("bob"),
            Row("the retry", uma, "GET /albums/1", REDEEMED, admitted("Album", calls=0)),
            Row("another resource", uma, "GET /reports", REDEEMED, TICKET),
            Row("another scope", uma, "PUT /albums/1", REDEEMED, TICKET),
            redeems_ticket("bob"),
            Row("the second retry", uma, "PUT /albums/1", REDEEMED, admitted("Album")),
        ],
    ),
    Scenario(
        "a ticket carries the request's claims",
        [
            Row("the challenge", uma, "GET /orders", ALICE, TICKET, headers=ACME),
            redeems_ticket("alice"),
            Row("the retry", uma, "GET /orders", REDEEMED, admitted(pushed={"org": ["acme"]}), headers=ACME),
            Row("other claims", uma, "GET /orders", REDEEMED, TICKET, headers=GLOBEX),
        ],
    ),
    Scenario(
        "a ticket names the narrower resource",
        [
            Row("the challenge", uma, "GET /albums/7", BOB, TICKET),
            redeems_ticket("bob"),
            Row("the retry", uma, "GET /albums/7", REDEEMED, admitted("Album 7")),
        ],
    ),
    Row(
        "UMA redirects a navigation",
        uma_redirecting,
        "GET /reports",
        ANONYMOUS,
        redirected("/denied"),
        headers=HTML,
    ),
    Row(
        "UMA gives a script the ticket",
        uma_redirecting,
        "GET /reports",
        ANONYMOUS,
        TICKET,
        Java(redirected("/denied"), "redirects"),
        {"Accept": "*/*"},
    ),
    Row("UMA gives a bearer the ticket", uma_redirecting, "GET /reports", ALICE, TICKET, headers=HTML),
]
