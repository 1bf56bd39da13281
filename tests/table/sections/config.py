"""Config layouts, files as people save them, and the ways in which the enforcer signs in."""

from tests.support.keycloak_versions import LATEST, V26_4
from tests.table.answers import (
    ADMITTED,
    DENIED,
    JAVA_LACKS_KEY,
    JAVA_NO_TOKEN,
    NO_TOKEN,
    UNAVAILABLE,
    admitted,
    java_admits,
    java_throws,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB, CAROL, server_is
from tests.table.environment import STORE_PASSWORD
from tests.table.model import ADMIN, ALBUMS, REPORTS, Row, Scenario, Site, adapter, flat
from tests.table.realms import SECRET, WRONG_SECRET
from tests.table.relay import Condition

PATHS = {"paths": [REPORTS, ADMIN]}
ONLY_REPORTS = {"paths": [REPORTS]}


def saved_by_notepad(text):
    text = "// Edited on Windows.\n" + text.removesuffix("\n}") + ", /* the end */\n}"
    return text.replace("\n", "\r\n").encode("utf-16")


flat_layout = Site("flat-layout", flat(PATHS))
adapter_layout = Site(
    "adapter-layout",
    adapter(PATHS, {"ssl-required": "external", "confidential-port": 0, "use-resource-role-mappings": True}),
)
own_keys = Site("own-keys", adapter(PATHS, {"shop-theme": "dark"}))
console_download = Site("console-download", adapter({"credentials": {}}))
no_enforcer_keys = Site("no-enforcer-keys", flat())
trailing_slash = Site("url-with-slash", flat(PATHS, server="<server>/"))
split = Site("split", [flat({"enforcement-mode": "PERMISSIVE"}), {"enforcement-mode": "ENFORCING", **PATHS}])
from_environment = Site(
    "from-environment",
    flat(
        {"paths": [{"path": "/verbs"}], "http-method-as-scope": "${env.TABLE_UNSET:true}"},
        server="${env.TABLE_SERVER}",
    ),
    java=java_throws("config-files"),
)
notepad = Site("notepad", flat(PATHS), save=saved_by_notepad, java=java_throws("config-files"))
lower_case = Site(
    "lower-case",
    flat(
        {
            "enforcement-mode": "enforcing",
            "paths": [ALBUMS | {"methods": [{"method": "put", "scopes": ["edit"]}]}],
        }
    ),
    java=java_throws("config-files"),
)


def signing_in(name, client, credentials, **options):
    return Site(name, flat({**ONLY_REPORTS, "credentials": credentials}, client=client), **options)


by_secret_jwt = signing_in("by-secret-jwt", "by-secret-jwt", {"secret-jwt": {"secret": SECRET}})
by_key_store = signing_in(
    "by-key-store",
    "by-jwt",
    {
        "jwt": {
            "client-keystore-file": "<folder>/client.p12",
            "client-keystore-type": "PKCS12",
            "client-keystore-password": STORE_PASSWORD,
            "client-key-password": STORE_PASSWORD,
            "client-key-alias": "client",
        }
    },
)
by_pem = signing_in(
    "by-pem", "by-jwt", {"jwt": {"client-keystore-file": "<certificates>/client.key"}}, java=JAVA_LACKS_KEY
)
wrong_secret = signing_in("wrong-secret", "api", {"secret": WRONG_SECRET}, java=java_throws("server-failure"))
wrong_kind = signing_in("wrong-kind", "by-jwt", {"secret": SECRET}, java=java_throws("server-failure"))
unmanaged = signing_in("unmanaged", "unmanaged", {"secret": SECRET}, java=java_throws("server-failure"))
proxied = Site("proxied", adapter(ONLY_REPORTS, {"proxy-url": "<relay>"}))

ENTRIES = [
    *(
        row
        for site in (flat_layout, adapter_layout, console_download, no_enforcer_keys, notepad)
        for row in (
            Row(f"{site.name} admits a member", site, "GET /reports", ALICE, admitted("Report")),
            Row(f"{site.name} keeps a member out of admin", site, "GET /admin/users", ALICE, DENIED),
        )
    ),
    Row("no token is challenged", flat_layout, "GET /reports", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    Row("the defaults refuse a path with no resource", console_download, "GET /elsewhere", BOB, DENIED),
    Row("an adapter file may hold the app's own keys", own_keys, "GET /reports", ALICE, ADMITTED),
    Row("the server's URL may end in a slash", trailing_slash, "GET /reports", ALICE, ADMITTED),
    Row("split files are merged", split, "GET /reports", ALICE, admitted("Report")),
    Row("the later of two files wins", split, "GET /summaries", ALICE, DENIED, java_admits("config-files")),
    Row("a value comes from the environment", from_environment, "GET /verbs", ALICE, ADMITTED),
    Row("an unset variable takes its default", from_environment, "POST /verbs", ALICE, DENIED),
    Row("a method in lower case admits", lower_case, "PUT /albums/1", BOB, ADMITTED),
    Row("a method in lower case binds its scopes", lower_case, "PUT /albums/1", ALICE, DENIED),
    *(
        row
        for site in (by_secret_jwt, by_key_store, by_pem)
        for row in (
            Row(f"signed in {site.name}, a member passes", site, "GET /reports", ALICE, admitted("Report")),
            Row(f"signed in {site.name}, an outsider does not", site, "GET /reports", CAROL, DENIED),
        )
    ),
    Row("a wrong secret is our failure, not the caller's", wrong_secret, "GET /reports", ALICE, UNAVAILABLE),
    Row("so is the wrong kind of credential", wrong_kind, "GET /reports", ALICE, UNAVAILABLE),
    # Older servers hold only changes to that switch, so there the policy decides.
    Row(
        "so is remote resource management being off",
        unmanaged,
        "GET /reports",
        ALICE,
        {LATEST: UNAVAILABLE, V26_4: admitted("Report")},
    ),
    Row(
        "with it off, an outsider stays out",
        unmanaged,
        "GET /reports",
        CAROL,
        {LATEST: UNAVAILABLE, V26_4: DENIED},
    ),
    Scenario(
        "calls go through proxy-url",
        [
            Row("proxy up", proxied, "GET /reports", ALICE, ADMITTED),
            server_is(Condition.DOWN),
            Row("proxy down", proxied, "GET /reports", BOB, UNAVAILABLE, java_admits("adapter-keys")),
        ],
    ),
]
