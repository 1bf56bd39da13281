"""Finding a path's resource: none may be missed, because its path would fall to a broader one."""

import logging
from urllib.parse import quote

import pytest

from tests.enforcer.resources.shop import resource
from tests.support.fake_keycloak import rule

BOTH = ["alice", "bob"]
LAZY = {"lazy_load_paths": True}


def everything():
    return resource("Everything", "/*", to=BOTH)


def test_a_lookup_finds_a_pattern_whatever_characters_it_holds(open_shop):
    folders = [
        "gestión",
        "a@b.example",
        "a b",
        "a+b",
        "a|b",
        "100%",
        "a:b",
        "a,b=c&d",
        "a'(b)!",
        "a?b",
        "a#b",
    ]
    shop = open_shop(everything(), *(resource(each, f"/home/{each}/*", to=["alice"]) for each in folders))
    site = shop.site(**LAZY)
    found = {each: shop.who_gets(site, f"/home/{quote(each)}/ñ%20x") for each in folders}
    assert found == {each: ["alice"] for each in folders}
    assert shop.who_gets(site, "/home/%C3%B1/x") == BOTH


@pytest.mark.parametrize("keys", [{}, LAZY], ids=["eager", "lazy"])
def test_a_uri_with_a_wildcard_query_guards_its_path(open_shop, keys):
    uris = ["/projects/{id}/params?*", "/a?*", "/b?*", "/c?*", "/d?*"]  # Keycloak ranks the last as `/*`.
    shop = open_shop(everything(), resource("Params", *uris, to=["alice"]))
    site = shop.site(**keys)
    for path in (
        "/projects/7/params",
        "/projects/7/params?x=1",
        "/projects/7/params/",
        "/a",
        "/b",
        "/c",
        "/d",
    ):
        assert (path, shop.who_gets(site, path)) == (path, ["alice"])
    assert shop.who_gets(shop.site(rule("/{name}", "Everything")), "/a/") == ["alice"]
    assert shop.who_gets(site, "/projects/7/params/more") == BOTH


def test_a_uri_without_a_query_beats_its_twin(open_shop):
    shop = open_shop(resource("Plain", "/a", to=["bob"]), resource("Any query", "/a?*", to=["alice"]))
    assert [shop.who_gets(shop.site(**keys), "/a") for keys in ({}, LAZY)] == [["bob"]] * 2


def test_a_uri_that_guards_no_path_is_logged_once(open_shop, caplog):
    faulty = ["/a/**", "/b/*/secret", "reports/*", "https://app.test/c", " /d", "/e?x=1", "/f/<id>", "/g%20h"]
    shop = open_shop(everything(), resource("Odd", *faulty, "urn:x:*", "invoices", "/fine/*"))
    site = shop.site()
    with caplog.at_level(logging.WARNING, "pep_middleware"):
        for shop.recorder.ahead in (0, 31):
            assert shop.who_gets(site, "/other") == BOTH
    assert len(shop.listings) == 2
    assert sorted(record.args[0] for record in caplog.records) == sorted(faulty)
    assert all("'Odd' guards no path" in message for message in caplog.messages)


def test_the_root_of_a_wildcard_needs_no_listing(open_shop):
    shop = open_shop(
        *(resource(each, f"/{each}/*", to=BOTH) for each in ("notes", "teams/a", "files/x")),
        resource("Team", "/teams/{id}", to=["alice"]),
    )
    for site in (shop.site(**LAZY), shop.site(rule("/notes/*", "notes"), **LAZY)):
        found = [shop.who_gets(site, path) for path in ("/notes", "/teams/a", "/files/x")]
        assert found == [BOTH, ["alice"], BOTH]
    assert shop.listings == []


def test_a_trailing_slash_needs_no_listing_under_a_template(open_shop):
    shop = open_shop(
        everything(),
        resource("Notes", "/notes/{id}", to=["alice"]),
        resource("Note 2", "/notes/2", to=["bob"]),
        resource("Tags", "/tags/{id}", to=["alice"]),
        resource("Tags with a slash", "/tags/{id}/", to=["bob"]),
    )
    for site in (shop.site(**LAZY), shop.site(rule("/notes/{id}", "Notes"), **LAZY)):
        found = [shop.who_gets(site, path) for path in ("/notes/1/", "/notes/2/", "/tags/1", "/tags/1/")]
        assert found == [["alice"], ["bob"], ["alice"], ["bob"]]
    assert shop.listings == []


def test_a_template_that_ends_in_a_slash_is_found_beneath_a_wildcard(open_shop):
    shop = open_shop(resource("All", "/notes/*", to=BOTH), resource("Note", "/notes/{note}/", to=["alice"]))
    assert shop.who_gets(shop.site(**LAZY), "/notes/1/") == ["alice"]


class TestARecordBesideARule:
    @pytest.fixture
    def shop(self, open_shop):
        return open_shop(
            resource("Admin", scopes=["view"], to=["alice"]),
            resource("User 7", "/users/7", scopes=["view", "manage"], to=BOTH),
            resource("User 8", "/users/8", to=["bob"]),
            resource("User 9", "/users/9", to=BOTH),
        )

    def test_both_must_grant(self, shop):
        site = shop.site(rule("/users/{id}/admin", "Admin", GET=["view"]))
        found = [shop.who_gets(site, f"/users/{id}/admin") for id in "6789"]
        assert found == [["alice"], ["alice"], [], ["alice"]]

    def test_the_record_stands_in_for_no_missing_resource_or_scope(self, shop):
        for entry, reason in [
            (rule("/users/{id}/admin", "Gone", GET=["view"]), "resource_not_found"),
            (rule("/users/{id}/admin", "Admin", GET=["manage"]), "scope_not_found"),
        ]:
            refusal = shop.site(entry).get("/users/7/admin", shop.token("bob"))
            assert (refusal.status, refusal.problem["reason"]) == (403, reason)

    def test_a_permissive_rule_with_no_resource_leaves_the_record_guarded(self, shop):
        site = shop.site(rule("/users/{id}/admin", "Gone", enforcement_mode="PERMISSIVE"))
        assert [shop.who_gets(site, f"/users/{id}/admin") for id in "68"] == [BOTH, ["bob"]]
