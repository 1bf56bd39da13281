"""Settings and tokens on which the copy alone could admit someone whom Keycloak denies."""

from contextlib import closing

import httpx
import pytest

from tests.conformance.policy_sync.questions import Caller, Question
from tests.conformance.policy_sync.sites import SYNC, Remembering, Site
from tests.support.fake_keycloak import rule
from tests.support.realms import FAST_PASSWORDS, SECRET, mapper, policy, resource, resource_server, user

pytestmark = pytest.mark.every_keycloak

REALM = "policy-sync-left-to-keycloak"
ADMINS = [{"id": "admin"}]
LEADS = [{"path": "/north/leads"}]
RESOURCES = [
    resource("named", "view", type="note"),
    resource("inheriting", type="note", owner="bob"),
    resource("by-aggregate", "view"),
    resource("typed", "view", type="report"),
    resource("wildcard", "view", type="rep_rt"),
    resource("scoped", "print"),
    resource("open", "view"),
    resource("bare", "view"),
    resource("full", "view"),
]
POLICIES = [
    policy("Admins", "role", roles=ADMINS),
    policy("Role on a resource", "role", roles=ADMINS, resources=["named"]),
    policy("Aggregate on a resource", "aggregate", applyPolicies=["Admins"], resources=["by-aggregate"]),
    policy("Aggregate on a type", "aggregate", applyPolicies=["Admins"], defaultResourceType="report"),
    policy("Role on a scope", "role", roles=ADMINS, scopes=["print"]),
    policy("Aggregate on a scope", "aggregate", applyPolicies=["Admins"], scopes=["print"]),
    policy("Leads by name", "group", groups=LEADS, groupsClaim="names"),
    policy("Leads by path", "group", groups=LEADS, groupsClaim="paths"),
    policy("On bare", "resource", resources=["bare"], applyPolicies=["Leads by name"]),
    policy("On full", "resource", resources=["full"], applyPolicies=["Leads by path"]),
]


def groups_mapper(claim, full_path):
    config = {"claim.name": claim, "full.path": full_path, "access.token.claim": "true"}
    return mapper("group-membership", config) | {"name": claim}


def permissive_realm():
    settings = {
        "policyEnforcementMode": "PERMISSIVE",
        "allowRemoteResourceManagement": True,
        "scopes": [{"name": "view"}, {"name": "print"}],
        "resources": [each | {"uris": [f"/{each['name']}"]} for each in RESOURCES],
        "policies": POLICIES,
    }
    mappers = [groups_mapper("names", "false"), groups_mapper("paths", "true")]
    account = {
        "username": "service-account-api",
        "enabled": True,
        "serviceAccountClientId": "api",
        "clientRoles": {
            "api": ["uma_protection"],  # Older servers do not add it to an imported account.
            "realm-management": ["view-authorization", "view-realm", "view-users"],
        },
    }
    return {
        "realm": REALM,
        "enabled": True,
        "passwordPolicy": FAST_PASSWORDS,
        "roles": {"realm": [{"name": "admin"}], "client": {"api": [{"name": "uma_protection"}]}},
        "groups": [{"name": name, "subGroups": [{"name": "leads"}]} for name in ("north", "south")],
        "users": [user("bob", groups=["/south/leads"]), account],
        "clients": [
            resource_server("api", SECRET, settings, directAccessGrantsEnabled=True, protocolMappers=mappers)
        ],
    }


@pytest.fixture(scope="module")
def ask(keycloak):
    """Gives bob's status at a path without the sync, his status with it, and whether that asked Keycloak."""
    config = {
        "realm": REALM,
        "auth-server-url": keycloak.url,
        "resource": "api",
        "credentials": {"secret": SECRET},
        "paths": [rule(f"/{each['name']}", None) for each in RESOURCES],
    }
    form = {"grant_type": "password", "username": "bob", "password": "bob"}
    url = f"{keycloak.url}/realms/{REALM}/protocol/openid-connect/token"
    keycloak.import_realm(permissive_realm())
    try:
        tokens = httpx.post(url, data=form, auth=("api", SECRET), timeout=60, trust_env=False)
        bob = Caller("api", "bob", tokens.raise_for_status().json()["access_token"])
        with closing(Remembering()) as transport, Site(config | {"policy-sync": SYNC}, transport) as synced:
            plain = Site(config, transport)

            def both_ways(path):
                question = Question(bob, "GET", path, None)
                theirs, _ = plain.ask(question)
                ours, was_asked = synced.ask(question)
                return theirs.status, ours.status, was_asked

            yield both_ways
    finally:
        keycloak.delete_realm(REALM)


@pytest.mark.parametrize("path", ["/named", "/inheriting", "/typed", "/wildcard"])
def test_a_policy_that_names_a_resource_or_a_type_guards_it(ask, path):
    assert ask(path) == (403, 403, True)


@pytest.mark.parametrize("path", ["/open", "/scoped"])
def test_other_resources_are_still_decided_locally(ask, path):
    assert ask(path) == (200, 200, False)


@pytest.mark.parametrize("path", ["/bare", "/by-aggregate"])
def test_keycloak_decides_on_a_bare_group_name_and_an_aggregate_that_names_a_resource(ask, path):
    theirs, ours, was_asked = ask(path)
    assert (ours, was_asked) == (theirs, True)


def test_a_group_path_is_decided_locally(ask):
    assert ask("/full") == (403, 403, False)
