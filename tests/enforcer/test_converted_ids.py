"""Routers read `/notes/07` as note 7, so whatever guards note 7 guards that path too."""

import random

import pytest

from pep_middleware.enforcer.spellings import as_converted, is_plain, readings
from tests.enforcer.server import public, rule
from tests.enforcer.sites import Wsgi

UUID = "0a1b2c3d-0000-4000-8000-00000000abcd"
SPELLINGS = {
    "7": ["07", "%2B7", "7.0", "%207", "7%20", "0_7", "%D9%A7", "07;a", "007/"],
    UUID: [UUID.upper(), UUID.replace("-", ""), f"urn:uuid:{UUID}", f"%7B{UUID}%7D"],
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


def test_a_path_that_counts_as_plain_has_one_reading_and_no_other_spelling():
    rng = random.Random(0)
    pieces = [*"////aFz07._-;+ \n\u0667", "..", ".0", "a" * 16, "1" * 16, "urn:uuid:", UUID, "/notes" * 700]
    paths = ["/" + "".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(20_000)]
    plain = [path for path in paths if is_plain(path)]
    assert 1000 < len(plain) < 19_000
    for path in plain:
        assert (readings(path), as_converted(path)[0]) == ((path,), path)
