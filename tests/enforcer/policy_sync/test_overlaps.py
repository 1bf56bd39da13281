"""Requests that overlap a change of the copy. A hook stands for the moment when another thread runs."""

from types import SimpleNamespace

import pytest

from pep_middleware.client import Resource
from pep_middleware.enforcer.resources.copied import CopiedResources
from pep_middleware.enforcer.resources.listing import Listing
from pep_middleware.keycloak.events import ResourceChange
from pep_middleware.runtime.flows import run
from tests.enforcer.policy_sync.charts import Site
from tests.support.fake_keycloak import rule


@pytest.fixture
def read(monkeypatch):
    """A function that makes a site's next read now. It calls `meanwhile` after each change to the listing."""

    def read(site, meanwhile=lambda: None):
        with monkeypatch.context() as patch:
            patch.setattr(site.server.scheduler, "is_on", False)
            for name in ("put", "remove"):
                change = getattr(CopiedResources, name)
                patch.setattr(
                    CopiedResources, name, lambda *given, change=change: change(*given) or meanwhile()
                )
            site.components.sync.refresher.due = 0
            run(site.components.sync.catch_up())

    return read


def test_new_resources_never_meet_old_policies(server, read):
    server.api.set_resource("Seven", uris=["/charts/7"], scopes=["view"])
    site, seen = server.site(), []
    assert site.ask("carol", "/charts/7") == (403, "local")
    server.withdraw()
    server.api.remove_resource("Seven")
    read(site, lambda: seen.append(site.ask("carol", "/charts/7")))
    assert (seen, site.ask("carol", "/charts/7")) == ([(403, "server")], (403, "local"))


def test_old_resources_never_meet_new_policies(server, read):
    def change_between_the_steps(*_):
        server.api.set_resource("Seven", uris=["/charts/7"], scopes=["view"])
        server.permit("bob")
        read(site)
        server.permit("alice")
        return {}

    entry = rule("/charts/{id}", "Charts", GET=["view"]) | {"claim-information-point": {"change": {}}}
    site = Site(server.synced(entry), server, claim_providers={"change": change_between_the_steps})
    assert site.ask("bob", "/charts/7") == (403, "server")


@pytest.mark.parametrize("through", ["a read", "the context"])
def test_a_new_records_grant_is_not_cached_for_the_other_records(server, read, monkeypatch, through):
    site, token, seen = server.site(), server.token("bob"), []
    assert site.ask(token, "/charts/7")[0] == 403
    id = server.add("His", "/charts/7", scopes=["view"], to=["bob"])

    def ask():
        seen.append([site.ask(token, path)[0] for path in ("/charts/7", "/charts/8")])

    if through == "a read":
        read(site, ask)
    else:
        site.components.sync.apply(
            ResourceChange(id, "His", ("/charts/7",), None, ("view",)), may_be_outdated=False
        )
        ask()
    assert seen == [[200, 403]]


def test_a_grant_that_a_change_overtook_is_not_cached_for_the_other_records(server, monkeypatch):
    site, token = server.site(), server.token("bob")
    assert site.ask(token, "/charts/7")[0] == 403
    change = ResourceChange(
        server.add("His", "/charts/7", scopes=["view"], to=["bob"]), "His", ("/charts/7",), None, ("view",)
    )
    find = Listing.matching

    def change_and_find(*arguments, **filters):
        monkeypatch.undo()
        site.components.sync.apply(change, may_be_outdated=False)
        return find(*arguments, **filters)

    monkeypatch.setattr(Listing, "matching", change_and_find)
    assert [site.ask(token, path)[0] for path in ("/charts/7", "/charts/8")] == [200, 403]


def test_a_uri_that_moves_is_guarded_all_the_while(server, read):
    for name, uri in (("A", "/charts/7"), ("B", "/charts/8")):
        server.api.set_resource(name, uris=[uri], scopes=["view"])
    site, unguarded = server.site(), []
    site.ask("carol")
    for name, uri in (("A", "/charts/8"), ("B", "/charts/7")):
        server.api.set_resource(name, uris=[uri], scopes=["view"])
    listing = site.components.sync.copy.resources.listing
    read(
        site,
        lambda: unguarded.append([n for n in (7, 8) if not listing.best(f"/charts/{n}").pattern.is_exact]),
    )
    assert unguarded == [[]] * 4


@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_a_change_after_a_read_has_listed_the_resources_outlasts_that_read(
    server, read, monkeypatch, is_rebuilt
):
    id = server.api.set_resource("Seven", uris=["/charts/6"], scopes=["view"], owner="alice", type="chart")
    server.api.set_resource("Parent", scopes=["view"], type="chart")
    site = server.site()
    site.ask("carol")
    client, lists = site.context.client, iter(range(9))
    monkeypatch.setattr("pep_middleware.enforcer.resources.listing.Listing.is_wasteful", is_rebuilt)
    server.api.set_resource("Reason for a second read")
    moved = Resource("Seven", ("/charts/7",), (), "chart", id)
    server.edit_admin_answers(
        "/policy", lambda _: client.update_resource(moved) if next(lists) == 1 else None
    )
    read(site)
    assert [site.ask("carol", f"/charts/{n}") for n in (6, 7)] == [(200, "local"), (403, "server")]
    assert site.decisions[-1].reason == "denied"


def test_a_copy_that_is_voided_during_a_request_does_not_decide_it(server):
    def withdraw(*_):
        server.withdraw()
        site.components.invalidate()
        return {}

    entry = rule("/charts/{id}", "Charts", GET=["view"]) | {"claim-information-point": {"change": {}}}
    site = Site(server.synced(entry), server, claim_providers={"change": withdraw})
    assert site.ask("carol") == (403, "server")


def test_a_change_during_an_update_does_not_put_the_copy_back_in_use(server):
    site = server.site()
    site.ask("carol")
    with site.components.epoch.change():
        site.components.sync.copy.apply(ResourceChange("other"))
        assert site.ask("dave") == (403, "server")


def test_a_change_stays_on_record_while_another_workers_read_may_lack_it(server, read):
    site = server.site()
    site.ask("carol")
    site.components.sync.refresher._shared = SimpleNamespace(head=lambda: None, offer=lambda *_: None)
    site.context.client.update_resource(Resource("Charts", ("/charts/{id}",), ("view",), id=server.charts))
    read(site)
    assert site.ask("carol") == (200, "server")
