"""Where a token comes from, and which tokens are accepted."""

from tests.table.answers import (
    ADMITTED,
    DENIED,
    INVALID_TOKEN,
    JAVA_DEAD_TOKEN,
    JAVA_LACKS_KEY,
    JAVA_NO_TOKEN,
    JAVA_UNVERIFIED,
    NO_TOKEN,
    admitted,
    also,
    java_admits,
    java_throws,
)
from tests.table.callers import (
    ALICE,
    ANONYMOUS,
    BOB,
    CAROL,
    crafted,
    forged,
    literal,
    logged_out,
    logs_out,
    rpt,
    session,
    spliced,
    ticket_for,
    user,
)
from tests.table.model import ADMIN, REPORTS, Row, Scenario, Site, adapter, flat, method, relayed
from tests.table.realms import FRONTED_REALM, OTHER_REALM

# On this path nothing but the enforcer's own check of the token stands before the handler.
TOKEN_ONLY = {"path": "/token-only", "name": "Album", "methods": [method("GET", "view", mode="DISABLED")]}
PATHS = {"paths": [REPORTS, ADMIN, TOKEN_ONLY]}

tokens = relayed("tokens", PATHS)
own_key = Site("own-key", adapter(PATHS, {"realm-public-key": "<public-key>"}))
audience = Site("audience", adapter(PATHS, {"verify-token-audience": True}))
sources = Site(
    "sources",
    flat({**PATHS, "token-sources": [{"cookie": "session"}, {"header": "X-Token"}]}),
    java=JAVA_LACKS_KEY,
)
introspecting = Site("introspecting", flat({**PATHS, "token-validation": "INTROSPECT"}), java=JAVA_LACKS_KEY)
fronted = Site("fronted", flat({"paths": [REPORTS]}, realm=FRONTED_REALM), java=java_throws("inner-url"))
stated_issuers = Site(
    "stated-issuers",
    flat({**PATHS, "issuer": ["https://sso.example/realms/table", "<server>/realms/table"]}),
    java=JAVA_LACKS_KEY,
)
other_issuer = Site(
    "other-issuer", flat({**PATHS, "issuer": "https://sso.example/realms/table"}), java=JAVA_LACKS_KEY
)

ADMIN_RPT = rpt("bob", "Admin")

NOT_ACCESS_TOKENS = {
    "a refresh token": user("alice", kind="refresh_token"),
    "an ID token": user("alice", kind="id_token"),
    "a ticket": ticket_for("Report"),
    "another realm's token": user("alice", realm=OTHER_REALM),
    "a token signed with a foreign key": forged(ALICE),
    "a token with an unknown key id": forged(ALICE, kid="unknown"),
    "an unsigned token": forged(ALICE, algorithm="none"),
    "a token with another's signature": spliced(BOB, ALICE),
}
BAD_CLAIMS = {
    "expired": crafted(exp=-60, iat=-120),
    "without exp": crafted(exp=None),
    "not valid yet": crafted(nbf=300),
    "issued in the future": crafted(iat=300),
    "from another issuer": crafted(iss="https://sso.example/realms/table"),
    "without an issuer": crafted(iss=None),
    "of type Refresh": crafted(typ="Refresh"),
    "of type ID": crafted(typ="ID"),
    "bound to a key": crafted(cnf={"jkt": "thumbprint"}),
    "signed by HMAC with the public key": crafted(algorithm="HS256"),
    "of the realm, but not by the configured key": ALICE,
}

ENTRIES = [
    Row(
        "the scheme is case-insensitive",
        tokens,
        "GET /reports",
        ALICE,
        ADMITTED,
        headers={"Authorization": "bearer <token>"},
    ),
    Row(
        "another scheme is no token",
        tokens,
        "GET /reports",
        ALICE,
        NO_TOKEN,
        JAVA_NO_TOKEN,
        {"Authorization": "Basic <token>"},
    ),
    Row(
        "a cookie is no token unless configured",
        tokens,
        "GET /reports",
        ALICE,
        NO_TOKEN,
        JAVA_NO_TOKEN,
        {"Cookie": "session=<token>"},
    ),
    Row("no token causes no call", tokens, "GET /reports", ANONYMOUS, also(NO_TOKEN, calls=0), JAVA_NO_TOKEN),
    Row(
        "junk causes no call",
        tokens,
        "GET /reports",
        literal("junk"),
        also(INVALID_TOKEN, calls=0),
        java_throws("dead-token"),
    ),
    Row(
        "three parts of junk", tokens, "GET /reports", literal("e30.e30.e30"), INVALID_TOKEN, JAVA_DEAD_TOKEN
    ),
    *(
        Row(
            f"{kind} is refused",
            tokens,
            "GET /token-only",
            caller,
            also(INVALID_TOKEN, decisions=0),
            JAVA_UNVERIFIED,
        )
        for kind, caller in NOT_ACCESS_TOKENS.items()
    ),
    Row("a genuine RPT is admitted", tokens, "GET /admin/users", ADMIN_RPT, admitted("Admin")),
    Row("its forgery is not", tokens, "GET /admin/users", forged(ADMIN_RPT), INVALID_TOKEN, JAVA_UNVERIFIED),
    Row(
        "a logged-out token is invalid",
        tokens,
        "GET /reports",
        logged_out("alice"),
        INVALID_TOKEN,
        JAVA_DEAD_TOKEN,
    ),
    Row(
        "a logged-out RPT lasts until it expires",
        tokens,
        "GET /reports",
        logged_out("alice", "Report"),
        ADMITTED,
    ),
    Scenario(
        "unknown key ids refetch the keys at most once",
        [
            Row("keys are fetched", tokens, "GET /token-only", ALICE, ADMITTED),
            Row("one", tokens, "GET /token-only", forged(ALICE, kid="one"), INVALID_TOKEN, JAVA_UNVERIFIED),
            Row(
                "two",
                tokens,
                "GET /token-only",
                forged(ALICE, kid="two"),
                also(INVALID_TOKEN, calls=0),
                JAVA_UNVERIFIED,
            ),
        ],
    ),
    Row("a token by the configured key is accepted", own_key, "GET /token-only", crafted(), ADMITTED),
    Row("a clock a second ahead is tolerated", own_key, "GET /token-only", crafted(iat=2, nbf=2), ADMITTED),
    *(
        Row(f"a token {fault} is refused", own_key, "GET /token-only", caller, INVALID_TOKEN, JAVA_UNVERIFIED)
        for fault, caller in BAD_CLAIMS.items()
    ),
    Row("a token addressed to us", audience, "GET /reports", user("alice", client="web-for-api"), ADMITTED),
    Row("an RPT is addressed to us", audience, "GET /reports", rpt("alice", "Report"), ADMITTED),
    Row(
        "a token not addressed to us",
        audience,
        "GET /reports",
        ALICE,
        INVALID_TOKEN,
        java_admits("adapter-keys"),
    ),
    Row(
        "a token in the cookie",
        sources,
        "GET /reports",
        ALICE,
        ADMITTED,
        headers={"Cookie": "a=b; session=<token>"},
    ),
    Row(
        "a token in the other header",
        sources,
        "GET /reports",
        ALICE,
        ADMITTED,
        headers={"X-Token": "<token>"},
    ),
    Row("Authorization still works", sources, "GET /reports", ALICE, ADMITTED),
    Row(
        "a cookie's token is checked",
        sources,
        "GET /reports",
        CAROL,
        DENIED,
        headers={"Cookie": "session=<token>"},
    ),
    Row(
        "a cookie's token is verified",
        sources,
        "GET /token-only",
        forged(ALICE),
        INVALID_TOKEN,
        headers={"Cookie": "session=<token>"},
    ),
    Row(
        "another cookie is not read",
        sources,
        "GET /reports",
        ALICE,
        NO_TOKEN,
        headers={"Cookie": "other=<token>"},
    ),
    Row("INTROSPECT admits a live RPT", introspecting, "GET /reports", rpt("alice", "Report"), ADMITTED),
    Row(
        "INTROSPECT admits a token that it cannot introspect", introspecting, "GET /reports", ALICE, ADMITTED
    ),
    Row(
        "INTROSPECT admits a refreshed RPT",
        introspecting,
        "GET /reports",
        rpt("alice", "Report", refreshed=True),
        ADMITTED,
    ),
    Row("INTROSPECT still denies", introspecting, "GET /admin/users", rpt("alice", "Report"), DENIED),
    Row(
        "INTROSPECT refuses a logged-out RPT",
        introspecting,
        "GET /reports",
        logged_out("alice", "Report"),
        INVALID_TOKEN,
    ),
    Row(
        "INTROSPECT refuses a logged-out token",
        introspecting,
        "GET /reports",
        logged_out("alice"),
        INVALID_TOKEN,
    ),
    Scenario(
        "INTROSPECT notices a logout at once",
        [
            Row("the RPT before", introspecting, "GET /reports", session("alice", "Report"), ADMITTED),
            Row("the token before", introspecting, "GET /reports", session("alice"), ADMITTED),
            logs_out("alice"),
            Row("the RPT after", introspecting, "GET /reports", session("alice", "Report"), INVALID_TOKEN),
            Row("the token after", introspecting, "GET /reports", session("alice"), INVALID_TOKEN),
        ],
    ),
    Row(
        "the server is called by its inner name",
        fronted,
        "GET /reports",
        user("alice", realm=FRONTED_REALM),
        admitted("Report"),
    ),
    Row("one of the stated issuers", stated_issuers, "GET /reports", ALICE, ADMITTED),
    Row("a stated issuer replaces the discovered one", other_issuer, "GET /reports", ALICE, INVALID_TOKEN),
]
