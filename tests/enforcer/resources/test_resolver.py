"""Which resources guard a path, at first and after a change."""

from dataclasses import replace

import pytest

from pep_middleware.client import Resource
from pep_middleware.config.model import Mode
from pep_middleware.enforcer.paths.matcher import PathMatch
from pep_middleware.enforcer.resources.uris import names_variant
from pep_middleware.keycloak.events import ResourceChange
from pep_middleware.runtime.flows import run
from tests.support.decisions import Decided
from tests.support.fake_keycloak import public, rule
from tests.support.signing import SigningKeycloak, permission

LAZY = {"lazy_load_paths": True}
AM = {"pattern_syntax": "AM"}
LONG = "/a/" + "x" * 2000


@pytest.fixture
def server():
    return SigningKeycloak()


def guards(site, path):
    decision = site.decide(path, site.server.sign())
    assert decision.reason in ("denied", "no_resource", "resource_not_found", "permissive", "public")
    return " ".join(decision.resources)


# The resources' URIs, which are their names too; the rule; the keys; the path; the resources that guard it.
CASES = [
    ("/u/{id}/* /u/7", None, LAZY, "/u/7/x", "/u/7"),
    ("/u/{id}/x/* /u/7", None, LAZY, "/u/7/x/y", "/u/{id}/x/* /u/7"),
    ("/u/{id}/*.pdf /u/7", None, LAZY, "/u/7/y.pdf", "/u/{id}/*.pdf /u/7"),
    ("/u/{id}/x* /u/7", None, LAZY, "/u/7/xy", "/u/{id}/x* /u/7"),
    ("/u/{id}/* /u/7", None, {}, "/u/7/x", "/u/7"),
    ("/{y}/* /{y}/{z}", "/{x}/*", {}, "/a/b/c", "/{y}/*"),
    ("/{x}/*", None, LAZY, "/" + "x" * 1490, "/{x}/*"),
    ("/a/* /", None, LAZY, "/a/b", "/a/*"),
    ("/* /a/{id}/*", None, LAZY, "/a/7", "/a/{id}/*"),
    ("/a/* /{x}", None, LAZY, "/a", "/{x}"),
    ("/a/b/* /a/{x} /*", None, LAZY, "/a/b/", "/a/{x}"),
    ("/a/b/* /{x}/b", None, LAZY, "/a/b", "/{x}/b"),
    ("/a/* /{x}/*", None, LAZY, "/a", "/a/*"),
    ("/{x}/b /a/{x}", None, LAZY, "/a/b", "/a/{x}"),
    ("/a/{x} /{x}/b", None, LAZY, "/a/b", "/a/{x}"),
    ("/*.pdf /a/*.pdf /b/*.pdf", None, LAZY, "/a/x.pdf", "/a/*.pdf"),
    ("/a/*.pdf /*.pdf /b/*.pdf", None, LAZY, "/a/x.pdf", "/a/*.pdf"),
    ("/{x}/* /a/{y}/* /{x}/b/*", None, LAZY, "/a/b/c", "/a/{y}/*"),
    ("/a/{y}/* /{x}/b/* /{x}/*", None, LAZY, "/a/b/c", "/a/{y}/*"),
    ("/a/{x}/* /a/{x}/", "/a/{x}/*", LAZY, "/a/b/", "/a/{x}/"),
    ("/a/{x}/{y} /a/b/{y}/", None, LAZY, "/a/b/c/", "/a/b/{y}/"),
    ("/a /a/", None, {}, "/a", "/a"),
    ("/a /a/", None, {}, "/a/", "/a/"),
    ("/a/{x} /a/{x}/", None, LAZY, "/a/b/", "/a/{x}/"),
    ("/* /a/{x}", None, LAZY, "/a/{b}", "/a/{x}"),
    ("/* /a/*", None, LAZY, "/a/b*", "/a/*"),
    ("/a/* /a/{x}", None, LAZY, "/a/*", "/a/{x}"),
    ("/* /a/*", None, LAZY, LONG, "/a/*"),
    ("/a/* /a/b", "/a/*", {}, "/a/b", "/a/*"),
    ("/a/* /a/b", "/a/*", LAZY, "/a/b", "/a/b"),
    ("/a/* /a/b", "/a/*", {"path_cache": {"lifespan": 1000}}, "/a/b", "/a/b"),
    ("/a/* /b", "/a/*", {}, "/b", ""),
    ("/*", "/a", {}, "/a", "/*"),
    ("/a/{y} /a/*", "/a/{x}", {}, "/a/b", "/a/{y}"),
    ("/a/* /{x}/b", "/a/*", LAZY, "/a/b", "/a/*"),
    ("/{x}/b /a/{y}", "/{x}/b", LAZY, "/a/b", "/{x}/b"),
    ("/A", "/a", AM, "/a", ""),
    ("/*", "/a", AM, "/a", ""),
    ("/a/", "/a", {}, "/a", "/a/"),
    ("/*.pdf", "*.pdf", {}, "/a.pdf", "/*.pdf"),
]


@pytest.mark.parametrize(
    ("uris", "ruled", "keys", "path", "expected"), CASES, ids=lambda each: str(each)[:30]
)
def test_the_resources_of_a_path(server, uris, ruled, keys, path, expected):
    for uri in uris.split():
        server.add(uri, uri)
    assert guards(Decided(server, *([rule(ruled)] if ruled else []), **keys), path) == expected


@pytest.mark.parametrize("keys", [{"lifespan": 0}, {"max-entries": 0}])
@pytest.mark.parametrize("paths", [[], [rule("/a")]])
def test_without_a_path_cache_a_change_counts_at_once(server, keys, paths):
    site = Decided(server, *paths, path_cache=keys)
    assert guards(site, "/a") == ""
    server.add("A", "/a")
    assert guards(site, "/a") == "A"


def test_a_name_in_the_config_replaces_the_resources_uris_but_opens_no_path(server):
    server.add("Named", "/old", "/a/b")
    server.add("Other", "/old")
    paths = rule("/new", "Named"), rule("/a/*")
    assert [guards(Decided(server, *paths, **LAZY), path) for path in ("/old", "/a/b")] == ["", "Named"]
    assert guards(Decided(server, *paths, **LAZY, enforcement_mode="PERMISSIVE"), "/old") != ""
    assert guards(Decided(server, public("/new") | {"name": "Named"}, **LAZY), "/old") != ""


@pytest.mark.parametrize(
    ("paths", "path", "reason"),
    [
        ([public("/*")], "/b", "public"),
        ([public("/*")], "/a/7", "server_unavailable"),
        ([], "/b", "server_unavailable"),
    ],
)
def test_only_a_public_path_outlasts_an_outage_of_lookups(server, paths, path, reason):
    server.add("A", "/a/{id}")
    site = Decided(server, *paths, path_cache={"lifespan": 30_000})
    guards(site, "/first")
    server.answer("lookup", 503)
    assert site.reason(path, server.sign()) == reason


def test_what_is_known_needs_no_lookup_in_an_outage(server):
    rpt = server.holding(permission(server.add("A", "/a/*", "/b")))
    for site in (Decided(server), Decided(server, rule("/a/*"))):
        server.scripts.pop("lookup", None)
        assert site.reason("/a/first", rpt) == "granted"
        server.answer("lookup", 503)
        assert [site.reason(path, rpt) for path in ("/a/07/08/09", "/c")] == ["granted", "no_resource"]


@pytest.mark.parametrize("keys", [{}, LAZY], ids=["eager", "lazy"])
@pytest.mark.parametrize(
    ("ruled", "uri", "path", "warm"),
    [
        (None, "/n/{id}", "/n/b", "/n/a"),
        ("/n/{id}", "/n/{id}", "/n/b", "/n/a"),
        ("/n/*", "/n/*", "/n/b", "/n/a"),
        (None, "/*.pdf", "/b.pdf", "/a.pdf"),
    ],
)
def test_an_admission_lasts_no_longer_than_the_oldest_lookup_behind_it(server, keys, ruled, uri, path, warm):
    site = Decided(server, *([rule(ruled)] if ruled else []), **keys)
    rpt = server.holding(permission(server.add("Old", uri)))
    for target, seconds in ((warm, 20), (path, 11)):
        assert site.reason(target, rpt) == "granted"
        server.advance(seconds)
    server.api.remove_resource("Old")
    server.add("New", uri)
    assert site.reason(path, rpt) == "denied"


@pytest.mark.parametrize(
    ("warm", "path", "new"),
    [
        *((each, "/n/07/08", each) for each in ("/n/7/08", "/n/07/8", "/n/7/8")),
        ("/other*", "/n/a/b*", "/n/a/{b}"),
    ],
)
def test_a_narrower_resource_counts_when_the_oldest_lookup_expires(server, warm, path, new):
    site = Decided(server, rule("/n/{a}/{b}", "N"), rule("/x", "X"), **LAZY)
    rpt = server.holding(permission(server.add("N")))
    site.get(warm, rpt)
    server.advance(20)
    assert site.reason(path, rpt) == "granted"
    server.add("New", new)
    server.advance(11)
    assert site.reason(path, rpt) == "denied"


@pytest.mark.parametrize(
    ("paths", "keys", "uri", "path"),
    [
        ([], {}, "/a", "/a"),
        ([rule("/a")], {}, "/*", "/a"),
        ([rule("/a/*")], AM, "/a/*", "/a/b"),
        ([rule("/a", "New")], {}, "/elsewhere", "/a"),
        ([rule("/a/{id}", "New")], {}, "/elsewhere", "/a/b"),
    ],
)
@pytest.mark.parametrize("means", ["client", "invalidate"])
def test_a_new_resource_reaches_what_is_cached(server, paths, keys, uri, path, means):
    site = Decided(server, *paths, **keys)
    client = site.client
    assert guards(site, path) == ""
    if means == "client":
        client.create_resource(Resource("New", ("invoices", "https://a.test/b", "/other", uri)))
    else:
        server.add("New", uri)
        site.context.invalidate()
    assert guards(site, path) == "New"


@pytest.mark.parametrize("keys", [{}, LAZY], ids=["eager", "lazy"])
def test_a_resource_that_leaves_a_shared_uri_stops_guarding_it(server, keys):
    server.add("Stays", "/a")
    site = Decided(server, **keys)
    leaves = site.client.create_resource(Resource("Leaves", ("/a", "/b", "/c")))
    assert sorted(guards(site, "/a").split()) == ["Leaves", "Stays"]
    moved = replace(leaves, uris=("/a?*", "/b", "/c")) if not keys else replace(leaves, uris=("/b", "/c"))
    server.api.set_resource("Leaves", uris=["/b", "/c"])
    site.components.invalidate(ResourceChange.to(moved))
    assert [guards(site, path) for path in ("/a", "/b", "/c")] == ["Stays", "Leaves", "Leaves"]


@pytest.mark.parametrize("means", ["client", "time"])
def test_a_users_resource_follows_the_scopes_of_its_type(server, means):
    server.api.set_resource("Similar", type="urn:note:old", scopes=["edit"])
    server.api.set_resource("Mine", uris=["/a"], type="urn:note", owner="alice")
    site, rpt = (
        Decided(server, rule("/a", GET=["edit"])),
        server.holding(permission(server.add("B", "/a", scopes=["edit"]), "edit")),
    )
    server.api.set_resource("Notes", type="urn:note")
    if means == "client":
        assert site.reason("/a", rpt) == "granted"
        site.client.create_resource(Resource("More notes", scopes=("edit",), type="urn:note"))
    else:
        for method, seconds in (("OPTIONS", 20), ("GET", 11), ("GET", 9)):  # The type is then older.
            site.send(method, "/a", rpt)
            server.advance(seconds)
        assert site.reason("/a", rpt) == "granted"
        server.api.set_resource("Notes", type="urn:note", scopes=["edit"])
        server.advance(11)
    assert site.reason("/a", rpt) == "denied"


@pytest.mark.parametrize("then", ["it is deleted", "the server fails"])
def test_another_workers_update_is_confirmed(server, then):
    old = Resource("Report", ("/a",), id=server.add("Report", "/a"))
    site = Decided(server)
    assert guards(site, "/a") == "Report"
    components = site.components
    components.on_resource_change(ResourceChange("unknown"))
    components.on_resource_change(ResourceChange.to(old))
    if then == "it is deleted":
        server.api.remove_resource("Report")
    else:
        for kind in ("lookup", "other"):
            server.answer(kind, 503)
    assert guards(site, "/a") == ("" if then == "it is deleted" else "Report")


def test_a_rule_finds_a_renamed_resource_only_by_its_new_name(server):
    site = Decided(server, rule("/a", "Old"))
    old = site.client.create_resource(Resource("Old"))
    assert guards(site, "/a") == "Old"
    site.client.update_resource(replace(old, name="New"))
    assert guards(site, "/a") == ""


@pytest.mark.parametrize("variant", ["/n/7/08", "/n/07/8", "/n/7/8"])
def test_a_permissive_path_lasts_no_longer_than_the_lookup_of_any_spelling(server, variant):
    site, token = Decided(server, enforcement_mode="PERMISSIVE", **LAZY), server.sign()
    for path, seconds in ((variant, 20), ("/n/07/08", 11)):
        assert site.reason(path, token) == "permissive"
        if path == variant != "/n/7/8":  # That was looked up too, as a spelling of this one.
            site.client.delete_resource(site.client.create_resource(Resource("Brief", ("/n/7/8",))).id)
        server.advance(seconds)
    server.add("New", variant)
    assert site.reason("/n/07/08", token) == "denied"


@pytest.mark.parametrize(
    ("ruled", "held", "other", "path", "reason"),
    [
        ("/n/{id}", "/n/07", "/n/7", "/n/07", "denied"),
        ("/{d}/v{n}", "/{d}/v{n}", "/a/v0.5", "/a/v.5", "denied"),
        ("/n/07/{x}/y", "/n/07/{x}/y", "/n/7/a", "/n/07/a/y", "granted"),
        ("/n/{id}/*", "/n/{id}/*", "/n/7/{x}/z", "/n/07/a/z", "denied"),
    ],
)
def test_which_other_spellings_of_an_id_must_be_granted_too(server, ruled, held, other, path, reason):
    rpt = server.holding(permission(server.add("Held", "invoices", "https://a.test", held)))
    server.add("Other", other)
    assert Decided(server, rule(ruled), **LAZY).reason(path, rpt) == reason


def test_a_resource_on_both_the_rule_and_the_record_counts_once(server):
    server.add("Both", "/u/{id}/admin", "/u/7")
    assert guards(Decided(server, rule("/u/{id}/admin")), "/u/7/admin") == "Both"


def test_without_a_path_cache_no_listing_serves_in_an_outage(server):
    rpt = server.holding(permission(server.add("A", "/a", "/b")))
    site = Decided(server, path_cache={"lifespan": 0})
    assert site.reason("/a", rpt) == "granted"
    server.answer("lookup", 503)
    assert site.reason("/b", rpt) == "server_unavailable"


def test_a_new_resource_reaches_the_am_rule_whose_pattern_is_its_uri(server):
    site = Decided(server, rule("/a/-*-/-*-/b"), **AM)
    assert guards(site, "/a/x/y/b") == ""
    new = Resource("New", ("/a/-*-/-*-/b",), id=server.add("New", "/a/-*-/-*-/b"))
    site.components.invalidate(ResourceChange.to(new))
    assert guards(site, "/a/x/y/b") == "New"


@pytest.mark.parametrize(
    ("uri", "variant", "written", "expected"),
    [
        ("/n/7", "/n/7/a", "/n/07/a", True),
        ("/n/8", "/n/7", "/n/07", False),
        ("/n/{id}", "/n/7/a", "/n/07/a", False),
        ("/n/7/*.pdf", "/n/7/a/b.pdf", "/n/07/a/b.pdf", True),
        ("/n/*/x/*", "/n/7", "/n/07", False),
        ("/", "/7", "/07", False),
    ],
)
def test_whether_a_uri_names_another_spelling(uri, variant, written, expected):
    assert names_variant(uri, variant, written) is expected


def test_a_lookup_that_ignored_a_named_resource_does_not_serve_where_that_would_open_the_path(server):
    server.add("Named", "/old")
    resolver = run(Decided(server, rule("/new", "Named"), **LAZY).components.view()).resolver
    matches = (PathMatch(None, "/old", None, None, mode) for mode in (Mode.ENFORCING, Mode.DISABLED))
    assert [run(resolver.resolve(each, narrow=True)).value is None for each in matches] == [True, False]
