"""Rare turns of the pipeline and the authorizer, which the mutation run showed to need a test."""

import httpx
import pytest

from pep_middleware import authorization_context
from tests.support.app_calls import RequestSpec
from tests.support.attribute_rules import allow, guarded, rule_list
from tests.support.decisions import Decided
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

NOTES = rule("/notes", "Notes")


@pytest.fixture(autouse=True)
def notes(server):
    server.add("Notes", to=["alice"])


def test_an_admission_made_during_one_change_does_not_serve_during_the_next(server):
    site = Decided(server, NOTES)
    token = server.token("alice")
    with site.components.epoch.change():  # As by another thread.
        assert site.reason("/notes", token) == "granted"
    server.api.set_policy("alice", "user", users=["bob"])
    site.components.invalidate()
    with site.components.epoch.change():
        assert site.reason("/notes", token) == "denied"


@pytest.mark.parametrize(("user", "reason"), [(None, "no_token"), ("bob", "permission_required")])
def test_a_refusal_with_a_ticket_says_whether_there_was_a_token(server, user, reason):
    refused = Wsgi(server.config(NOTES, user_managed_access={}), server).get(
        "/notes", user and server.token(user)
    )
    assert "ticket=" in refused.challenge
    assert refused.problem["reason"] == reason


def test_a_denial_by_the_server_is_not_called_local(server):
    decision = Decided(server, NOTES).decide("/notes", server.token("bob"))
    assert decision.detail == "the server's answer lacks a permission on 'Notes'"


def test_without_uma_a_handler_refuses_an_anonymous_caller_with_no_call(server):
    class Requiring(Wsgi):
        def note(self, route, request, body):
            authorization_context(request).require("Notes")

    refused = Requiring(server.config(public("/open")), server).get("/open")
    assert (refused.status, server.calls) == (401, [])


def test_a_failing_recheck_is_logged_once_a_minute_and_is_not_called_late(server, caplog):
    server.scheduler.is_on = True
    site = Decided(server, NOTES)
    rpt = server.rpt("alice", "Notes")
    server.fail("introspection", httpx.ConnectError("down"))
    server.fail("decision", httpx.ConnectError("down"))
    warnings = []
    for seconds in (0, 20, 20, 30):
        server.advance(seconds)
        assert site.decide("/notes", rpt).allowed
        warnings.append(caplog.text.count("tokens cannot be rechecked"))
    assert warnings == [1, 1, 1, 2]
    assert "s late" not in caplog.text


def test_the_scopes_that_rule_lists_need_are_asked_for_once_and_kept_in_the_context(server):
    server.add("Accounts", scopes=["view", "manage", "audit"], to={"view": ["alice"], "manage": ["alice"]})
    lists = [
        rule_list(allow("read", "account.*"), permission={"scope": each}) for each in ("audit", "manage")
    ]
    path = guarded("/accounts/*") | {"methods": [{"method": "GET", "scopes": ["view"]}]}
    config = server.config(path, decision_cache={"lifespan": 0})
    site = Wsgi(config | {"attribute-authorization": {"rule-list": lists}}, server)
    site.call(RequestSpec("GET", "/accounts/alice", server.token("alice")))
    assert {scope for each in site.context.permissions for scope in each.scopes} == {"view", "manage"}
    assert len(server.made("decision")) == 2
