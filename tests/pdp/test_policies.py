from datetime import datetime

import pytest

from pep_middleware.config.errors import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import guarded_by
from tests.support.realm_client import UMA, RealmClient
from tests.support.realms import policy


def grants(guard, username="bob", **options):
    return ReferencePDP(guarded_by(guard)).evaluate(username, "Admin", **options).granted


@pytest.mark.parametrize(("logic", "expected"), [("POSITIVE", [True, False]), ("NEGATIVE", [False, True])])
@pytest.mark.parametrize(
    ("kind", "config", "insider", "outsider"),
    [
        ("user", {"users": ["bob"]}, {}, {"username": "alice"}),
        ("role", {"roles": [{"id": "reader"}]}, {}, {"username": "carol"}),
        ("role", {"roles": [{"id": "api/uma_protection"}]}, {}, {"username": "carol"}),
        ("group", {"groups": [{"path": "/staff/ops"}]}, {}, {"username": "alice"}),
        ("client", {"clients": ["portal"]}, {"client": "portal"}, {"client": "web"}),
        ("client-scope", {"clientScopes": [{"id": "phone"}]}, {"scope": "phone"}, {}),
        ("regex", {"targetClaim": "email", "pattern": "b.*"}, {}, {"username": "alice"}),
        ("aggregate", {"applyPolicies": ["Readers", "Editors"]}, {"username": "alice"}, {}),
    ],
)
def test_each_type_tells_two_callers_apart(kind, config, insider, outsider, logic, expected):
    guard = policy("P", kind, logic, **config)
    assert [grants(guard, **insider), grants(guard, **outsider)] == expected


@pytest.mark.parametrize("fetch", [False, True])
def test_a_role_outside_the_clients_scope_counts_only_if_roles_are_fetched(fetch):
    realm = guarded_by(policy("P", "role", roles=[{"id": "reader"}], fetchRoles=fetch))
    realm["clients"][0]["fullScopeAllowed"] = False
    assert ReferencePDP(realm).evaluate("bob", "Admin", client="web").granted is fetch


@pytest.mark.parametrize(
    ("config", "inside", "outside"),
    [
        ({"nbf": "2040-03-01"}, "2040-03-01 00:01", "2040-02-29 23:59"),
        ({"noa": "2040-03-01 12:00:00"}, "2040-03-01 11:59", "2040-03-01 12:01"),
        ({"hour": "9", "hourEnd": "17"}, "2040-03-01 17:59", "2040-03-01 18:00"),
        ({"minute": "5"}, "2040-03-01 17:05", "2040-03-01 17:06"),
        ({"month": "3", "dayMonth": "1", "year": "2040"}, "2040-03-01 12:00", "2041-03-01 12:00"),
    ],
)
def test_a_time_policy_follows_the_clock(config, inside, outside):
    pdp = ReferencePDP(guarded_by(policy("P", "time", **config)))
    for moment, granted in ((inside, True), (outside, False)):
        pdp.advance(datetime.fromisoformat(moment).timestamp() + 1 - pdp.now())
        assert pdp.evaluate("bob", "Admin").granted is granted


@pytest.mark.parametrize(
    ("pattern", "matching", "other"),
    [
        (r"\p{Upper}[\p{Digit}_]+", "A1_", "a1"),
        (r"\Qa.b\E", "a.b", "axb"),
        (r"(?<x>a|b)\k<x>\z", "bb", "ab"),
        (r"\d", "1", "\u0661"),
        (r"a.", "ab", "a\r"),
        (r"[.]", ".", "a"),
        (r"admin$", "admin", "admin\n"),
    ],
)
def test_patterns_are_read_as_java_reads_them(pattern, matching, other):
    guard = policy("P", "regex", targetClaim="text", pattern=pattern, targetContextAttributes=True)
    assert grants(guard, claims={"text": matching})
    assert not grants(guard, claims={"text": [other, matching]})


@pytest.mark.parametrize("logic", ["POSITIVE", "NEGATIVE"])
@pytest.mark.parametrize(
    ("kind", "config", "advice"),
    [
        ("geo", {}, "policy_types={'geo': function}"),
        ("script-gone.js", {}, "gone.js is missing; supply its folder or provider jar"),
        ("js", {}, "supply one as config.code"),
        ("regex", {"targetClaim": "email", "pattern": "[a-z&&[^b]]"}, "Java syntax that Python lacks"),
        ("regex", {"targetClaim": "email", "pattern": "("}, "its pattern is invalid"),
    ],
)
def test_a_policy_that_cannot_be_evaluated_never_grants(kind, config, advice, logic):
    either = policy("Either", "aggregate", strategy="AFFIRMATIVE", applyPolicies=["Readers", "P"])
    pdp = ReferencePDP(guarded_by(policy("P", kind, logic, **config), either))
    with pytest.raises(PDPError, match="the policy 'P' cannot be evaluated") as caught:
        pdp.evaluate("bob", "Album", "Admin")
    assert advice in str(caught.value)
    assert not pdp.evaluations[-1].granted
    assert advice in str(pdp.evaluations[-1])

    response = RealmClient.of(pdp).grant(UMA, pdp.token("bob"), audience="api", permission="Admin")
    assert response.status_code == 500
    assert advice in response.json()["error_description"]
    assert pdp.evaluate("bob", "Album").granted


def test_a_policy_type_in_python_sees_the_request_and_adds_claims():
    def cleared(context):
        context.add_claim("checked", context.token_claims["preferred_username"])
        return context.attributes[context.config["claim"]] == context.resource_attributes["level"]

    pdp = ReferencePDP(guarded_by(policy("P", "cleared", claim="level")), policy_types={"cleared": cleared})
    [permission] = pdp.evaluate("bob", "Admin", claims={"level": "high"}).permissions
    assert permission.claims == {"level": ("high",), "checked": ("bob",)}
    assert not pdp.evaluate("bob", "Admin", claims={"level": "low"}).granted


@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda _: None, "not NoneType"), (lambda _: "yes", "not str"), (lambda _: 1 / 0, "ZeroDivisionError")],
)
def test_a_policy_type_in_python_must_answer_true_or_false(function, cause):
    pdp = ReferencePDP(guarded_by(policy("P", "mine", "NEGATIVE")), policy_types={"mine": function})
    with pytest.raises(PDPError, match=cause):
        pdp.evaluate("bob", "Admin")


def test_keycloaks_own_types_cannot_be_replaced():
    with pytest.raises(ConfigError, match="'role' is one of Keycloak's own types"):
        ReferencePDP({"realm": "shop"}, policy_types={"role": lambda _: True})


@pytest.mark.parametrize(
    ("mode", "strategy", "granted"),
    [
        ("ENFORCING", "UNANIMOUS", {"Album": {"view"}}),
        ("ENFORCING", "AFFIRMATIVE", {"Album": {"view", "edit"}}),
        ("PERMISSIVE", "UNANIMOUS", {"Album": {"view"}, "Open": set()}),
        ("DISABLED", "UNANIMOUS", {"Album": {"view", "edit"}, "Open": set(), "Admin": set()}),
    ],
)
def test_the_servers_mode_and_strategy(mode, strategy, granted):
    realm = guarded_by(policy("Never", "time", "NEGATIVE"))
    settings = realm["clients"][1]["authorizationSettings"]
    settings |= {"policyEnforcementMode": mode, "decisionStrategy": strategy}
    settings["resources"].append({"name": "Open"})
    evaluation = ReferencePDP(realm).evaluate("bob", "Album", "Admin", "Open")
    assert {permission.resource_name: permission.scopes for permission in evaluation.permissions} == granted


@pytest.mark.parametrize("order", [["Readers", "Editors"], ["Editors", "Readers"]])
def test_a_conflict_that_keycloak_leaves_to_its_database_is_denied(shop, order):
    api = shop.resource_server()
    api.set_resource("Prototype", scopes=["print"], type="urn:copy")
    copy = api.set_resource("Copy", type="urn:copy", owner="alice")
    for name in order:
        api.set_permission(f"Print as {name}", scopes=["print"], policies=[name])
    assert shop.evaluate("alice", f"{copy}#print").granted
    assert not shop.evaluate("bob", f"{copy}#print").granted
