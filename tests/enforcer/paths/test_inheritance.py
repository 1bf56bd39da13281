"""A narrower rule keeps a broader one's `authentication` and `attributes`."""

import json

import pytest

from pep_middleware import ConfigError, wsgi
from tests.support.app_calls import RequestSpec
from tests.support.decisions import Decided
from tests.support.fake_keycloak import public, rule
from tests.support.sites import Wsgi

GOLD = {"acr": ["gold"]}
WEAK = "insufficient_user_authentication"
STAFF = {"context": "staff", "prefix": "person"}
LISTS = {
    "rule-list": [
        {
            "name": "names only",
            "select-rule-list-when": {"context-requirement": ["staff"]},
            "enforcement-restrictions": {"require-subject-match": False},
            "rule": [{"access-operation": ["read"], "attribute": ["person.name"], "decision": "allow"}],
        }
    ]
}


@pytest.fixture(autouse=True)
def resource(server):
    server.add("Any", to=["alice"])


@pytest.mark.parametrize(
    ("narrower", "reason"),
    [
        (rule("/pay/{id}", "Any"), WEAK),
        (rule("/pay/7.json", "Any"), WEAK),
        (rule("/*.json", "Any"), WEAK),
        (rule("/{area}/7.json", "Any"), WEAK),
        (rule("/pay/{id}", "Any", authentication={"max-age": 300}), WEAK),
        (rule("/pay/{id}", "Any", authentication={"acr": ["silver"]}), "granted"),
        (rule("/pay/{id}", "Any", authentication=False), "granted"),
        (public("/pay/{id}"), "public"),
    ],
)
@pytest.mark.parametrize("demand", [{"authentication": GOLD}, {"GET": {"authentication": GOLD}}])
def test_authentication(server, demand, narrower, reason):
    site = Decided(server, rule("/pay/*", "Any", **demand), narrower)
    silver = server.just_issued(server.pdp.token("alice", acr="silver"))
    site.decide("/other/7.json", silver)  # The same rule may win there, with no demand.
    assert site.reason("/pay/7.json", silver) == reason


def test_authentication_under_am_patterns(server):
    paths = rule("/pay/*", "Any", authentication=GOLD), rule("/pay/-*-/receipt", "Any")
    assert (
        Decided(server, *paths, pattern_syntax="AM").reason("/pay/7/receipt", server.token("alice")) == WEAK
    )


class Staff(Wsgi):
    def build(self, routes, keywords):
        def app(environ, start_response):
            start_response("200 OK", [("Content-Type", "application/json")])
            return [json.dumps({"name": "n", "salary": 1}).encode()]

        return wsgi.PolicyEnforcerMiddleware(app, **keywords)


@pytest.mark.parametrize(
    ("narrower", "sent"),
    [
        (rule("/staff/{id}", "Any"), ["name"]),
        (public("/staff/{id}"), ["name"]),
        (rule("/staff/{id}", "Any", attributes=False), ["name", "salary"]),
    ],
)
def test_attributes(server, narrower, sent):
    config = server.config(rule("/staff/*", "Any", attributes=STAFF), narrower, attribute_authorization=LISTS)
    assert (
        list(Staff(config, server).call(RequestSpec("GET", "/staff/7", server.token("alice"))).problem)
        == sent
    )


def test_false_beside_a_demand_is_a_contradiction(server):
    with pytest.raises(ConfigError, match="contradicts"):
        Decided(server, rule("/a", authentication=GOLD), rule("/a", authentication=False))
