"""Realms that Keycloak imports and then reads in a way that their author hardly meant."""

from collections import Counter

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.conformance.pdp.imports import compare
from tests.conformance.pdp.sides import sides_of
from tests.support.realms import SECRET, policy, resource_server, user

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GUARDS = [
    policy("By path", "group", groups=[{"path": "/Dev/Ops"}]),
    policy("By id", "group", groups=[{"id": "odd-dev-ops"}]),
    policy("Readers", "role", roles=[{"id": "reader"}]),
    policy("Ended", "time", notOnOrAfter="2020-01-01 00:00:00"),
]


def test_both_servers_read_an_odd_realm_alike(keycloak):
    names = [guard["name"] for guard in GUARDS]
    permissions = [policy(f"On {name}", "resource", resources=[name], applyPolicies=[name]) for name in names]
    resources = [{"name": name, "owner": {"name": "service-account-api"}} for name in names]
    settings = {"decisionStrategy": None, "resources": resources, "policies": GUARDS + permissions}
    realm = {
        "realm": "odd",
        "enabled": True,
        "roles": {"realm": [{"name": "reader"}]},
        "groups": [
            {"name": "Dev/Ops", "id": "odd-dev-ops"},
            {"name": "a/b", "realmRoles": ["reader"]},
            {"name": "a", "subGroups": [{"name": "b"}]},
        ],
        "users": [user("alice", groups=["/Dev/Ops", "/a/b"], attributes={"locale": [None]})],
        "clients": [
            resource_server("api", SECRET, settings, directAccessGrantsEnabled=True),
            {"clientId": "blank", "secret": "", "serviceAccountsEnabled": True},
            {"clientId": "saml", "secret": SECRET, "serviceAccountsEnabled": True, "protocol": "saml"},
        ],
    }
    forms = [
        {"grant_type": "password", "client_id": "api", "username": "alice", "password": "alice"},
        *({"grant_type": "client_credentials", "client_id": name} for name in ("blank", "saml")),
    ]
    keycloak.import_realm(realm)
    tally = Counter()
    with sides_of(keycloak, ReferencePDP(realm)) as sides:
        logins = [form | {"client_secret": SECRET} for form in forms]
        assert not list(compare(sides, logins, "api", names, tally))
    assert (tally["token", 200], tally["question", 403]) == (1, 2)
