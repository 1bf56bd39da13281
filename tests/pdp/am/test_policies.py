import json

import pytest

from pep_middleware import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.am.clinic import Am, clinic_realm, expiring, only_through, refusal
from tests.support.docs import blocks
from tests.support.paths import ROOT

URL = "https://example.org/a"
EVERYONE, NOBODY = {"type": "AuthenticatedUsers"}, {"type": "NONE"}
BOB = {"type": "Uma", "claimValue": "bob"}
STAFF = {"type": "JwtClaim", "claimName": "group", "claimValue": "staff"}
PAGES = {"name": "Pages", "patterns": ["https://example.org/*"], "actions": {"GET": True, "POST": True}}


def policy(name="Read", **changes):
    usual = {"name": name, "active": True, "applicationName": "web", "resourceTypeUuid": "Pages"}
    return usual | {"resources": [URL], "actionValues": {"GET": True}, "subject": EVERYONE} | changes


def site(*policies):
    sets = [{"name": name, "resourceTypeUuids": ["Pages"]} for name in ("web", "other")]
    return {"resourcetypes": [PAGES], "applications": sets, "policies": list(policies)}


@pytest.mark.parametrize(
    ("changes", "applies"),
    [
        ({}, True),
        ({"active": None}, False),
        ({"applicationName": "other"}, False),
        ({"subject": None}, False),
        ({"subject": NOBODY}, False),
        ({"subject": BOB}, True),
        ({"subject": BOB | {"claimValue": "alice"}}, False),
        ({"subject": STAFF}, True),
        ({"subject": STAFF | {"claimValue": "Staff"}}, False),
        ({"subject": STAFF | {"claimName": "absent"}}, False),
        ({"subject": {"type": "AND", "subjects": [BOB, STAFF]}}, True),
        ({"subject": {"type": "AND", "subjects": [BOB, NOBODY]}}, False),
        ({"subject": {"type": "OR", "subjects": [NOBODY, BOB]}}, True),
        ({"subject": {"type": "OR", "subjects": [NOBODY, NOBODY]}}, False),
        ({"subject": {"type": "NOT", "subject": BOB}}, False),
        ({"subject": {"type": "NOT", "subject": NOBODY}}, True),
        ({"condition": expiring(2**36)}, True),
        ({"condition": expiring(1)}, False),
        ({"condition": only_through("client1")}, True),
        ({"condition": only_through("client2")}, False),
        ({"condition": {"type": "NOT", "condition": only_through("client1")}}, False),
        ({"condition": {"type": "OR", "conditions": [expiring(1), only_through("client1")]}}, True),
    ],
)
def test_when_a_policy_applies(clinic, am, changes, applies):
    clinic.import_am(site(policy(**changes)))
    expected = {"GET": True} if applies else {}
    claims = {"group": "staff"}
    assert clinic.evaluate_am("bob", URL, application="web", claims=claims, client="client1") == expected
    body = {"resources": [URL], "application": "web", "subject": {"claims": {"sub": "bob", **claims}}}
    body["environment"] = {"clientId": ["client1"]}
    assert am.admin("POST", "policies?_action=evaluate", body).json()[0]["actions"] == expected


def test_with_no_client_a_client_condition_fails(clinic, am):
    clinic.import_am(site(policy(condition=only_through("client1"))))
    assert clinic.evaluate_am("bob", URL, application="web") == {}
    body = {"resources": [URL], "application": "web"}
    assert am.admin("POST", "policies?_action=evaluate", body).json()[0]["actions"] == {}


@pytest.mark.parametrize("order", [1, -1])
def test_a_denial_wins(order):
    allow = policy(actionValues={"GET": True, "POST": True})
    deny = policy("Not bob", actionValues={"POST": False}, subject=BOB)
    pdp = ReferencePDP(clinic_realm(am=site(*[allow, deny][::order])))
    assert pdp.evaluate_am("bob", URL, application="web") == {"GET": True, "POST": False}
    assert pdp.evaluate_am("alice", URL, application="web") == {"GET": True, "POST": True}


def nested(depth):
    return {"type": "NOT", "subject": nested(depth - 1)} if depth else BOB


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resources": ["https://example.com/a"]}, "fits no pattern of the resource type 'Pages'"),
        ({"resources": []}, "needs at least one pattern"),
        ({"actionValues": {"PUT": True}}, "has no action 'PUT'"),
        ({"actionValues": {"GET": None}}, "must be true or false"),
        ({"resourceTypeUuid": "URL"}, "the policy set 'web' lacks the type 'URL'"),
        ({"resourceTypeUuid": "Page"}, "did you mean 'Pages'"),
        ({"applicationName": "wbe"}, "there is no policy set 'wbe'"),
        ({"subject": {"type": "Identity"}}, "the subject type 'Identity' is not supported"),
        ({"condition": {"type": "NOT", "condition": {"type": "IPv4"}}}, "type 'IPv4' is not supported"),
        ({"condition": {"type": "AND", "conditions": []}}, "needs at least one condition"),
        ({"condition": {"type": "Expiration"}}, "expirationDate: is required"),
        ({"condition": expiring(1638263100000)}, "must be in seconds"),
        ({"condition": expiring("soon")}, "must be a whole number"),
        ({"condition": only_through("client1") | {"expirationDate": 1}}, "no key 'expirationDate'"),
        ({"condition": []}, "must be an object"),
        ({"conditon": expiring(1)}, "did you mean 'condition'"),
        ({"subject": nested(60)}, "nested more than 50"),
    ],
)
def test_a_bad_policy_is_refused_and_changes_nothing(clinic, am, changes, cause):
    clinic.import_am(site(policy()))
    before = am.admin("GET", "policies?_queryFilter=true").json()
    with pytest.raises(ConfigError, match=cause):
        clinic.import_am({"policies": [policy("Good"), policy(**changes)]})
    status, message = refusal(am.admin("PUT", "policies/Read", policy(**changes)))
    assert (status, cause in message) == (400, True), message
    assert am.admin("GET", "policies?_queryFilter=true").json() == before


def test_a_type_or_a_set_cannot_leave_its_policies_behind(clinic):
    clinic.import_am(site(policy()))
    narrower = {"resourcetypes": [PAGES | {"actions": {"POST": True}}]}
    for change in (narrower, {"applications": [{"name": "web", "resourceTypeUuids": ["URL"]}]}):
        with pytest.raises(ConfigError, match="the policy 'Read' would no longer fit"):
            clinic.import_am(change)
    clinic.import_am(narrower | {"policies": [policy(actionValues={"POST": True})]})
    assert clinic.evaluate_am("bob", URL, application="web") == {"POST": True}


def test_a_realm_files_faults_have_their_places():
    with pytest.raises(ConfigError) as caught:
        ReferencePDP(clinic_realm(am=site(policy(), policy(), policy("a;b"))))
    assert caught.value.problems == (
        "am.policies[1].name: the policy is defined twice",
        "am.policies[2].name: must not contain ';'",
    )


def test_what_the_routes_list_can_be_imported(clinic, am):
    clinic.import_am(site(policy(condition=expiring(2**36))))
    other = ReferencePDP(clinic_realm())
    other.import_am({kind: am.admin("GET", f"{kind}?_queryFilter=true").json()["result"] for kind in site()})
    assert other.evaluate_am("bob", URL, application="web") == {"GET": True}


def test_reset_undoes_a_change_and_a_deletion(am, clinic):
    clinic.import_am(site(policy()))
    clinic.reset()
    with pytest.raises(PDPError, match="there is no policy set 'web'"):
        clinic.evaluate_am("bob", URL, application="web")
    pdp = ReferencePDP(clinic_realm(am=site(policy())))
    Am(transport=pdp.transport).admin("DELETE", "policies/Read").raise_for_status()
    assert pdp.evaluate_am("bob", URL, application="web") == {}
    pdp.reset()
    assert pdp.evaluate_am("bob", URL, application="web") == {"GET": True}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resources": []}, "needs at least one resource"),
        ({"application": None}, "there is no policy set 'iPlanetAMWebAgentService'"),
        ({"subject": {"ssoToken": "stale"}}, "is not a live tokenId"),
        ({"subject": {"claims": {}}}, "subject.claims.sub: is required"),
        ({"subject": {"jwt": "a.b.c"}}, "there is no key 'jwt'"),
    ],
)
def test_a_bad_evaluation(clinic, am, changes, cause):
    clinic.import_am(site(policy()))
    body = {"resources": [URL], "application": "web"} | changes
    status, message = refusal(am.admin("POST", "policies?_action=evaluate", body))
    assert (status, cause in message) == (400, True), message


def test_only_administrators(am):
    for kind in site():
        for method, path in (("GET", "?_queryFilter=true"), ("POST", "?_action=evaluate"), ("DELETE", "/a")):
            assert refusal(am.call("alice", method, kind + path, {}))[0] == 403


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "am.md").read_text("utf-8")
    examples = blocks(page.partition("\n## Resource types")[2], "python")
    (tmp_path / "realm.json").write_text(json.dumps(clinic_realm()))
    monkeypatch.chdir(tmp_path)
    assert len(examples) == 2
    exec("\n".join(examples), {})
