"""Which rule a path falls under: precedence, spellings and mount points."""

from tests.table.answers import (
    ADMITTED,
    ADMITTED_WITH_NOTHING,
    BAD_REQUEST,
    DENIED,
    JAVA_NO_TOKEN,
    NO_TOKEN,
    admitted,
    java_admits,
    java_denies,
)
from tests.table.callers import ALICE, ANONYMOUS, BOB
from tests.table.model import ADMIN, ALBUMS, REPORTS, Java, Row, Site, flat, public

RULES = [
    {"path": "/docs/index.html", "name": "Exact"},
    {"path": "/docs/{page}", "name": "Template"},
    {"path": "/{section}/{page}", "name": "Loose template"},
    {"path": "/*.html", "name": "Suffix"},
    {"path": "/docs/old/drafts/*", "name": "Long prefix"},
    {"path": "/docs/old/*", "name": "Prefix"},
    {"path": "/*", "name": "Everything"},
]
in_order = Site("rules-in-order", flat({"paths": RULES}))
reversed_order = Site("rules-reversed", flat({"paths": RULES[::-1]}))

PRECEDENCE = [
    ("an exact rule beats a template", "/docs/index.html", "Exact"),
    ("the more specific template wins", "/docs/intro", "Template"),
    ("a template beats a suffix", "/blog/intro.html", "Loose template"),
    ("a suffix beats a prefix", "/docs/old/2019/intro.html", "Suffix"),
    ("the longest prefix wins", "/docs/old/drafts/2019/a", "Long prefix"),
    ("a prefix covers its own folder", "/docs/old/drafts", "Long prefix"),
    ("a prefix ends at a segment", "/docs/old/draftsman/a", "Prefix"),
    ("the catch-all takes the rest", "/a/b/c", "Everything"),
    ("the catch-all covers the root", "/", "Everything"),
]

wildcards = Site(
    "wildcards",
    flat(
        {
            "paths": [
                {"path": "/guides/*.html", "name": "Suffix"},
                {"path": "/{tenant}/manuals/*", "name": "Template"},
                {"path": "/legacy*", "name": "Prefix"},
                {"path": "/folder/", "name": "Exact"},
                {"path": "/twin", "name": "Exact"},
                {"path": "/twin/", "name": "Admin"},
            ]
        }
    ),
)
# The riskiest shape: whatever slips past a rule is public.
spellings = Site(
    "spellings",
    flat(
        {
            "paths": [
                public("/*"),
                public("/admin/help"),
                public("/health"),
                ADMIN,
                {"path": "/settings", "name": "Admin"},
                {"path": "/team/payroll", "name": "Admin"},
                {"path": "/café/*", "name": "Admin"},
            ]
        }
    ),
)
mounted = Site(
    "mounted", flat({"paths": [public("/"), public("/health"), ALBUMS, REPORTS]}), mount="/shop/v1"
)

JAVA_MISSES_RULE = Java(ADMITTED_WITH_NOTHING, "path-spellings")
JAVA_TAKES_AS_PUBLIC = java_admits("dot-segments")


def spelling(title, target, expect, java=None, **request):
    return Row(title, spellings, f"GET {target}", ALICE, expect, java, **request)


ENTRIES = [
    *(
        Row(f"{title}, {site.name}", site, f"GET {path}", ALICE, admitted(name))
        for site in (in_order, reversed_order)
        for title, path, name in PRECEDENCE
    ),
    Row("a suffix under its prefix", wildcards, "GET /guides/a/b.html", ALICE, admitted("Suffix")),
    Row(
        "a suffix needs its prefix",
        wildcards,
        "GET /other/b.html",
        ALICE,
        DENIED,
        java_admits("suffix-prefix"),
    ),
    Row(
        "a template combines with a wildcard", wildcards, "GET /acme/manuals/a/b", ALICE, admitted("Template")
    ),
    Row("a template parameter is one segment", wildcards, "GET /acme/uk/manuals/a", ALICE, DENIED),
    Row("a star with no slash is a string prefix", wildcards, "GET /legacy-app/a", ALICE, admitted("Prefix")),
    Row(
        "a pattern's trailing slash is optional",
        wildcards,
        "GET /folder",
        ALICE,
        admitted("Exact"),
        java_denies("path-spellings"),
    ),
    Row("of two spellings, the bare one has its rule", wildcards, "GET /twin", ALICE, admitted("Exact")),
    Row("of two spellings, the slashed one has its rule", wildcards, "GET /twin/", ALICE, DENIED),
    Row("what no rule protects is public here", spellings, "GET /about", ANONYMOUS, ADMITTED),
    Row(
        "an editor passes with a trailing slash",
        spellings,
        "GET /settings/",
        BOB,
        admitted("Admin"),
        JAVA_MISSES_RULE,
    ),
    Row(
        "an editor passes with a path parameter",
        spellings,
        "GET /settings;v=1",
        BOB,
        admitted("Admin"),
        JAVA_MISSES_RULE,
    ),
    Row(
        "an editor passes with doubled slashes",
        spellings,
        "GET /team//payroll",
        BOB,
        admitted("Admin"),
        JAVA_MISSES_RULE,
    ),
    Row(
        "an editor passes on a non-ASCII path",
        spellings,
        "GET /caf%C3%A9/menu",
        BOB,
        admitted("Admin"),
        JAVA_MISSES_RULE,
    ),
    spelling("the plain spelling is protected", "/settings", DENIED),
    spelling("a query is no part of the path", "/settings?next=/health", DENIED),
    spelling("a trailing slash keeps the rule", "/settings/", DENIED, JAVA_MISSES_RULE),
    spelling("a path parameter keeps the rule", "/settings;v=1", DENIED, JAVA_MISSES_RULE),
    spelling("a path parameter inside keeps the rule", "/team;v=1/payroll", DENIED, JAVA_MISSES_RULE),
    spelling("doubled slashes keep the rule", "/team//payroll", DENIED, JAVA_MISSES_RULE),
    spelling("a doubled first slash keeps the rule", "//team/payroll", DENIED, JAVA_MISSES_RULE),
    spelling("a percent-encoded letter keeps the rule", "/%73ettings", DENIED, JAVA_MISSES_RULE),
    spelling("an encoded slash is routed as a slash", "/team%2Fpayroll", DENIED, JAVA_MISSES_RULE),
    spelling("a non-ASCII path is read as UTF-8", "/caf%C3%A9/menu", DENIED, JAVA_MISSES_RULE),
    spelling("a public path's parameter is also read as written", "/admin/help;x", DENIED),
    spelling("a public path's doubled slash is also read as written", "/admin//help", DENIED),
    spelling("the path is not decoded twice", "/admin/%2568elp", DENIED),
    spelling("an encoded question mark is part of the path", "/admin/help%3Fx", DENIED),
    spelling("an encoded hash is part of the path", "/admin/help%23x", DENIED),
    spelling("paths are case-sensitive", "/admin/HELP", DENIED),
    spelling("Host has no say in the path", "/settings", DENIED, headers={"Host": "shop.example/health?"}),
    spelling("a parent segment is refused", "/admin/../health", BAD_REQUEST, java_denies("dot-segments")),
    spelling(
        "an encoded parent segment is refused", "/health/%2e%2E/settings", BAD_REQUEST, JAVA_TAKES_AS_PUBLIC
    ),
    spelling("a dot segment is refused", "/./settings", BAD_REQUEST, JAVA_TAKES_AS_PUBLIC),
    spelling("a NUL is refused", "/settings%00", BAD_REQUEST, JAVA_TAKES_AS_PUBLIC),
    spelling("a newline is refused", "/settings%0A", BAD_REQUEST, JAVA_TAKES_AS_PUBLIC),
    spelling("dots within a segment are ordinary", "/v1..2/.well-known", ADMITTED),
    Row("a mounted public path", mounted, "GET /shop/v1/health", ANONYMOUS, ADMITTED),
    Row("the mount point itself is the root", mounted, "GET /shop/v1/", ANONYMOUS, ADMITTED),
    Row("a mounted path needs a token", mounted, "GET /shop/v1/reports", ANONYMOUS, NO_TOKEN, JAVA_NO_TOKEN),
    Row("a mounted path is granted", mounted, "GET /shop/v1/albums/1", ALICE, admitted("Album")),
    Row("a mounted path is denied", mounted, "PUT /shop/v1/albums/1", ALICE, DENIED),
    Row("the mount point is removed only once", mounted, "GET /shop/v1/shop/v1/health", ALICE, DENIED),
]
