"""How long the copy lasts: changes, outages, and the comparison with the server."""

import httpx
import pytest

from pep_middleware.client import Resource
from tests.enforcer.policy_sync.charts import CHARTS
from tests.support.fake_keycloak import rule


def test_a_withdrawal_counts_after_the_interval(server):
    site, token = server.site(sync={"interval": 3000}), server.token("carol")
    assert site.ask(token) == (200, "local")
    server.withdraw()
    server.advance(2)
    assert site.ask(token) == (200, "local")
    server.advance(1)
    assert site.ask(token) == (403, "local")


def test_an_unchanged_server_is_read_once_each_time(server):
    site = server.site()
    site.ask("carol")
    server.calls.clear()
    server.advance(10)
    site.ask("carol")
    assert [call.request.url.path.endswith("/policy") for call in server.calls].count(True) == 1


def test_a_slow_start_does_not_put_off_the_next_read(server):
    server.edit_admin_answers("/resource-server", lambda _: server.advance(8))
    site = server.site()
    assert site.ask("carol")[0] == 200
    server.scripts.clear()
    server.withdraw()
    server.advance(10)
    assert site.ask("carol") == (403, "local")


@pytest.mark.parametrize(("max_age", "later"), [(60_000, 503), (-1, 200)])
def test_in_an_outage_the_copy_serves_until_max_age(server, warnings, max_age, later):
    site = server.site(sync={"max_age": max_age})
    site.ask("alice")
    with server.pdp.outage():
        for number in range(5):
            server.advance(11)
            path = f"/charts/{number}"
            assert [site.ask(user, path) for user in ("carol", "dave")] == [(200, "local"), (403, "local")]
        server.advance(15)
        assert site.ask("carol")[0] == later
    server.advance(11)
    assert site.ask("carol") == (200, "local")
    failed, *lapsed, recovered = warnings()
    assert "the copy serves until 'max-age'" in failed
    assert ["so Keycloak decides" in line for line in lapsed] == [True] * (later == 503)
    assert recovered == "policy-sync reads the settings again"


def test_a_clock_that_is_set_back_does_not_put_off_the_next_read(server):
    site = server.site()
    site.ask("carol")
    server.withdraw()
    server.advance(-3600)
    site.get("/charts/1")  # In the place of the thread, which looks at the clock each second.
    assert site.ask("carol", "/charts/2") == (403, "local")


def test_an_outage_before_the_first_read_opens_no_permissive_path(server):
    site = server.site(rule("/charts/{id}", enforcement_mode="PERMISSIVE"), sync={"max_age": -1})
    with server.pdp.outage():
        assert site.get("/charts/1").status == 503


@pytest.mark.parametrize(
    ("status", "error", "answer"),
    [
        (200, None, 403),
        (401, "invalid_client", 503),
        (404, "Realm does not exist", 503),
        (401, "unauthorized_client", 200),
    ],
)
def test_the_copy_serves_after_a_failed_read_only_in_an_outage(server, warnings, status, error, answer):
    site = server.site()
    site.ask("carol")
    server.withdraw()
    server.answer("lookup" if error else "admin", 500)
    if error:
        server.answer("own token", status, {"error": error})
    server.advance(10)
    assert site.ask("carol")[0] == answer
    assert ("so Keycloak decides" in warnings()[0]) is (answer != 200)


class TestChangesThroughTheContext:
    @pytest.fixture
    def site(self, server):
        server.api.set_permission("Typed", resource_type="open", policies=["Analysts"])
        site = server.site()
        assert site.ask("carol", "/charts/7") == (200, "local")
        return site

    def test_each_counts_at_once_and_touches_one_resource(self, server, site):
        client, reads = site.context.client, len(server.made("admin"))
        made = client.create_resource(Resource("Seven", ("/charts/7",), ("view",)))
        assert [site.ask("carol", f"/charts/{n}") for n in (7, 8)] == [(403, "server"), (200, "local")]
        client.update_resource(Resource("Seven", ("/charts/8",), ("view",), id=made.id))
        assert [site.ask("carol", f"/charts/{n}") for n in (7, 8)] == [(200, "local"), (403, "server")]
        client.delete_resource(made.id)
        assert site.ask("carol", "/charts/8") == (200, "local")
        assert made.id not in site.components.sync.copy.resources.listing.by_id
        assert len(server.made("admin")) == reads

    def test_the_next_read_makes_it_local(self, server, site):
        site.context.client.create_resource(Resource("Seven", ("/charts/7",), ("view",), "open"))
        assert site.ask("carol", "/charts/7") == (200, "server")
        server.advance(10)
        assert site.ask("carol", "/charts/7") == (200, "local")

    def test_one_that_is_made_during_a_read_is_not_lost(self, server, site):
        client, made = site.context.client, []
        server.edit_admin_answers(
            "/policy",
            lambda _: made.append(client.create_resource(Resource("Seven", ("/charts/7",), ("view",)))),
        )
        server.advance(10)
        assert (site.ask("carol", "/charts/7"), len(made)) == ((403, "server"), 1)

    def test_a_resource_that_loses_its_type_no_longer_passes_its_permissions_on(self, server):
        server.api.set_resource("Charts", uris=["/charts/{id}"], scopes=["view"], type="chart")
        server.api.set_resource("Hers", uris=["/charts/7"], scopes=["view"], type="chart", owner="alice")
        site = server.site()
        assert site.ask("carol", "/charts/7") == (200, "local")
        site.context.client.update_resource(
            Resource("Charts", ("/charts/{id}",), ("view",), id=server.charts)
        )
        assert site.ask("carol", "/charts/7") == (403, "server")

    def test_one_that_is_undone_before_the_next_read_leaves_no_trace(self, server, site):
        charts = Resource("Charts", ("/charts/{id}",), ("view", "delete"), id=server.charts)
        site.context.client.update_resource(charts)
        assert site.ask("carol") == (200, "server")
        server.advance(10)
        assert site.ask("carol") == (200, "local")

    def test_without_policies_it_counts_at_once_too(self, server):
        site = server.site(sync={"policies": False})
        site.ask("carol", "/charts/7")
        site.context.client.create_resource(Resource("Seven", ("/charts/7",), ("view",)))
        assert site.ask("carol", "/charts/7") == (403, "server")

    def test_invalidate_reads_again(self, server, site):
        server.withdraw()
        site.context.invalidate()
        assert site.ask("carol", "/charts/7") == (403, "local")

    def test_an_invalidated_copy_does_not_serve_in_an_outage(self, server, site):
        site.context.invalidate()
        with server.pdp.outage():
            assert site.ask("carol", "/charts/7")[0] == 503

    def test_invalidating_during_a_read_voids_that_read(self, server, site):
        context = site.context
        server.edit_admin_answers("/policy", lambda _: context.invalidate())
        server.advance(10)
        assert site.ask("carol") == (200, "server")

    def test_a_change_with_an_unknown_outcome_keeps_the_copy_for_an_outage(self, server, site):
        with server.pdp.outage():
            with pytest.raises(Exception, match="cannot connect"):
                site.context.client.delete_resource(server.charts)
            assert site.ask("carol") == (200, "local")


class TestComparison:
    @pytest.fixture
    def site(self, server):
        server.add("Notes", "/notes", to=["alice"])
        site = server.site(CHARTS, rule("/notes"), sync={"verify": True})
        assert site.ask("carol") == (200, "local")
        return site

    def tick(self, server, site, seconds=1):
        """A request that is not cached, since with a stand-in it is requests that drive the sync."""
        server.advance(seconds)
        site.get("/notes")

    def test_one_decision_a_second_is_put_to_the_server(self, server, site, warnings):
        for _ in range(3):
            self.tick(server, site)
            self.tick(server, site, 0)
        assert (len(server.made("decision")), site.ask("carol"), warnings()) == (3, (200, "local"), [])
        self.tick(server, site, 30)
        assert len(server.made("decision")) == 3

    def test_a_change_is_asked_about_until_the_read_that_explains_it(self, server, site, warnings):
        server.withdraw()
        self.tick(server, site)
        assert site.ask("carol") == (403, "server")
        self.tick(server, site, 10)
        assert (site.ask("carol"), warnings()) == ((403, "local"), [])

    def test_an_unexplained_difference_is_an_error_and_ends_local_decisions_on_it(self, server, site, caplog):
        server.answer("decision", 403, {"error": "access_denied"})
        for seconds in (1, 10, 10, 10):
            self.tick(server, site, seconds)
            assert site.ask("carol") == (403, "server")
        assert site.ask("alice", "/notes") == (200, "local")
        (error,) = [each.getMessage() for each in caplog.records if each.levelname == "ERROR"]
        assert error.startswith("policy-sync: on 'Charts', Keycloak grants nothing to ")
        assert "the copy grants ['view']" in error

    def test_a_difference_is_dropped_with_a_token_that_has_ended(self, server, site):
        server.withdraw()
        self.tick(server, site)
        server.pdp.logout("carol")
        self.tick(server, site, 10)
        assert site.ask("carol") == (403, "local")

    def test_a_second_question_does_not_reopen_a_resource(self, server, site):
        assert site.ask("dave") == (403, "local")
        server.answer("decision", 200, [{"rsid": server.charts, "scopes": ["view"]}])
        for seconds in (1, 1, 10, 1):
            self.tick(server, site, seconds)
        assert (len(server.made("decision")), site.ask("dave")) == (3, (200, "server"))

    def test_a_change_after_the_read_is_no_error(self, server, site, warnings):
        server.withdraw()
        self.tick(server, site)
        server.answer("decision", 200, [{"rsid": server.charts, "scopes": ["view"]}])
        self.tick(server, site, 10)
        del server.scripts["decision"]
        self.tick(server, site, 10)
        assert (site.ask("carol"), warnings()) == ((403, "local"), [])

    @pytest.mark.parametrize("error", [httpx.ConnectError("down"), None], ids=["down", "logged out"])
    def test_a_question_that_the_server_does_not_answer_is_no_difference(self, server, site, warnings, error):
        server.fail("decision", error) if error else server.pdp.logout("carol")
        self.tick(server, site)
        assert site.decisions[-1].reason == "no_token"
        assert (len(server.made("decision")), site.ask("carol"), warnings()) == (1, (200, "local"), [])


def test_only_a_certain_change_ends_the_copys_use_in_an_outage(server):
    site, carol = server.site(), server.token("carol")
    site.ask(carol)
    with server.pdp.outage():
        server.advance(11)
        assert site.ask(carol, "/charts/2") == (200, "local")
        site.components.on_change(is_certain=False)  # As when a new worker has read a backlog of events.
        assert site.ask(carol, "/charts/3") == (200, "local")
        site.components.on_change(is_certain=True)
        assert site.ask(carol, "/charts/4")[0] == 503
