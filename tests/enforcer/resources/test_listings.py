"""Listing all resources, while they change and while the server fails."""

import logging
import threading
from dataclasses import replace

import httpx
import pytest

from pep_middleware.client import Resource
from pep_middleware.keycloak.events import ResourceChange
from tests.enforcer.resources.shop import answer, resource
from tests.support.fake_keycloak import rule
from tests.support.sites import Asgi, Wsgi

BOTH = ["alice", "bob"]


def many_resources(count, **members):
    return [resource(f"r{number:04}", f"/r/{number}", **members) for number in range(count)]


def once(recorder, change):
    """Changes the next page, and no other."""

    def change_once(request, response):
        recorder.change = lambda request, response: response
        return change(response.json())

    recorder.change = change_once


def test_a_listing_loses_no_resource_that_existed_throughout(open_shop):
    shop = open_shop(*many_resources(620, scopes=["read", "read more"]))
    everyone = shop.client.find_resources()
    ids = {each.id for each in everyone}
    assert len(ids) == 620
    assert {each.id for each in shop.client.find_resources(scope="read")} == ids

    def delete_while_the_page_is_built(page):
        shop.server.protection("DELETE", f"resource_set/{page[3]['_id']}").raise_for_status()
        ids.remove(page.pop(3)["_id"])
        return answer(page)

    def rename_the_last(page):
        shop.client.update_resource(replace(everyone[-1], name="a"))
        return answer(page)

    for change in (delete_while_the_page_is_built, rename_the_last):
        once(shop.recorder, change)
        assert {each.id for each in shop.client.find_resources()} == ids


@pytest.mark.parametrize("keys", [{}, {"lazy_load_paths": True}], ids=["eager", "lazy"])
def test_a_resource_whose_owner_is_gone_breaks_nothing(open_shop, caplog, keys):
    name = f"Orphan of {keys} on {open_shop}"  # Each is logged once in a process.
    shop = open_shop(
        resource("Everything", "/*", to=BOTH),
        resource("Admin", "/admin/*", to=["alice"]),
        resource(name, "/albums/7", scopes=["view"], owner="alice", to=["alice"]),
    )
    shop.recorder.change = lambda request, response: (
        httpx.Response(500) if "Orphan" in response.text else response
    )
    site = shop.site(**keys)
    with caplog.at_level(logging.WARNING, "pep_middleware"):
        found = [shop.who_gets(site, path) for path in ("/other", "/admin/a", "/albums/7", "/albums/7/")]
    assert found == [BOTH, ["alice"], ["alice"], ["alice"]]
    assert [name in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("kind", [Wsgi, Asgi])
def test_no_request_waits_while_a_large_listing_is_read_again(open_shop, kind, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.resources.listing_cache.LARGE_SERVER", 500)
    shop = open_shop(resource("Everything", "/*", to=BOTH), *many_resources(510))
    site, may_go_on = shop.site(kind=kind), threading.Event()
    assert shop.who_gets(site, "/new") == BOTH
    created = Resource("New", ("/new",))
    shop.client.create_resource(created)

    def hold_up(request, response):
        assert threading.current_thread().name == "pep-middleware-listing" or "owner" in request.url.params
        assert "owner" in request.url.params or may_go_on.wait(30)
        return response

    shop.recorder.change, shop.recorder.ahead = hold_up, 31
    assert shop.who_gets(site, "/new") == BOTH
    site.context.client.create_resource(Resource("Meanwhile", ("/meanwhile",)))
    assert shop.who_gets(site, "/meanwhile") == []
    may_go_on.set()
    (reader,) = (each for each in threading.enumerate() if each.name == "pep-middleware-listing")
    reader.join(30)
    assert [shop.who_gets(site, path) for path in ("/new", "/meanwhile", "/other")] == [[], [], BOTH]

    # A listing that expired long ago does not serve.
    shop.client.create_resource(Resource("Later", ("/later",)))
    shop.recorder.change, shop.recorder.ahead = lambda request, response: response, 31 + 30 + 61
    assert shop.who_gets(site, "/later") == []


CONFIGS = {
    "eager": ([], {}),
    "lazy": ([], {"lazy_load_paths": True}),
    "rules": ([rule("/notes/{id}", "Notes"), rule("/notes/{id}/*", "Notes"), rule("/admin", "Admin")], {}),
}


@pytest.mark.parametrize("config", CONFIGS)
def test_a_change_takes_effect_at_once_and_drops_only_what_it_affects(open_shop, config):
    shop = open_shop(resource("Notes", "/notes/*", to=BOTH), resource("Admin", "/admin", to=BOTH))
    paths, keys = CONFIGS[config]
    site = shop.site(*paths, decision_cache={"lifespan": 60_000}, **keys)

    def who_gets(*paths):
        return [shop.who_gets(site, path) for path in paths]

    assert who_gets("/notes/1", "/notes/2", "/notes/3", "/admin") == [BOTH] * 4
    client = site.context.client
    note = client.create_resource(Resource("Note", ("/notes/2",)))
    shop.recorder.requests.clear()
    assert who_gets("/notes/1", "/notes/3", "/admin") == [BOTH] * 3
    assert shop.recorder.requests == []
    assert who_gets("/notes/2") == [[]]
    client.update_resource(replace(note, uris=("/notes/3",)))
    assert who_gets("/notes/2", "/notes/3") == [BOTH, []]
    client.delete_resource(note.id)
    assert who_gets("/notes/3") == [BOTH]
    (admin,) = client.find_resources(name="Admin")
    client.delete_resource(admin.id)
    assert who_gets("/admin") == [[]]
    client.create_resource(admin)  # The same id, but its permission is gone.
    assert site.get("/admin", shop.token("alice")).problem["reason"] == "denied"
    assert shop.listings == []


def test_another_workers_update_that_arrives_late_does_not_undo_a_later_one(open_shop):
    shop = open_shop(resource("Everything", "/*", to=BOTH), resource("Report", "/report"))
    site = shop.site()
    assert shop.who_gets(site, "/final") == BOTH
    (report,) = shop.client.find_resources(name="Report")
    site.context.client.update_resource(replace(report, uris=("/final",)))
    site.components.on_resource_change(ResourceChange.to(replace(report, uris=("/draft",))))
    assert [shop.who_gets(site, path) for path in ("/final", "/draft")] == [[], BOTH]


def test_a_listing_that_is_kept_for_ever_is_read_again_after_many_removals(open_shop, monkeypatch):
    monkeypatch.setattr("pep_middleware.enforcer.resources.listing._MIN_REMOVED", 2)
    shop = open_shop(resource("Everything", "/*", to=BOTH))
    site, listings = shop.site(path_cache={"lifespan": -1}), []
    for number in range(4):
        assert site.get("/", shop.token("bob")).status == 200
        listings.append(len(shop.listings))
        client = site.context.client
        client.delete_resource(client.create_resource(Resource(str(number), (f"/{number}",))).id)
    assert listings == [1, 1, 1, 2]
