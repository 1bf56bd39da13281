import json
import re

import pytest

from pep_middleware.engine.document import Node
from pep_middleware.pdp._am.conditions import read_condition
from pep_middleware.pdp.internal import backend_of
from tests.pdp.pages.albums import AM, album, realm_with
from tests.pdp.pages.console import Console, bare_realm, large_realm
from tests.pdp.shop import guarded_by, settings_of, shop_realm
from tests.support.paths import ROOT
from tests.support.realm_client import UMA, claims_of, pushed
from tests.support.realms import policy, resource

TIME = "kc.time.date_time"
FROM_THE_OFFICE = """
var attributes = $evaluation.getContext().getAttributes();
if (attributes.containsValue("kc.client.network.ip_address", "10.0.0.1")) $evaluation.grant();
"""


def rpt_on(page):
    return json.loads(page.by_id("rpt").text)


def test_it_draws_permissions_policies_strategies_and_votes():
    either = policy(
        "Either", "aggregate", strategy="AFFIRMATIVE", applyPolicies=["Editors", "Not ops", "Bob"]
    )
    not_ops = policy("Not ops", "group", "NEGATIVE", groups=[{"path": "/staff", "extendChildren": True}])
    console = Console(guarded_by(not_ops, policy("Bob", "user", users=["bob"]), either))
    assert console.open("evaluate", user="bob", resource="Admin").votes == [
        "Permit Guard resource permission, unanimous",
        "  Permit Either aggregate policy, affirmative: 1 of 3 permit",
        "    Deny Editors role policy · roles: editor; the token has the roles reader, api/uma_protection",
        "    Deny Not ops group policy, negative · groups: /staff and its subgroups",
        "    Permit Bob user policy · users: bob",
    ]


def test_with_no_resource_it_evaluates_all_and_says_what_no_vote_explains():
    page = Console().open("evaluate", user="bob")
    assert page.verdicts == {"Album": "Partly granted", "Album Covers": "Granted", "Admin": "Denied"}
    assert "view is granted ✕ edit is denied" in page.text
    assert "No permission applies." in page.text


@pytest.mark.parametrize(
    ("asked", "verdicts"),
    [
        ({"resource": "Album", "scopes": "view"}, {"Album": "Granted"}),
        ({"resource": "Album", "scopes": " edit, view"}, {"Album": "Partly granted"}),
        ({"resource": "/albums/7", "scopes": "view"}, {"Album": "Granted"}),
        ({"resource": "GET https://shop.example/admin/my users?page=2"}, {"Admin": "Denied"}),
        ({"resource": "", "scopes": "edit"}, {"Album": "Denied", "Diary": "Denied"}),
        (
            {"resource": ["Diary", "", "Admin"], "scopes": ["", "", ""]},
            {"Diary": "Denied", "Admin": "Denied"},
        ),
    ],
)
def test_resources_and_scopes_can_be_chosen(asked, verdicts):
    assert Console().open("evaluate", user="bob", **asked).verdicts == verdicts


def test_a_path_that_no_resource_has_is_named():
    page = Console().open("evaluate", user="bob", resource="/nowhere?token=x")
    assert "resource has a URI that matches '/nowhere'" in page.text
    assert "Nothing was evaluated" in page.text


def test_the_rpt_has_the_claims_of_a_real_one_and_no_signature():
    console = Console()
    page = console.open("evaluate", user="bob", client="api", scope="phone", context="tier=gold\r\ntier=new")
    token = console.realm_client.sign_in("bob", scope="phone")["access_token"]
    real = console.realm_client.grant(UMA, token, audience="api", **pushed({"tier": ["gold", "new"]}))
    unstable = dict.fromkeys(("jti", "sid", "iat", "exp"))
    assert rpt_on(page) | unstable == claims_of(real.json()["access_token"]) | unstable
    assert "eyJ" not in page.response.text
    assert "there is no RPT" in console.open("evaluate", user="carol").text


def test_roles_go_into_the_token_with_or_without_a_user():
    console = Console()
    for user in ("carol", ""):
        page = console.open("evaluate", user=user, role=["reader", "editor"], resource="Album")
        assert page.verdicts == {"Album": "Granted"}
        assert {"reader", "editor"} <= set(rpt_on(page)["realm_access"]["roles"])
    assert not console.pdp.evaluate("carol", "Album")


def test_the_client_counts():
    console = Console(guarded_by(policy("Portal", "client", clients=["portal"])))
    for client, verdict in (("portal", "Granted"), ("web", "Denied")):
        assert console.open("evaluate", user="bob", client=client).verdicts["Admin"] == verdict


@pytest.mark.parametrize(
    ("guard", "context"),
    [
        (
            policy("P", "regex", targetClaim="tier", pattern="a=b", targetContextAttributes="true"),
            "tier = a=b",
        ),
        (policy("P", "time", nbf="2090-01-01 00:00:00", hour="9"), f"{TIME}=2090-06-01 09:30:00"),
        (policy("P", "js", code=FROM_THE_OFFICE), "kc.client.network.ip_address=10.0.0.1"),
    ],
)
def test_context_attributes_reach_policies(guard, context):
    console = Console(guarded_by(guard))
    page = console.open("evaluate", user="bob", context=context)
    assert page.verdicts["Admin"] == "Granted"
    assert "kc." not in json.dumps(rpt_on(page))
    assert console.open("evaluate", user="bob").verdicts["Admin"] == "Denied"


def test_it_leaves_nothing_behind():
    console = Console()
    for name in ("evaluate", "grid"):
        page = console.open(
            name, user="bob", role="editor", resource="Diary", context=f"{TIME}=2090-01-01 00:00:00"
        )
        assert page.status == 200
    state = backend_of(console.pdp).state
    assert state.is_as_loaded()
    assert (console.pdp.evaluations, state.issuer._sessions, state.servers["api"].shares) == ((), {}, {})


def test_every_wrong_entry_is_kept_and_marked():
    typed = {"user": "alcie", "scope": "phon", "context": "tier"}
    page = Console().open("evaluate", **typed, resource=["Albun", "Album"], scopes=["", "view,edti"])
    assert page.status == 400
    assert page.errors == {
        "user": "There is no user 'alcie'; did you mean 'alice'?",
        "scope": "Invalid scopes: phon.",
        "context": "Write 'tier' as name=value.",
        "resource-1": "There is no resource 'Albun'; did you mean 'Album'?",
        "scopes-2": "There is no scope of 'Album' called 'edti'; did you mean 'edit'?",
    }
    assert {name: page.value(name) for name in typed} == typed
    assert (page.value("resource-1"), page.value("scopes-2")) == ("Albun", "view,edti")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"user": ""}, "Choose a user, or at least one role"),
        ({"user": "dave"}, "is disabled"),
        ({"client": "off"}, "is disabled"),
        ({"role": "raeder"}, "did you mean 'reader'"),
        ({"context": "kc.time.datetime=1"}, f"did you mean '{TIME}'"),
        ({"context": "kc.client.id=web"}, "its own field"),
        ({"context": f"{TIME}=noon"}, "such as 2030-12-31"),
        ({"context": f"{TIME}=0001-01-01 00:00:00"}, "such as 2030-12-31"),
    ],
)
def test_what_cannot_be_evaluated_is_refused_with_its_cause(asked, message):
    page = Console().open("evaluate", **{"user": "bob"} | asked)
    assert (page.status, page.verdicts) == (400, {})
    assert message in page.text


def test_a_name_that_several_users_own_needs_an_id():
    realm = shop_realm()
    settings_of(realm)["resources"].append(resource("Diary", "view", owner={"name": "bob"}, _id="bob-diary"))
    console = Console(realm)
    assert "several users own" in console.open("evaluate", user="carol", resource="Diary").text.lower()
    assert console.open("evaluate", user="carol", resource="bob-diary").verdicts == {"Diary": "Denied"}
    assert "edit is" not in console.open("evaluate", user="bob", resource="Diary").text


def test_a_policy_that_fails_is_named_and_grants_nothing():
    page = Console(guarded_by(policy("Near", "geo"))).open("evaluate", user="alice")
    assert "nothing is granted, because the policy 'Near' cannot be evaluated" in page.text
    assert page.by_id("rpt") is None


def test_a_policy_that_many_aggregates_share_is_opened_once():
    levels = [policy(f"{side}0", "aggregate", applyPolicies=["Readers"]) for side in "ab"]
    for n in range(1, 97):
        levels += [policy(f"{s}{n}", "aggregate", applyPolicies=[f"a{n - 1}", f"b{n - 1}"]) for s in "ab"]
    votes = Console(guarded_by(*levels)).open("evaluate", user="bob", resource="Admin").votes
    assert len(votes) < 400
    assert votes[-1].endswith("as above")


def test_many_results_are_paged_and_filtered():
    console = Console(large_realm())
    first = console.open("evaluate", user="bob", show="denied", find="report")
    second = console.follow(first, first.link("Next results"))
    assert "501 granted 1 partly granted 501 denied" in first.text
    assert second.verdicts == {f"Report {n:04}": "Denied" for n in range(41, 81, 2)}
    assert len(rpt_on(second)["authorization"]["permissions"]) == 502
    assert "Results 1,001–1,003 of 1,003" in console.open("evaluate", user="bob", page="999").text  # noqa: RUF001
    assert "No result matches" in console.open("evaluate", user="bob", find="zzz", page="x").text


def test_each_resource_server_can_be_chosen():
    console = Console()
    console.pdp.add_resource_server("billing").set_resource("Invoice")
    start = console.open("evaluate")
    assert console.follow(start, start.link("billing") + "&user=bob").verdicts == {"Invoice": "Denied"}
    unknown = console.open("evaluate", server="biling")
    assert (unknown.status, "did you mean 'billing'" in unknown.text) == (404, True)


def test_an_empty_server_grants_nothing():
    page = Console(bare_realm()).open("evaluate", role="offline_access")
    assert "No resource matches the request" in page.text


def test_the_address_in_the_manual_opens_a_result():
    manual = (ROOT / "docs" / "reference-pdp.md").read_text("utf-8")
    (address,) = re.findall(r"```text\n(/realms/.*)\n```", manual)
    console = Console()
    assert console.follow(console.open("grid"), address).verdicts == {"Album": "Partly granted"}


def test_the_time_decides_whether_a_share_has_expired():
    console = Console()
    diary = console.pdp.resource_server().export()["resources"][-1]["_id"]
    share = {"resource": diary, "requesterName": "bob", "scopeName": "view", "granted": True}
    console.realm_client.protection(
        "POST", "permission/ticket", console.realm_client.token("alice"), json=share
    ).raise_for_status()
    server = backend_of(console.pdp).state.servers["api"]
    grant = server.sharing.grant_of(*server.shares.values())
    grant.condition = read_condition(
        Node({"type": "Expiration", "expirationDate": int(console.pdp.now()) + 3600})
    )
    asked = {"user": "bob", "resource": "Diary", "scopes": "view"}
    assert console.open("evaluate", **asked).votes == [
        "Permit Shared by the owner uma permission, unanimous · scopes: view",
        "  Permit Shared with bob user policy",
    ]
    assert console.open("evaluate", **asked, context=f"{TIME}=2200-01-01 00:00:00").verdicts == {
        "Diary": "Denied"
    }


@pytest.mark.parametrize(
    ("typed", "uri", "method"),
    [("DELETE /notes/7", "/notes/{id}", True), ("/notes/7/a b", "/notes/*", False), ("/Old", "/old", False)],
)
def test_a_request_shows_the_uri_that_matched_and_that_its_method_is_ignored(typed, uri, method):
    console = Console(realm_with(resource("Notes", "view", uris=["/notes/*", "/notes/{id}", "/old"])))
    page = console.open("evaluate", user="bob", resource=typed)
    assert f"matches the URI {uri} of Notes" in page.text
    assert ("The method DELETE is ignored" in page.text) == method


@pytest.fixture
def chain():
    """alice has shared with bob, and bob with carol."""
    console = Console(realm_with(album("Trip")))
    AM(console.realm_client, "alice").share("Trip", bob=["view"])
    AM(console.realm_client, "bob").share("Trip", carol=["view"])
    return console


@pytest.mark.parametrize("asked", [{}, {"resource": "Trip"}, {"resource": "id-Trip", "scopes": "view"}])
def test_a_reshare_names_who_gave_it(chain, asked):
    page = chain.open("evaluate", user="carol", **asked)
    assert "bob shared view with carol." in page.text
    assert not re.search("Permit Shared by the owner|by its owner", page.text)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (
            {"condition": {"type": "Expiration", "expirationDate": 10**9}},
            "it expired at 2001-09-09 01:46 UTC",
        ),
        ({"active": False}, "it is switched off"),
        ({"condition": {"type": "ClientId", "clientIds": ["portal"]}}, "its conditions do not hold"),
    ],
)
def test_a_share_that_does_not_count_gives_its_cause(chain, terms, cause):
    AM(chain.realm_client, "alice").set_terms("bob", **terms)
    bob, carol = (
        chain.open("evaluate", user=name, client="web", resource="Trip") for name in ("bob", "carol")
    )
    assert f"alice shared view with bob, but {cause}" in bob.text
    assert "bob shared view with carol, but bob no longer holds it" in carol.text
    assert "No permission applies" not in bob.text + carol.text


def test_the_menu_stays_on_the_chosen_resource_server():
    console = Console()
    console.pdp.add_resource_server("billing").set_resource("Invoice")
    page = console.open("evaluate", server="billing")
    for entry in ("Settings", "Resource types", "New resource type", "Cancel", "Grid"):
        page = console.follow(page, page.link(entry))
    assert "Invoice" in page.text
