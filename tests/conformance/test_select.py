"""On real Keycloak, `select` gives what a plain call for each item gives."""

import random

import anyio
import httpx
import pytest

from pep_middleware import PolicyEnforcer
from pep_middleware.client import AuthzClient, KeycloakError
from tests.conformance.operations.workers import eventually
from tests.support.fake_keycloak import rule
from tests.support.realms import FAST_PASSWORDS, SECRET, policy, resource, resource_server, user
from tests.support.sites import Wsgi

pytestmark = pytest.mark.every_keycloak

REALM, COUNT = "select", 200
POLICIES = ["Members", "Admins", "Red", "Not red", "bob"]
ODD = {"a#b": {}, "a,b": {}, "résumé 100%": {}, "odd id": {"_id": "42"}, "NOTE-1": {}}


@pytest.fixture(scope="module")
def config(keycloak):
    rng, team = (
        random.Random(1),
        {"targetClaim": "team", "pattern": "red.*", "targetContextAttributes": "true"},
    )
    resources = [resource(name, "view", **more) for name, more in ODD.items()]
    for number in range(COUNT):
        owner = {"owner": {"name": "bob"}} if number % 9 == 0 else {}
        resources.append(resource(f"note-{number}", *(["view", "edit"] if number % 7 else ["edit"]), **owner))
    for number, each in enumerate(resources):
        each["type"] = f"kind{number}" if "owner" not in each else "bobs"
    permissions = [
        policy(f"on {kind}", "resource", defaultResourceType=kind, applyPolicies=[rng.choice(POLICIES)])
        for kind in dict.fromkeys(each["type"] for each in resources[len(ODD) :])
    ]
    policies = [
        policy("Members", "role", roles=[{"id": "member"}]),
        policy("Admins", "role", roles=[{"id": "admin"}]),
        policy("Red", "regex", **team),
        policy("Not red", "regex", "NEGATIVE", **team),
        policy("bob", "user", users=["bob"]),
        policy("odd", "resource", resources=list(ODD), applyPolicies=["Members"]),
    ]
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": resources,
        "policies": policies + permissions,
    }
    roles = {"realm-management": ["view-authorization", "view-realm"], "api": ["uma_protection"]}
    account = {
        "username": "service-account-api",
        "enabled": True,
        "serviceAccountClientId": "api",
        "clientRoles": roles,
    }
    keycloak.import_realm(
        {
            "realm": REALM,
            "enabled": True,
            "passwordPolicy": FAST_PASSWORDS,
            "roles": {"realm": [{"name": "member"}, {"name": "admin"}]},
            "users": [user("alice", realmRoles=["member"]), user("bob"), account],
            "clients": [resource_server("api", SECRET, settings, directAccessGrantsEnabled=True)],
        }
    )
    yield {
        "realm": REALM,
        "auth-server-url": keycloak.url,
        "resource": "api",
        "credentials": {"secret": SECRET},
    }
    keycloak.delete_realm(REALM)


@pytest.fixture(scope="module", params=["alice", "bob"])
def case(request, config):
    """A token, items, and those of them that Keycloak grants when it is asked about each alone."""
    rng = random.Random(2)
    items = [
        (f"note-{number}", rng.choice(["red", "red", "red", "blue", f"red {number}", None]))
        for number in range(COUNT + 12)
    ]
    items += [(name, "red") for name in ODD]
    with AuthzClient(config) as client:
        token = client.obtain_token(request.param, request.param).access_token
        ids = {each.name: each.id for each in client.find_resources()}

        def is_granted(name, team):
            try:
                asked = name if name == "odd id" else ids.get(name, name)
                granted = client.entitlements(
                    token, [f"{asked}#view"], claims={"team": [team]} if team else None
                )
            except KeycloakError as error:
                assert error.error == "invalid_resource"  # noqa: PT017
                return False
            return any("view" in each.scopes for each in granted)

        expected = [item for item in items if is_granted(*item)]
    assert 20 < len(expected) < COUNT - 20
    return token, items, expected


@pytest.mark.parametrize("keys", [{}, {"lazy-load-paths": True}, {"policy-sync": {"verify": False}}], ids=str)
def test_select_agrees_with_a_call_for_each_item(config, case, keys):
    token, items, expected = case
    arguments, claims = (items, lambda item: item[0], "view"), lambda item: {"team": item[1]}
    calls = []
    http = httpx.Client(event_hooks={"request": [calls.append]}, trust_env=False)
    with (
        http,
        PolicyEnforcer(config | keys | {"decision-cache": {"lifespan": 0}}, http_client=http) as enforcer,
    ):
        authz = enforcer.context_for(token)
        if "lazy-load-paths" not in keys:
            authz.can("note-1")
            eventually(lambda: enforcer.status()["copy_age"] is not None, 30, "a read")
        assert authz.select(*arguments, claims=claims) == expected
        assert sum(b"uma-ticket" in call.content for call in calls) < len(items) / 3
        assert anyio.run(lambda: authz.aselect(*arguments, claims=claims)) == expected
        some = items[::5]
        assert [authz.can(name, "view", claims={"team": team}) for name, team in some] == [
            each in expected for each in some
        ]


def test_a_name_from_the_request_means_exactly_that_resource(config):
    site = Wsgi(config | {"paths": [rule("/a", name_template="{request.parameter['name']}", GET=["view"])]})
    with AuthzClient(config) as client:
        token = client.obtain_token("alice", "alice").access_token

    def reason(name):
        answer = site.get(f"/a?{httpx.QueryParams(name=name)}", token)
        return answer.status == 200 or answer.problem["reason"]

    assert set(map(reason, ODD)) == {True}
    assert set(map(reason, ["A,B", "a,b#view", "a%", "a_b", "*", "42", "\0", "note-0"])) == {
        "resource_not_found"
    }
