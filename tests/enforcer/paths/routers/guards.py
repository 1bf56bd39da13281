"""The ways to guard the routes. Alice may do everything, and bob what the broader rule or resource covers."""

import functools
from dataclasses import dataclass

from tests.enforcer.paths.routers.routes import ROUTES, STATIC, USER
from tests.support.fake_keycloak import FakeKeycloak, public, rule


@dataclass(frozen=True)
class Guard:
    syntax: str
    source: str
    """What names the guarded values: "rules", or the server's resources, found "eager", "lazy" or under
    "templates". With "catch-all", `/*` is guarded and two routes are not."""
    broader: str
    """Whether the rest is "public" or "granted"."""

    @property
    def name(self):
        return f"{self.syntax}-{self.source}-{self.broader}".lower()

    def forbids(self, run):
        if self.source == "catch-all":
            return run.route not in (USER, STATIC)
        return run.value in run.route.guarded and (self._reads_queries or not run.route.has_query)

    @property
    def _reads_queries(self):
        return (self.syntax, self.source) == ("AM", "rules")

    def server(self, prefix):
        return _server(prefix, has_catch_all=self.broader == "granted")

    def keywords(self, prefix):
        server = self.server(prefix)
        lazy = self.source == "lazy"
        config = server.config(*self._rules(prefix), pattern_syntax=self.syntax, lazy_load_paths=lazy)
        return {"config": config, "pdp": server}

    def _rules(self, prefix):
        def broader(path):
            return public(path) if self.broader == "public" else rule(path, "Everything")

        everything = ["/*", "/*?*"] if self.syntax == "AM" else ["/*"]
        if self.source == "catch-all":
            users = "/users/*" if self.syntax == "AM" else "/users/{name}"
            guarded = [rule(path, "Guarded") for path in everything]
            return [*guarded, broader(prefix + users), broader(prefix + "/static/*")]
        if self.source == "rules":
            rules = [rule(url, "Guarded") for url in _guarded_urls(prefix, self._reads_queries)]
            return [*rules, *map(broader, everything)]
        if self.source == "templates":
            whole = [rule(prefix + route.path, "Guarded") for route in ROUTES if route.guarded == (None,)]
            paths = [route.path.format("{id}") for route in ROUTES if "{}" in route.path]
            return [*whole, *map(broader, ["/*", prefix + "/files/{a}/{b}", *(prefix + p for p in paths)])]
        return list(map(public, everything)) if self.broader == "public" else []


def _guarded_urls(prefix, with_queries=False):
    routes = [route for route in ROUTES if with_queries or not route.has_query]
    return [prefix + route.url(value) for route in routes for value in route.guarded]


@functools.cache
def _server(prefix, has_catch_all):
    server = FakeKeycloak()
    if has_catch_all:
        server.add("Everything", "/*", to=["alice", "bob"])
    server.add("Guarded", *_guarded_urls(prefix), to=["alice"])
    return server


@functools.cache
def token_of(user, server):
    return user and server.token(user)


GUARDS = {
    guard.name: guard
    for guard in (
        Guard("KEYCLOAK", "rules", "public"),
        Guard("AM", "rules", "granted"),
        Guard("KEYCLOAK", "eager", "granted"),
        Guard("AM", "catch-all", "public"),
        Guard("KEYCLOAK", "lazy", "granted"),
        Guard("AM", "rules", "public"),
        Guard("KEYCLOAK", "templates", "granted"),
        Guard("KEYCLOAK", "catch-all", "public"),
        Guard("AM", "eager", "public"),
        Guard("KEYCLOAK", "rules", "granted"),
        Guard("KEYCLOAK", "eager", "public"),
        Guard("AM", "lazy", "granted"),
    )
}
