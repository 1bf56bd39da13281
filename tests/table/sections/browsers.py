"""What browsers add: CORS, WebSockets, and redirects to a page that explains a refusal."""

import re

from tests.table.answers import (
    ADMITTED,
    DENIED,
    INVALID_TOKEN,
    JAVA_NO_TOKEN,
    NO_TOKEN,
    admitted,
    also,
    bare,
    java_admits,
    java_denies,
    redirected,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, forged
from tests.table.model import ADMIN, ALBUMS, REPORTS, Answer, Java, Row, Site, adapter, flat, method
from tests.table.realms import WEB_ORIGIN

PATHS = {"paths": [REPORTS, ADMIN, ALBUMS]}

cors = Site(
    "cors",
    adapter(
        PATHS,
        {
            "enable-cors": True,
            "cors-allowed-methods": "GET, PUT",
            "cors-allowed-headers": "Authorization",
            "cors-max-age": 600,
        },
    ),
)
no_cors = Site("no-cors", flat(PATHS))
FROM_APP = {"Origin": WEB_ORIGIN}
FROM_ELSEWHERE = {"Origin": "https://elsewhere.example"}
PREFLIGHT = FROM_APP | {"Access-Control-Request-Method": "PUT"}
ALLOWS_APP = {"Access-Control-Allow-Origin": re.escape(WEB_ORIGIN)}
EXPOSES_CHALLENGE = ALLOWS_APP | {"Access-Control-Expose-Headers": "(?i).*WWW-Authenticate.*"}
PREFLIGHT_ANSWER = Answer(
    (200, 204),
    headers=ALLOWS_APP
    | {
        "Access-Control-Allow-Methods": "GET, ?PUT",
        "Access-Control-Allow-Headers": "Authorization",
        "Access-Control-Max-Age": "600",
    },
)

sockets = Site(
    "sockets",
    flat(
        {
            "token-sources": [{"cookie": "session"}],
            "paths": [REPORTS, {"path": "/studio", "name": "Album", "methods": [method("GET", "edit")]}],
        }
    ),
    needs=frozenset({"websocket"}),
)
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
ACCEPTED = Answer((101,), handler_runs=True)

redirecting = Site("redirecting", flat({**PATHS, "on-deny-redirect-to": "/denied"}))
redirecting_api = Site(
    "redirecting-api", adapter({**PATHS, "on-deny-redirect-to": "/denied"}, {"bearer-only": True})
)
redirecting_away = Site(
    "redirecting-away", flat({**PATHS, "on-deny-redirect-to": "https://help.example/denied"})
)
redirecting_mounted = Site(
    "redirecting-mounted", flat({**PATHS, "on-deny-redirect-to": "/shop/denied?from=shop"}), mount="/shop"
)
TO_DENIED = redirected("/denied")
JSON = {"Accept": "application/json"}
JAVA_KEEPS_BEARER = java_denies("redirects")

ENTRIES = [
    Row(
        "a preflight is answered here",
        cors,
        "OPTIONS /albums/1",
        ANONYMOUS,
        PREFLIGHT_ANSWER,
        java_denies("adapter-keys"),
        PREFLIGHT,
    ),
    Row(
        "a preflight with a token stops here too",
        cors,
        "OPTIONS /reports",
        ALICE,
        PREFLIGHT_ANSWER,
        java_admits("adapter-keys"),
        PREFLIGHT,
    ),
    Row("a plain OPTIONS is a request", cors, "OPTIONS /reports", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    Row(
        "the token's origin is allowed",
        cors,
        "GET /reports",
        ALICE,
        admitted(headers=ALLOWS_APP),
        java_admits("adapter-keys"),
        FROM_APP,
    ),
    Row(
        "another origin is refused",
        cors,
        "GET /reports",
        ALICE,
        DENIED,
        java_admits("adapter-keys"),
        FROM_ELSEWHERE,
    ),
    Row(
        "the app's own origin is not foreign",
        cors,
        "GET /reports",
        ALICE,
        ADMITTED,
        headers={"Host": "shop.example", "Origin": "http://shop.example"},
    ),
    Row(
        "a challenge is readable across origins",
        cors,
        "GET /reports",
        ANONYMOUS,
        also(NO_TOKEN, headers=EXPOSES_CHALLENGE),
        JAVA_NO_TOKEN,
        FROM_APP,
    ),
    Row(
        "a denial is readable across origins",
        cors,
        "GET /admin/users",
        ALICE,
        also(DENIED, headers=EXPOSES_CHALLENGE),
        java_denies("adapter-keys"),
        FROM_APP,
    ),
    Row(
        "without the key a preflight is a request",
        no_cors,
        "OPTIONS /reports",
        ANONYMOUS,
        NO_TOKEN,
        JAVA_NO_TOKEN,
        PREFLIGHT,
    ),
    Row(
        "without the key origins are not checked",
        no_cors,
        "GET /reports",
        ALICE,
        admitted(headers={"Access-Control-Allow-Origin": None}),
        headers=FROM_ELSEWHERE,
    ),
    Row("a socket opens for a member", sockets, "GET /reports", ALICE, ACCEPTED, headers=HANDSHAKE),
    Row(
        "a socket opens with a cookie",
        sockets,
        "GET /reports",
        ALICE,
        ACCEPTED,
        headers=HANDSHAKE | {"Cookie": "session=<token>"},
    ),
    Row(
        "a socket is refused with no token",
        sockets,
        "GET /reports",
        ANONYMOUS,
        Answer((401, 403)),
        headers=HANDSHAKE,
    ),
    Row("a socket is refused to an outsider", sockets, "GET /reports", CAROL, bare(403), headers=HANDSHAKE),
    Row("a handshake needs GET's scopes", sockets, "GET /studio", ALICE, bare(403), headers=HANDSHAKE),
    Row("a handshake passes with GET's scopes", sockets, "GET /studio", BOB, ACCEPTED, headers=HANDSHAKE),
    Row("no token is redirected", redirecting, "GET /reports", ANONYMOUS, TO_DENIED),
    Row("a denial is redirected", redirecting, "GET /admin/users", ALICE, TO_DENIED, JAVA_KEEPS_BEARER),
    Row("a path with no resource is redirected", redirecting, "GET /elsewhere", ALICE, TO_DENIED),
    Row("a grant is not redirected", redirecting, "GET /reports", ALICE, ADMITTED),
    Row(
        "an invalid token is not redirected",
        redirecting,
        "GET /reports",
        forged(ALICE),
        INVALID_TOKEN,
        java_denies("dead-token"),
    ),
    Row("a JSON client is denied plainly", redirecting, "GET /admin/users", ALICE, DENIED, headers=JSON),
    Row(
        "a JSON client is challenged plainly",
        redirecting,
        "GET /reports",
        ANONYMOUS,
        NO_TOKEN,
        Java(TO_DENIED, "redirects"),
        JSON,
    ),
    Row(
        "JSON as a second choice is redirected",
        redirecting,
        "GET /reports",
        ANONYMOUS,
        TO_DENIED,
        headers={"Accept": "text/html, application/json;q=0.5"},
    ),
    Row(
        "the target is open to GET",
        redirecting,
        "GET /denied",
        ANONYMOUS,
        ADMITTED,
        Java(bare(200), "deny-page"),
    ),
    Row("the target is open to HEAD", redirecting, "HEAD /denied", CAROL, ADMITTED),
    Row(
        "the target is not open to POST",
        redirecting,
        "POST /denied",
        CAROL,
        TO_DENIED,
        java_admits("deny-page"),
    ),
    Row(
        "a path that ends in the target is not open",
        redirecting,
        "GET /admin/denied",
        ALICE,
        TO_DENIED,
        java_admits("deny-page"),
    ),
    Row(
        "a path below the target is not open",
        redirecting,
        "GET /denied/more",
        ALICE,
        TO_DENIED,
        java_admits("deny-page"),
    ),
    Row(
        "the target in a query opens nothing",
        redirecting,
        "GET /admin/x?a=/denied",
        ALICE,
        TO_DENIED,
        JAVA_KEEPS_BEARER,
    ),
    Row("bearer-only never redirects a denial", redirecting_api, "GET /admin/users", ALICE, DENIED),
    Row(
        "bearer-only never redirects no token",
        redirecting_api,
        "GET /reports",
        ANONYMOUS,
        NO_TOKEN,
        JAVA_NO_TOKEN,
    ),
    Row(
        "another site's path is not opened here",
        redirecting_away,
        "GET /denied",
        ANONYMOUS,
        redirected("https://help.example/denied"),
    ),
    Row(
        "the target is sent as written",
        redirecting_mounted,
        "GET /shop/reports",
        ANONYMOUS,
        redirected("/shop/denied?from=shop"),
    ),
    Row(
        "a target with the mount point is open",
        redirecting_mounted,
        "GET /shop/denied?from=shop",
        ANONYMOUS,
        ADMITTED,
        Java(redirected("/shop/denied?from=shop"), "deny-page"),
    ),
]
