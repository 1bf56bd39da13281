"""Requests that are decided from the copy."""

import httpx
import pytest

from pep_middleware import ConfigError
from pep_middleware.asgi import PolicyEnforcerMiddleware
from tests.enforcer.policy_sync.charts import CHARTS
from tests.support.decision_cache import pipeline_runs
from tests.support.fake_keycloak import rule


def test_new_users_and_urls_cost_no_call(server, framework):
    site = framework(server.synced(), server)
    assert server.calls == []
    assert site.get("/charts/1", server.token("carol")).status == 200
    server.calls.clear()
    for number in range(2, 6):
        assert site.get(f"/charts/{number}", server.token("carol")).status == 200
        assert site.get(f"/charts/{number}", server.token("dave")).status == 403
        assert site.send("DELETE", f"/charts/{number}", server.token("carol")).status == 403
    assert server.calls == []
    context = site.context
    assert (context.decision.source, context.decision.path) == ("local", "/charts/5")
    assert (context.has_permission("Charts", "view"), context.has_permission("Charts", "delete")) == (
        True,
        False,
    )


def test_the_log_names_the_policies_that_denied_and_the_caller_is_not_told(server):
    site = server.site()
    answer = site.get("/charts/1", server.token("dave"))
    assert site.decisions[-1].detail == (
        "the local answer lacks 'view' on 'Charts': the permission 'View charts' is denied by 'Analysts'"
    )
    assert not any(word in answer.body for word in (b"Analysts", b"harts"))
    site.ask("carol", method="DELETE")
    assert site.decisions[-1].detail.endswith("'Charts': no permission grants it")


@pytest.mark.parametrize("paths", [[CHARTS], []], ids=["rules", "the server's URIs"])
def test_a_new_url_skips_the_steps_unless_a_resource_names_it(server, paths):
    site, carol = server.site(*paths or [rule("/health", enforcement_mode="DISABLED")]), server.token("carol")
    assert site.ask(carol) == (200, "local")
    with pipeline_runs() as runs:
        assert site.ask(carol, "/charts/2") == site.ask(carol, "/charts/7") == (200, "local")
    assert runs == []
    server.api.set_resource("Secret", uris=["/charts/7"], scopes=["view"])
    server.advance(10)
    assert [site.ask(carol, path)[0] for path in ("/charts/2", "/charts/7", "/charts/07")] == [200, 403, 403]


def test_a_decision_on_who_the_user_is_is_not_given_to_another(server):
    server.permit("alice")
    site = server.site()
    assert [site.ask(user) for user in ("alice", "bob")] == [(200, "local"), (403, "server")]


def test_an_rpt_that_holds_the_permission_needs_no_policy(server):
    rpt = server.rpt("carol", "Charts#view")
    server.withdraw()
    assert server.site().ask(rpt) == (200, "token")


def test_under_uma_the_ticket_comes_from_the_server(server):
    site = server.site(user_managed_access={})
    assert (site.ask("carol")[0], server.made("admin")) == (401, [])
    server.calls.clear()
    assert site.ask("carol", "/charts/2")[0] == 401
    assert [call.kind for call in server.calls] == ["ticket"]


@pytest.mark.parametrize("user", ["carol", "dave"])
def test_introspection_still_finds_a_logout(server, user):
    site, token = server.site(token_validation="INTROSPECT"), server.token(user)
    assert site.ask(token)[1] == "local"
    server.pdp.logout(user)
    assert site.ask(token)[0] == 401


def test_without_policies_only_the_lookups_end(server):
    site = server.site(sync={"policies": False})
    assert site.ask("carol") == (200, "server")
    assert server.made("admin") == []
    server.calls.clear()
    assert site.ask("dave", "/charts/2") == (403, "server")
    assert [call.kind for call in server.calls] == ["decision"]


def test_pushed_claims_reach_the_policy_and_the_permission(server):
    server.api.set_policy("Team", "regex", targetClaim="team", pattern="a|b", targetContextAttributes=True)
    server.permit("Team")
    site = server.site(
        rule("/charts/{id}", "Charts", GET=["view"], claims={"team": "{request.header['team']}"})
    )
    assert site.ask("dave", headers={"team": "a"}) == (200, "local")
    assert site.context.permissions[0].claims == {"team": {"a"}}
    server.permit("Analysts")
    unpushed = server.site(rule("/charts/{id}", "Charts", claims={"team": "{request.header['team']}"}))
    assert (unpushed.ask("carol"), unpushed.context.permissions[0].claims) == ((200, "local"), {})
    assert site.ask("dave", headers={"team": "c"}) == site.ask("dave") == (403, "local")


def test_a_fault_in_a_local_decision_asks_the_server(server, monkeypatch, caplog):
    monkeypatch.setattr("pep_middleware.enforcer.policy_sync.evaluation.Evaluator.answer", lambda *_: 1 / 0)
    assert [server.site().ask(user) for user in ("carol", "dave")] == [(200, "server"), (403, "server")]
    assert "a local decision failed, so Keycloak is asked" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lazy_load_paths": True}, "policy-sync: copies all resources, so remove 'lazy-load-paths'"),
        ({"sync": {"time_zone": "Paris"}}, "time-zone: must be a time zone such as"),
        ({"sync": {"time_zone": "../etc"}}, "time-zone: must be a time zone such as"),
        ({"sync": {"max_age": 10_000}}, "'max-age' must be longer than 'interval', or -1"),
        ({"sync": {"interval": 10}}, "interval: must be greater than or equal to 100"),
        ({"sync": {"intervall": 500}}, "the nearest is 'interval'"),
    ],
)
def test_a_bad_config_is_refused(server, keys, message):
    with pytest.raises(ConfigError, match=message):
        server.site(**keys)


def test_an_async_client_alone_cannot_serve_the_thread(server):
    with pytest.raises(ConfigError, match=r"add an httpx\.Client"):
        PolicyEnforcerMiddleware(None, server.synced(), http_client=httpx.AsyncClient())
