"""The rule for a path and a method, and the other spellings of the path's ids."""

import pytest

from pep_middleware.enforcer.decision import Refused
from pep_middleware.enforcer.paths.ids import NamedIds, variants
from tests.support.decisions import Decided
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Asgi

UUID = "0a1b2c3d-0a1b-4c3d-8a1b-0a1b2c3d4e5f"
OPEN = {"enforcement_mode": "DISABLED"}


def spellings(text, *arguments, **keywords):
    return {variant.text for variant in variants(text, *arguments, **keywords)}


@pytest.mark.parametrize(
    ("written", "usual"),
    [
        ("/2024-01-05", "/2024-1-5"),
        ("/7.0000000000000000001", "/7"),
        ("/7.", "/7.0"),
        ("/-0", "/0"),
        ("/00", "/0"),
    ],
)
def test_a_spelling_that_a_converter_reads(written, usual):
    assert usual in spellings(written)


@pytest.mark.parametrize(
    ("written", "other"),
    [
        ("/107", "/17"),
        ("/00", "/1970-01-01"),
        (f"/abc1{UUID.upper()}", f"/abc1{UUID}"),
        (f"/{UUID.upper()}a1", f"/{UUID}a1"),
        (f"/1abc{UUID.upper()}", f"/1abc{UUID}"),
        ("/2024-01-05T00:001", "/2024-01-051"),
        ("/1e300", "/1" + "0" * 300),
    ],
    ids=lambda text: text[:20],
)
def test_a_spelling_that_none_reads(written, other):
    assert other not in spellings(written)


def test_overlapping_stretches_are_not_respelt_together():
    assert spellings("/+07") == {"/7", "/+7"}


def test_the_likely_spellings_include_those_that_touch_no_word():
    assert {"/0.5"} <= spellings("/.5", likely_only=True)
    assert {"/7"} <= spellings("/7.", likely_only=True)
    assert {"/7x"} <= spellings("/07x", likely_only=True)


def test_too_many_stretches_are_refused_even_if_no_rule_names_them():
    with pytest.raises(Refused):
        variants("/01" * 2100, NamedIds(["/9"]))


@pytest.mark.parametrize(
    ("guarded", "path"),
    [("/n/7*", "/n/07-story"), ("/n/7-{slug}", "/n/07-story"), ("/n/7", "/n/07"), ("/n/7/1.5", "/n/07/1.50")],
)
def test_a_rule_guards_other_spellings_of_its_ids(server, guarded, path):
    assert Decided(server, rule(guarded), rule("/m/1"), public("/*")).reason(path) == "no_token"
    assert Decided(server, rule(guarded), enforcement_mode="PERMISSIVE").reason(path) == "no_token"


@pytest.mark.parametrize(
    ("guarded", "own", "reason"),
    [("/n/7", "/n/07", "no_token"), ("/7/1.5", "/07/1.50", "no_token"), ("/v/3.1", "/v/3.10", "public")],
)
def test_only_a_version_with_a_rule_of_its_own_escapes_the_rule_of_its_twin(server, guarded, own, reason):
    assert Decided(server, rule(guarded), public(own)).reason(own) == reason


def test_a_spelling_that_no_rule_names_adds_no_rule(server):
    site = Decided(server, rule("/m/7"), rule("/n/{id}"), public("/n/07"), public("/o/07"))
    assert [site.reason(path) for path in ("/n/07", "/o/07")] == ["public"] * 2


def test_a_warm_rule_does_not_hide_one_that_names_the_id(server):
    site, token = Decided(server, rule("/n/7"), public("/n/*")), server.token("alice")
    assert [site.get(path, token).status for path in ("/n/8", "/n/07")] == [200, 403]


def test_only_head_falls_back_to_get_and_only_if_it_is_not_listed(server):
    site = Decided(server, rule("/a", GET=OPEN), rule("/b", GET=OPEN, HEAD=["peek"]))
    assert [site.reason("/a", method=method) for method in ("HEAD", "POST")] == ["public", "no_token"]
    assert site.reason("/b", method="HEAD") == "no_token"


def test_a_rule_says_for_itself_what_an_unlisted_method_needs(server):
    server.add("A", "/*", scopes=["view", "edit"], to={"view": ["alice"]})
    site = Decided(server, rule("/a", unlisted_methods="DENY"), rule("/b", scopes=["edit"]), rule("/c"))
    reasons = [site.reason(path, server.token("alice")) for path in ("/a", "/b", "/c")]
    assert reasons == ["method_not_listed", "denied", "granted"]


@pytest.mark.parametrize(("keys", "reason"), [({}, "no_token"), ({"lazy_load_paths": True}, "public")])
def test_a_public_catch_all_gives_way_only_to_listed_resources(server, keys, reason):
    server.add("A", "/a")
    assert Decided(server, public("/*"), **keys).reason("/a") == reason


def test_a_target_that_is_no_path_is_refused(server):
    assert Decided(server, public("/*"), rule("/a")).reason("http://a.test/b") == "bad_path"


def test_a_hash_has_no_other_spelling():
    assert spellings("/a01b02c03d04") == spellings("/2024-11-15") == set()


def test_a_relative_url_is_no_path(server):
    assert Asgi(server.config(public("/*"), rule("/a")), server).get("a%3Fb").problem["reason"] == "bad_path"


def test_an_am_rule_applies_only_as_am_matches_it(server):
    site = Decided(server, public("/*"), rule("/*?admin=1"), pattern_syntax="AM")
    assert {site.reason(path) for path in ("/?admin=1", "/a?admin=1")} == {"no_token"}
    assert {site.reason(path) for path in ("/", "/a")} == {"public"}


def test_a_catch_all_without_its_slash_gives_way_too(server):
    server.add("A", "/a")
    assert Decided(server, public("*")).reason("/a") == "no_token"
