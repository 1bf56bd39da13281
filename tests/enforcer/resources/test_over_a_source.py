"""The listing and the names, over a resource source whose contents and clock a test sets."""

import threading
from dataclasses import replace

import pytest

from pep_middleware.client import KeycloakError, Permission, Resource
from pep_middleware.enforcer.resources.listing_cache import ListingCache
from pep_middleware.enforcer.resources.names import LookedUpNames
from pep_middleware.keycloak.events import ResourceChange
from pep_middleware.runtime.flows import run
from pep_middleware.runtime.parallel import Parallel
from pep_middleware.runtime.single_flight import SingleFlight

UUID = "0a1b2c3d-0a1b-4c3d-8a1b-0a1b2c3d4e5f"
MANY = [Permission(f"id-{number}", f"name-{number}") for number in range(11)]


def ours(id, name=None):
    return Resource(name or id, id=id, owner="api")


def theirs(id, name=None):
    return Resource(name or id, id=id, owner="alice")


class Source:
    """It is the origin too."""

    errors, is_circuit_open, server_id, time = (KeycloakError,), False, None, 0

    def __init__(self, *resources):
        self.resources, self.single_flight, self.meanwhile = list(resources), SingleFlight(), []
        self.parallel = Parallel(1)

    def now(self):
        return self.time

    def find(self, name="", **_):
        yield from ()
        found = [each for each in self.resources if name in each.name]
        while self.meanwhile:
            self.meanwhile.pop()()
        return found

    def find_own(self, **filters):
        found = [each for each in (yield from self.find(**filters)) if each.owner == "api"]
        self.server_id = "api" if found else self.server_id
        return found

    def get(self, id):
        return next((each for each in (yield from self.find()) if each.id == id), None)

    def listing(self, lifespan=30, own_only=False, has_threads=False):
        return ListingCache(self, self, lifespan, own_only=own_only, has_threads=has_threads)

    def names(self):
        return LookedUpNames(self, self, 30, None, self.listing(own_only=True).get, None)


def listed(cache):
    return sorted(each.name for each in run(cache.get()).value.by_id.values())


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.resources.listing_cache.LARGE_SERVER", 0)


@pytest.mark.parametrize("keywords", [{"has_threads": False}, {"has_threads": True, "lifespan": 0}], ids=str)
def test_an_expired_listing_does_not_serve_without_threads_or_without_a_lifespan(large, keywords):
    source = Source(ours("a"))
    cache = source.listing(**keywords)
    assert listed(cache) == ["a"]
    source.resources, source.time = [ours("b")], 31
    assert listed(cache) == ["b"]


def test_a_failed_refresh_in_the_background_is_logged(large, caplog):
    def fail():
        raise KeycloakError("it is down")

    source = Source(ours("a"))
    cache, before = source.listing(has_threads=True), set(threading.enumerate())
    listed(cache)
    source.meanwhile, source.time = [fail], 31
    assert listed(cache) == ["a"]
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert "it is down" in caplog.text


@pytest.mark.parametrize("known", [[ours("a")], []], ids=["the owner is known", "it is not"])
@pytest.mark.parametrize(
    "new", [ours("b"), theirs("b"), Resource("b", id="b")], ids=["ours", "theirs", "nobody's"]
)
def test_the_listing_of_the_servers_own_takes_in_no_other(known, new):
    source = Source(*known, theirs("c"))
    cache = source.listing(own_only=True)
    listed(cache)
    source.resources.append(new)
    cache.apply(ResourceChange.to(new), may_be_outdated=False)
    assert listed(cache) == [each.name for each in source.resources if each.owner == "api"]


def test_an_update_keeps_the_owner():
    cache = Source(ours("a")).listing()
    listed(cache)
    cache.apply(ResourceChange("a", "b"), may_be_outdated=False)
    assert run(cache.get()).value.by_id["a"].owner == "api"


def test_a_change_during_a_confirmation_is_not_undone():
    source = Source(ours("a", "second"))
    cache = source.listing()
    listed(cache)
    cache.apply(ResourceChange("a", "first"), may_be_outdated=True)
    source.meanwhile = [lambda: cache.apply(ResourceChange("a", "third"), may_be_outdated=False)]
    assert listed(cache) == ["third"]


def test_a_late_update_is_confirmed_while_an_older_listing_without_the_resource_is_in_use():
    source = Source()
    cache = source.listing()
    older = run(cache.get())
    source.resources, source.time = [ours("a", "second")], 31
    listed(cache)
    cache.apply(ResourceChange("a", "first"), may_be_outdated=True)
    assert listed(cache) == ["second"]
    assert older is not run(cache.get())


def shadowed_ids(names, name, others=(), at_hand=()):
    return run(names.shadowed_ids([Permission("mine", name), *others], at_hand))


@pytest.mark.parametrize(("id", "others"), [("plain", []), (UUID, MANY)])
def test_a_name_that_is_the_id_of_a_users_resource_means_that_one(id, others):
    assert shadowed_ids(Source(theirs(id, "Rival")).names(), id, others).value == {"mine"}


def test_a_resource_with_no_owner_is_not_taken_for_the_servers():
    names = Source(ours("a", "Admin")).names()
    assert shadowed_ids(names, "Admin", at_hand=[Resource("Admin", id="mine")]).value == {"mine"}


@pytest.mark.parametrize("first", ["a", "b"])
def test_shadowed_ids_are_known_no_longer_than_the_oldest_lookup(first):
    source = Source()
    names = source.names()
    shadowed_ids(names, first)
    source.time = 20
    assert run(names.shadowed_ids([Permission(f"id-{each}", each) for each in "ab"], ())).expires == 30


def test_among_many_they_are_known_no_longer_than_the_listing_or_a_lookup():
    source = Source(theirs(UUID, "Rival"))
    names = source.names()
    shadowed_ids(names, UUID)
    source.time = 20
    assert shadowed_ids(names, UUID, MANY).expires == 30
    # Few names, so those are looked up. But many ids, so the listing is read for them.
    source.time = 40
    assert shadowed_ids(names, "plain", [replace(each, resource_name="same") for each in MANY]).expires == 50


@pytest.mark.parametrize(
    ("item", "resources", "ids"),
    [
        (UUID, [ours("a", UUID), theirs(UUID, "Rival")], [UUID]),
        ("plain", [ours("a", "plain"), ours("plain", "Other")], ["a"]),
        ("a#b", [ours("a", "a#b"), theirs("b", "a#b")], ["a"]),
        ("a#b", [theirs("a", "a#b"), theirs("b", "a#bc")], ["a"]),
    ],
)
def test_what_a_name_or_an_id_means(item, resources, ids):
    assert [each.id for each in run(Source(*resources).names().resources_for([item])).get(item, [])] == ids
