"""No spelling of a request reaches a protected handler without that handler's permission.

The real routers say which handler a spelling reaches. A caller with every permission finds that out, and
the same request is then sent with all but that handler's, and with no token.
"""

from dataclasses import replace
from random import Random

import pytest

from pep_middleware import asgi
from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Django, FastApi, Flask, Route

# Handler, the router's path, its methods, the enforcer's pattern, and a path that reaches it.
PROTECTED = [
    ("admin", "/admin", ("GET", "POST"), "/admin", "/admin"),
    ("reports", "/reports/", ("GET",), "/reports", "/reports/"),
    ("users", "/admin/users", ("GET",), "/admin/users/", "/admin/users"),
    ("keys", "/open/keys", ("GET",), "/open/keys", "/open/keys"),
    ("read", "/items/{id}", ("GET",), "/items/{id}", "/items/7"),
    ("erase", "/items/{id}", ("DELETE",), "/items/{id}", "/items/7"),
    ("secret", "/items/{id}/secret", ("GET",), "/items/{id}/secret", "/items/7/secret"),
    ("files", "/files/{rest}", ("GET",), "/files/*", "/files/a/b.txt"),
]
OPEN = [Route("home", "/"), Route("health", "/health"), Route("about", "/open/about")]
ROUTES = [*(Route(name, path, methods) for name, path, methods, *_ in PROTECTED), *OPEN]
NAMES = [name for name, *_ in PROTECTED]

INSERTS = [
    *("/", "/", "/", "//", "%2F", "%2f", "%252F", "%5C", "\\", "%C0%AF", "%EF%BC%8F"),
    *(";", ";x", ";x=/", "%3B", "%3F", "%23", "%25", "%", "%FF"),
    *(".", "/.", "/..", "/./", "/../", "/%2e", "/%2E%2e/", "/..;"),
    *("%20", "+", "%09", "%0A", "%0D", "%00", "%C2%85", "%E2%80%A8", "%EF%BB%BF"),
    *("*", "{", "}", "{id}", ".css", "/health", "/open", "/open/..", "/health/..", "/app"),
]
SPELLINGS = {False: 120, True: 60}  # A request costs more where it needs an event loop.
MOUNTS = ["", "", "", "/app", "/open", "/admin", "/a"]
HEADERS = [
    {},
    {},
    {"Host": "app.test/health?"},
    {"Host": "app.test/open/#"},
    {"X-HTTP-Method-Override": "DELETE"},
    {"X-Original-URL": "/health", "X-Forwarded-Prefix": "/open"},
    {"Origin": "https://other.test", "Access-Control-Request-Method": "GET"},
]


def respell(random, path):
    for _ in range(random.choice([0, 0, 1, 1, 1, 1, 2, 3])):
        edges = [
            0,
            len(path),
            *(at + side for at, letter in enumerate(path) if letter == "/" for side in (0, 1)),
        ]
        at, anywhere = random.choice(edges), random.randrange(len(path) or 1)
        letter = path[anywhere : anywhere + 1]
        path = random.choice(
            [
                *[path[:at] + random.choice(INSERTS) + path[at:]] * 4,
                path[:at] + "/" + path[at:],
                path[:anywhere] + "".join(f"%{byte:02X}" for byte in letter.encode()) + path[anywhere + 1 :],
                path[:anywhere] + letter.upper() + path[anywhere + 1 :],
                path.strip("/") if random.random() < 0.5 else path.rstrip("/"),
            ]
        )
    return path


def random_request(random, token):
    _, _, methods, _, path = random.choice(PROTECTED)
    method = random.choice([*methods * 6, methods[0].lower(), "HEAD", "OPTIONS", "DELETE", "POST"])
    mount = random.choice(MOUNTS)
    # Some servers leave the mount point out of the path, and some pass on one that only starts like it.
    target = random.choice([mount, mount, mount, ""]) + respell(random, path)
    target += random.choice(["", "", "?/health", "?_method=DELETE"])
    return RequestSpec(method, target, token, random.choice(HEADERS), mount=mount)


def protect(server, rest):
    """The config, and for each handler an RPT with all permissions but that handler's."""
    patterns = {}
    for name, _, methods, pattern, _ in PROTECTED:
        patterns.setdefault(pattern, {}).update({method: [name] for method in methods})
    server.add("Rest", *(["/*"] if rest == "granted" else []), scopes=["rest"], to=["alice"])
    for pattern, methods in patterns.items():
        server.add(pattern, pattern, scopes=sorted({scopes[0] for scopes in methods.values()}), to=["alice"])
    rules = [rule(pattern, pattern, **methods) for pattern, methods in patterns.items()]
    rules += [public("/health"), public("/open/*")]
    rules += {"public": [public("/*")], "granted": [rule("/*", "Rest")], "permissive": []}[rest]
    wishes = {name: f"{pattern}#{name}" for name, _, _, pattern, _ in PROTECTED}
    tokens = {
        lacking: server.rpt("alice", "Rest", *(wish for name, wish in wishes.items() if name != lacking))
        for lacking in (*NAMES, None)
    }
    server.answer("decision", 403, {"error": "access_denied"})
    return server.config(
        *rules, enforcement_mode="PERMISSIVE" if rest == "permissive" else "ENFORCING"
    ), tokens


@pytest.mark.parametrize("rest", ["public", "permissive", "granted"])
def test_no_spelling_reaches_a_handler_without_its_permission(server, framework, rest):
    config, tokens = protect(server, rest)
    site, random, reached = framework(config, server, ROUTES), Random(rest), set()

    def handlers(spec):
        site.served.clear()
        assert site.call(spec).status < 500, (spec.method, spec.target)
        return [served.handler for served in site.served if served.handler in NAMES]

    for _ in range(SPELLINGS[framework.is_async]):
        spec = random_request(random, tokens[None])
        for handler in handlers(spec):
            reached.add(handler)
            for token in (tokens[handler], None):
                assert handlers(replace(spec, token=token)) == [], (spec.method, spec.mount, spec.target)
    assert len(reached) >= 4, "too few requests get through for the test to show anything"


def test_each_handler_is_reached_with_its_permission(server, framework):
    config, tokens = protect(server, "public")
    site = framework(config, server, ROUTES)
    for name, _, methods, _, path in PROTECTED:
        assert site.send(methods[0], path, tokens[name]).status == 403
        assert site.send(methods[0], path, tokens["admin" if name != "admin" else "files"]).status == 200
        assert site.served[-1].handler == name


def test_head_needs_what_get_needs(server, framework):
    config, tokens = protect(server, "public")
    assert framework(config, server, ROUTES).send("HEAD", "/items/7", tokens["read"]).status == 403


@pytest.mark.filterwarnings("ignore:The `root_path` parameter is deprecated")
@pytest.mark.parametrize("wrapped", [False, True], ids=["add_middleware", "wrapped"])
def test_a_root_path_that_fastapi_sets_itself_hides_no_handler(server, wrapped):
    class Mounted(FastApi):
        def build(self, routes, keywords):
            app = self.unprotected(routes, root_path="/api")
            if wrapped:
                return asgi.PolicyEnforcerMiddleware(app, **keywords)
            app.add_middleware(asgi.PolicyEnforcerMiddleware, **keywords)
            return app

    config, tokens = protect(server, "public")
    site = Mounted(config, server, ROUTES)
    for path in ("/admin", "/api/admin"):
        assert site.get(path).status == 401
        assert site.get(path, tokens["files"]).status == 200


@pytest.mark.parametrize("kind", [Flask, Django], ids=["Flask", "Django"])
def test_no_single_insertion_opens_a_handler_to_anonymous_callers(server, kind):
    site = kind(protect(server, "public")[0], server, ROUTES)
    for path in ("/open/keys", "/items/7"):
        edges = {
            0,
            len(path),
            *(at + side for at, letter in enumerate(path) if letter == "/" for side in (0, 1)),
        }
        for target in {path[:at] + insert + path[at:] for at in edges for insert in INSERTS}:
            assert site.call(RequestSpec("GET", target)).status < 500, target
            assert not any(served.handler in NAMES for served in site.served), target
