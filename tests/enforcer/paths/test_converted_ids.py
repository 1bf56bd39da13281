"""Routers read `/notes/07` as note 7, so whatever guards note 7 guards that path too."""

import random
import re

import pytest

from pep_middleware.enforcer.paths import ids
from pep_middleware.enforcer.paths.ids import NamedIds, variants
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

UUID = "0a1b2c3d-0000-4000-8000-00000000abcd"
SPELLINGS = {
    "7": [
        "07",
        "%2B7",
        "7.0",
        "%207",
        "7%20",
        "0_7",
        "%D9%A7",
        "07;a",
        "007/",
        "0" * 100 + "7",
    ],
    "5": ["0__5", "5e0", "0.5e1"],
    UUID: [UUID.upper(), UUID.replace("-", ""), f"urn:uuid:{UUID}", f"%7B{UUID}%7D", f"%20{UUID}%20"],
    "11111111-1111-1111-1111-111111111111": ["1" * 32, "1" * 16 + "-urn:" + "1" * 16],
    "9.json": ["09.json", "9.0.json"],
    "v3-2": ["v03-2", "v3-02", "v03-02"],
    "2024-01-05": ["2024-01-05T00:00:00Z", "1704412800"],
}
CONFIGS = {
    "template": ([rule("/notes/{id}", "Notes")], {}),
    "lazy": ([], {"lazy_load_paths": True}),
    "eager": ([], {}),
    "a rule of its own": ([rule("/notes/*", "Notes"), *(rule(f"/notes/{id}", id) for id in SPELLINGS)], {}),
}


@pytest.fixture
def notes(server):
    server.add("Notes", "/notes/*", to=["alice", "bob"])
    for id in SPELLINGS:
        server.add(id, f"/notes/{id}", to=["alice"])


@pytest.mark.parametrize("config", CONFIGS)
def test_another_spelling_of_an_id_needs_the_same_permission(server, notes, config):
    paths, keys = CONFIGS[config]
    site, alice, bob = Wsgi(server.config(*paths, **keys), server), server.token("alice"), server.token("bob")
    assert [site.get(path, bob).status for path in ("/notes/8", "/notes/08", "/notes/8")] == [200] * 3
    for spelling in (spelling for spellings in SPELLINGS.values() for spelling in spellings):
        statuses = [site.get(f"/notes/{spelling}", token).status for token in (alice, bob)]
        assert (spelling, statuses) == (spelling, [200, 403])


def test_what_lies_beneath_the_id_too(server, notes):
    site = Wsgi(server.config(rule("/notes/{id}/*", "Notes")), server)
    assert site.get("/notes/07/tags", server.token("bob")).status == 403


def test_an_id_with_leading_zeros_may_be_a_record_of_its_own(server):
    server.add("Agents", to=["alice"])
    server.add("007", "/agents/007", to=["bob"])
    site = Wsgi(server.config(rule("/agents/{id}", "Agents"), public("/agents/008")), server)
    assert site.get("/agents/007", server.token("bob")).status == 200
    assert site.get("/agents/008").status == 200


def test_the_owner_of_note_7_does_not_get_note_07(server):
    server.add("Notes", to=["alice"])
    server.add("7", "/notes/7", to=["bob"])
    site, bob = Wsgi(server.config(rule("/notes/{id}", "Notes")), server), server.token("bob")
    assert [site.get(path, bob).status for path in ("/notes/7", "/notes/07")] == [200, 403]


@pytest.mark.parametrize("config", ["template", "lazy", "eager"])
def test_only_some_of_a_paths_numbers_may_be_converted(server, config):
    server.add("Notes", "/notes/*", to=["alice", "bob"])
    server.add("Secret", "/notes/01-02-03-04-05-7", to=["alice"])
    paths, keys = CONFIGS[config]
    site, bob = Wsgi(server.config(*paths, **keys), server), server.token("bob")
    assert [site.get(f"/notes/01-02-03-04-05-0{last}", bob).status for last in "78"] == [403, 200]
    assert len(server.made("lookup")) < 20, "64 variants must not be looked up one by one"


@pytest.mark.parametrize(
    ("paths", "spelling"),
    [
        ([rule("/notes/{id}px", "Notes")], "7.px"),
        ([rule("/notes/*", "Notes"), rule("/notes/7px", "7px")], "7_px"),
        ([], "7.px"),
    ],
)
def test_a_float_or_decimal_that_touches_a_word(server, paths, spelling):
    server.add("Notes", "/notes/*", to=["bob"])
    server.add("7px", "/notes/7px", to=["alice"])
    site, bob = Wsgi(server.config(*paths), server), server.token("bob")
    assert [site.get(f"/notes/{id}", bob).status for id in ("8.px", spelling)] == [200, 403]


def test_a_path_with_too_many_variants_is_refused_only_where_they_could_matter(server, notes):
    path, bob = "/notes/" + "-".join(["07"] * 9), server.token("bob")
    assert Wsgi(server.config(rule("/notes/*", "Notes")), server).get(path, bob).status == 200
    answer = Wsgi(server.config(*CONFIGS["a rule of its own"][0]), server).get(path, bob)
    assert (answer.status, answer.problem["reason"]) == (400, "bad_path")


@pytest.mark.parametrize(
    "id", ["7", "700", "IMG_1234.jpg", "v1.2.3", UUID, "507f1f77bcf86cd799439011", "report-2024.pdf"]
)
def test_a_usual_id_costs_no_lookup_of_a_variant(id):
    assert variants(f"/notes/{id}", likely_only=True) == []


def test_the_shortcuts_hide_no_variant(monkeypatch):
    rng = random.Random(0)
    pieces = [*"//aeFzv0017._-+ \u0667", ".0", "86400", "a" * 16, "1" * 16, "urn:uuid:", UUID]
    paths = ["/" + "".join(rng.choices(pieces, k=rng.randint(1, 4))) for _ in range(3000)]
    quick = [variants(path) for path in paths]
    assert 500 < sum(map(bool, quick)) < 2500
    for path, found in zip(paths, quick, strict=True):
        for variant in found[:2]:
            assert variant.text in dict(variants(path, NamedIds([variant.text]))), path
    monkeypatch.setattr(ids, "is_ordinary", lambda _: None)
    monkeypatch.setattr(ids, "_ORDINARY_PIECE", re.compile("(?!)"))
    assert [path for path, found in zip(paths, quick, strict=True) if variants(path) != found] == []


@pytest.mark.parametrize("config", ["template", "eager"])
@pytest.mark.parametrize(
    "name", ["Scan 01 - 05.01.2024 09.05.00.pdf", "01,02,03,04,05,06,07,08,09", "01 - Track 01.mp3"]
)
def test_a_file_name_with_many_numbers_passes_with_few_lookups(server, notes, config, name):
    site = Wsgi(server.config(*CONFIGS[config][0]), server)
    assert site.get(f"/notes/{name}", server.token("bob")).status == 200
    assert len(server.made("lookup")) <= 6


@pytest.mark.parametrize("by_rules", [True, False])
def test_a_version_that_is_named_itself_is_no_other_number(server, by_rules):
    users = {"3.1": ["alice"], "3.10": ["bob"]}
    for version, to in users.items():
        server.add(version, f"/docs/{version}/*", to=to)
    server.add("Docs", "/docs/*", to=["bob"])
    rules = [rule(f"/docs/{each}*") for each in ("", "3.1/", "3.10/")] if by_rules else []
    site, bob = Wsgi(server.config(*rules), server), server.token("bob")
    assert [site.get(f"/docs/{each}/a", bob).status for each in ("3.10", "3.1", "3.100")] == [200, 403, 403]
