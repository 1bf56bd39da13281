"""A permission answers to its resource's name only while that name means no other resource."""

from dataclasses import replace

import pytest

from pep_middleware.client import Resource
from tests.support.decisions import Decided
from tests.support.fake_keycloak import rule
from tests.support.signing import SigningKeycloak, permission

UUID = "0a1b2c3d-0a1b-4c3d-8a1b-0a1b2c3d4e5f"


class Holder:
    """Holds an RPT for `/a`, for a resource of its own with this name, and for `others` more."""

    def __init__(self, name, paths, others):
        server = self.server = SigningKeycloak()
        self.name, self.site = name, Decided(server, *paths)
        own = [(server.add(each, owner="alice"), each) for each in (name, *map(str, range(others)))]
        named = (permission(id) | {"rsname": name} for id, name in own)
        self.rpt = server.holding(permission(server.add("A", "/a")), *named)

    @property
    def has_it(self):
        assert self.site.reason("/a", self.rpt) == "granted"
        return self.site.context.has_resource_permission(self.name)


@pytest.fixture(params=[([], 0), ([rule("/a")], 0), ([rule("/a")], 11)], ids=["listed", "few", "many"])
def holder(request):
    return lambda name: Holder(name, *request.param)


@pytest.mark.parametrize(
    ("name", "rival"),
    [
        ("Admin", Resource("Admin")),
        ("plain", Resource("Rival", id="plain")),
        (UUID, Resource("Rival", id=UUID)),
    ],
    ids=["a name", "an id", "a UUID"],
)
def test_a_rival_that_the_app_adds_and_removes(holder, name, rival):
    holder = holder(name)
    assert holder.has_it
    created = holder.site.client.create_resource(rival)
    assert not holder.has_it
    holder.site.client.delete_resource(created.id)
    assert holder.has_it


def test_a_rival_that_is_renamed(holder):
    holder = holder("Admin")
    rival = holder.site.client.create_resource(Resource("Other"))
    for name in ("Other", "Admin", "Other"):
        holder.site.client.update_resource(replace(rival, name=name))
        assert holder.has_it is (name == "Other")


@pytest.mark.parametrize("means", ["invalidate", "time"])
@pytest.mark.parametrize(
    ("name", "rival"),
    [("Admin", Resource("Admin")), (UUID, Resource(UUID)), ("plain", Resource("Rival", id="plain"))],
    ids=["a name", "a name like an id", "an id"],
)
def test_a_rival_that_someone_else_adds(holder, name, rival, means):
    holder = holder(name)
    assert holder.has_it
    holder.server.advance(20)
    holder.site.client.update_resource(*holder.site.client.find_resources(uri="/a"))
    assert holder.has_it
    Decided(holder.server).client.create_resource(rival)
    holder.site.context.invalidate() if means == "invalidate" else holder.server.advance(11)
    assert not holder.has_it


def test_a_rival_that_someone_else_removes(holder):
    holder = holder(UUID)
    other = Decided(holder.server).client
    other.create_resource(Resource("Rival", id=UUID))
    assert not holder.has_it
    other.delete_resource(UUID)
    holder.server.advance(31)
    assert holder.has_it
