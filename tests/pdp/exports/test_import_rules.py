"""What Keycloak's import derives, drops and migrates. `conformance/pdp` checks the same on Keycloak."""

import pytest

from pep_middleware import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.exports.small import load, readers, refusal, small_realm, takes_secret, token_roles
from tests.support.realm_client import RealmClient, claims_of
from tests.support.realms import SECRET, mapper, policy, user

DEFAULT = "default-roles-docs"
STOCK = {DEFAULT, "offline_access", "uma_authorization"}
WITH_AN_ID = {"authorizationSettings": {"resources": [{"name": "Doc", "_id": "1"}]}}


def roles(*names):
    return {"realm": [{"name": name} for name in ("reader", *names)]}


def with_client(**keys):
    realm = small_realm()
    realm["clients"][0] |= keys
    return realm


@pytest.mark.parametrize("switch", [None, False])
def test_settings_make_a_resource_server_whatever_the_switches_say(switch):
    realm = with_client(authorizationServicesEnabled=switch, serviceAccountsEnabled=switch, bearerOnly=True)
    pdp, warnings = load(realm)
    assert (readers(pdp), takes_secret(pdp, SECRET), warnings) == (["alice"], True, [])


def test_a_public_resource_server_loses_its_secret():
    pdp, [warning] = load(with_client(publicClient=True))
    assert ("cannot be public" in warning, takes_secret(pdp, SECRET)) == (True, False)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, STOCK),
        ({"roles": roles("uma_authorization")}, STOCK - {"uma_authorization"}),
        ({"users": [user("x", realmRoles=["uma_authorization"])]}, STOCK - {"uma_authorization"}),
        ({"roles": roles("offline_access")}, STOCK),
        ({"roles": roles(DEFAULT)}, STOCK - {DEFAULT} | {f"{DEFAULT}-1"}),
        ({"roles": roles(DEFAULT), "defaultRole": {"name": DEFAULT}}, STOCK),
        ({"defaultRoles": [" reader "]}, STOCK | {"reader"}),
        ({"defaultRoles": ["reader"], "defaultRole": {"name": "all"}}, STOCK - {DEFAULT} | {"all"}),
    ],
)
def test_the_default_roles_depend_on_what_the_export_declares(keys, expected):
    pdp, _ = load(small_realm(**keys))
    pdp.add_user("newcomer")
    for username in ("service-account-api", "newcomer"):
        assert {role for role in token_roles(pdp, username) if "/" not in role} == expected


def test_a_client_brings_default_roles_and_a_listed_account_client_has_none():
    realm = with_client(defaultRoles=["member"])
    assert token_roles(ReferencePDP(realm)) >= {"api/member", "account/view-profile"}
    realm["clients"].append({"clientId": "account"})
    assert token_roles(ReferencePDP(realm)) == STOCK | {"api/member", "api/uma_protection"}


def test_the_keys_of_keycloak_1_are_read():
    realm = small_realm(guard=policy("Members", "role", roles=[{"id": "api/member"}]))
    [client] = realm.pop("clients")
    realm["applications"] = [client | {"name": client.pop("clientId"), "clientId": None}]
    realm["oauthClients"] = [{"name": "partner", "publicClient": True, "directGrantsOnly": True}]
    realm["roles"] = {"application": {"api": [{"name": "member"}]}}
    realm["users"][0]["applicationRoles"] = {"api": ["member"]}
    pdp, warnings = load(realm)
    assert (readers(pdp), warnings) == (["alice"], [])
    assert not pdp.evaluate("alice", "Doc", client="partner").granted
    answer = RealmClient.of(pdp).grant("password", client_id="partner", username="alice", password="alice")
    assert answer.json()["error_description"] == "Client requires user consent"


@pytest.mark.parametrize(
    ("version", "claims"),
    [
        ("7.2.0.GA", {"realm_access", "acr", "sub"}),
        ("4.6.0.Final", {"acr", "sub"}),
        ("24.0.5", {"sub"}),
        ("25", set()),
        (None, set()),
    ],
)
def test_an_older_export_gets_the_client_scopes_that_came_later(version, claims):
    pdp = ReferencePDP(small_realm(clientScopes=[], keycloakVersion=version))
    assert claims_of(pdp.token("alice")).keys() & {"realm_access", "acr", "sub"} == claims


@pytest.mark.parametrize(
    ("guard", "expected", "words"),
    [
        (
            policy("P", "role", roles=[{"id": "reader"}, {"id": "x", "required": True}]),
            ["alice"],
            "no role 'x'",
        ),
        (policy("P", "role", roles=[{"id": "Reader"}]), [], "leaves it out; did you mean 'reader'?"),
        (policy("P", "role", "NEGATIVE", roles=[{"id": "uma_authorization"}]), ["alice", "bob"], "no role"),
        (policy("P", "role"), [], "config.roles"),
        (policy("P", "client", "NEGATIVE"), ["alice", "bob"], "matches nobody"),
        (policy("P", "group", groups=[{"path": "/gone"}]), [], "no group '/gone'"),
        (policy("P", "time", Hour="25"), ["alice", "bob"], "Keycloak ignores it; did you mean 'hour'?"),
        (policy("P", "role", roles=[{"id": "reader"}], fetchRoles="yes"), ["alice"], "takes it for false"),
        (policy("P", "time", notOnOrAfter="2020-01-01"), ["alice", "bob"], "did you mean 'noa'?"),
        (policy("P", "aggregate", policies=["P"]), [], "did you mean 'applyPolicies'?"),
        (
            policy("P", "time") | {"config": {"logic": "NEGATIVE"}},
            ["alice", "bob"],
            "move it out of the config",
        ),
        (policy("P", "role", roles=["reader"]), ["alice"], "Keycloak refuses the file"),
    ],
)
def test_what_keycloak_drops_from_a_policy_is_dropped_with_a_warning(guard, expected, words):
    pdp, [warning] = load(small_realm(guard=guard))
    assert readers(pdp) == expected
    assert "in the policy 'P'" in warning
    assert words in warning


@pytest.mark.parametrize(
    "guard",
    [
        policy("P", "time", hour=""),
        policy("P", "regex", pattern="x"),
        policy("P", "regex", targetClaim="sub"),
    ],
)
def test_a_policy_that_keycloak_imports_and_cannot_evaluate_fails_when_asked(guard):
    pdp, [warning] = load(small_realm(guard=guard | {"logic": "NEGATIVE"}))
    assert "fails" in warning
    with pytest.raises(PDPError, match="the policy 'P' cannot be evaluated"):
        pdp.evaluate("alice", "Doc")


def test_a_change_in_python_tolerates_nothing():
    with pytest.raises(ConfigError, match="there is no role 'gone'"):
        ReferencePDP(small_realm()).resource_server().set_policy("P", "role", roles=["gone"])


def test_the_last_definition_counts_and_the_server_owns_an_orphan():
    realm = small_realm()
    settings = realm["clients"][0]["authorizationSettings"]
    settings["policies"].append(policy("Readers", "role", "NEGATIVE", roles=[{"id": "reader"}]))
    settings["resources"].append({"name": "Doc", "owner": {"name": "gone"}, "uris": ["/a"], "uri": "/b"})
    pdp, warnings = load(realm)
    [resource] = pdp.resource_server().export()["resources"]
    assert (readers(pdp), resource["uris"], len(warnings)) == (["bob"], ["/b"], 3)


def test_a_permissions_type_counts_only_in_its_config():
    realm = small_realm()
    settings = realm["clients"][0]["authorizationSettings"]
    settings["resources"][0]["type"] = "urn:doc"
    settings["policies"][1] = policy("Read", "resource", applyPolicies=["Readers"]) | {
        "resourceType": "urn:doc"
    }
    pdp, [warning] = load(realm)
    assert (readers(pdp), "move it to config.defaultResourceType" in warning) == ([], True)


@pytest.mark.parametrize(
    ("entry", "keys", "signs_in"),
    [
        ({"credentials": [{"type": "password", "value": "x", "temporary": True}]}, {}, True),
        ({}, {"verifyEmail": True}, False),
        ({}, {"verifyEmail": True, "requiredActions": []}, True),
        ({"emailVerified": 1}, {"verifyEmail": True}, True),
    ],
)
def test_who_may_sign_in(entry, keys, signs_in):
    client = RealmClient.of(ReferencePDP(small_realm(users=[user("x", **entry)], **keys)))
    answer = client.grant("password", client_id="api", client_secret=SECRET, username="x", password="x")
    assert answer.is_success == signs_in


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (
            {"users": [user("x", realmroles=["reader"])]},
            "users[0].realmroles: Keycloak does not know this key",
        ),
        ({"Groups": []}, "write 'groups'"),
        ({"users": [user("service-account-api")]}, "give it a serviceAccountClientId"),
        (
            {"roles": {"realm": [{"name": "x", "composites": {"realm": ["uma_authorization"]}}]}},
            "is declared",
        ),
    ],
)
def test_what_keycloak_refuses_is_an_error_if_its_meaning_is_in_doubt(keys, fault):
    assert fault in refusal(small_realm(**keys))


@pytest.mark.parametrize(
    ("realm", "words"),
    [
        (small_realm(roles=roles("reader")), "the role 'reader' exists already"),
        (small_realm(groups=[{"name": "a"}] * 2), "the group '/a' exists already"),
        (small_realm(users=[user("x", realmRoles=["reader"] * 2)]), "is given a role or a group twice"),
        (small_realm(users=[user("x"), user("y", email="X@example.org")]), "another user has this address"),
        (small_realm(users=[user("x", realmRoels=[])]), "did you mean 'realmRoles'?"),
        (with_client(protocolMappers=[mapper("acr", {})] * 2), "two mappers have the name 'acr'"),
        (with_client(protocol="oidc"), "the protocol 'oidc' is unknown"),
        (with_client(description="x" * 256), "longer than 255 characters"),
        (with_client(authorizationSettings={"policyEnforcementMode": None}), "the mode is null"),
        (small_realm(roles={"realm": [{"name": n, "id": "1"} for n in ("reader", "b")]}), "role has this id"),
        (small_realm(groups=[{"name": name, "id": "1"} for name in "ab"]), "another group has this id"),
        (small_realm(clients=[{"clientId": name, "id": "1"} for name in "ab"]), "another client has this id"),
        (
            small_realm(clients=[{"clientId": name, **WITH_AN_ID} for name in "ab"]),
            "another client's resource",
        ),
        (small_realm(guard=policy("P", "user", users=["service-account-api"])), "list it under users"),
        (
            small_realm(guard=policy("P", "role", roles=[{"id": "a/b"}]), roles=roles("a/b")),
            "before the slash",
        ),
    ],
)
def test_what_keycloak_refuses_is_a_warning_if_its_meaning_is_clear(realm, words):
    _, [warning] = load(realm)
    assert words in warning
    assert "Keycloak refuses the file" in warning


def test_keycloaks_own_keys_are_not_taken_for_typos():
    keys = dict.fromkeys(("defaultLocale", "oauth2DeviceCodeLifespan", "oAuth2DeviceCodeLifespan"), "1")
    assert load(small_realm(**keys, notBefore=1_600_000_000))[1] == []


@pytest.mark.parametrize(("logic", "expected"), [("POSITIVE", []), ("NEGATIVE", ["alice", "bob"])])
def test_a_policy_finds_a_group_with_a_slash_only_by_its_id(logic, expected):
    keys = {"groups": [{"name": "a/b", "id": "1"}], "users": [user("alice", groups=["/a/b"]), user("bob")]}
    pdp, [warning] = load(small_realm(guard=policy("P", "group", logic, groups=[{"path": "/a/b"}]), **keys))
    assert (readers(pdp), "give the group's id" in warning) == (expected, True)
    assert readers(ReferencePDP(small_realm(guard=policy("P", "group", groups=[{"id": "1"}]), **keys))) == [
        "alice"
    ]


@pytest.mark.parametrize("step", [1, -1])
def test_two_groups_with_one_path_stay_apart(step):
    groups = [{"name": "a/b", "realmRoles": ["reader"]}, {"name": "a", "subGroups": [{"name": "b"}]}]
    pdp, warnings = load(small_realm(groups=groups[::step], users=[user("alice", groups=["/a/b"])]))
    pdp.add_user("bob", groups=["/a/b"])
    assert (readers(pdp), warnings) == ([], [])


def test_a_role_of_a_client_with_a_slash_is_not_its_own_suggestion():
    realm = small_realm(
        guard=policy("P", "role", roles=[{"id": "a/b/c"}]), roles={"client": {"a/b": [{"name": "c"}]}}
    )
    realm["clients"].append({"clientId": "a/b"})
    assert refusal(realm).endswith("its client's id has a slash; give the role's id")


@pytest.mark.parametrize("index", [1, 2])
def test_a_null_strategy_fails_the_request(index):
    realm = small_realm(guard=policy("All", "aggregate", applyPolicies=["Always"]))
    policies = realm["clients"][0]["authorizationSettings"]["policies"]
    policies.insert(0, policy("Always", "time") | {"decisionStrategy": None})
    policies[index]["decisionStrategy"] = None
    pdp, [warning] = load(realm)
    assert f"policies[{index}].decisionStrategy" in warning
    with pytest.raises(PDPError, match="its decisionStrategy is null"):
        pdp.evaluate("alice", "Doc")


def test_a_saml_client_gets_no_token():
    pdp = ReferencePDP(with_client(protocol="saml"))
    answer = RealmClient.of(pdp).grant("client_credentials", client_id="api", client_secret=SECRET)
    assert (answer.status_code, answer.json()["error"]) == (400, "invalid_client")
    with pytest.raises(PDPError, match="OpenID Connect"):
        pdp.token("alice", client="api")


@pytest.mark.parametrize(
    "realm",
    [
        small_realm(notBefore=2**31 - 1),
        with_client(notBefore=2**31 - 1),
        small_realm(users=[user("alice", realmRoles=["reader"], notBefore=2**31 - 1), user("bob")]),
        small_realm(guard=policy("P", "role", roles=[{"id": "reader"}], resources=["Doc"])),
        small_realm(applications=[{"name": "old", "claims": {"name": True}}]),
    ],
)
def test_what_is_not_modelled_loads_with_a_warning(realm):
    pdp, [warning] = load(realm)
    assert (readers(pdp), "not modelled" in warning) == (["alice"], True)


def test_the_server_owns_what_an_unlisted_service_account_should():
    realm = small_realm()
    realm["clients"][0]["authorizationSettings"]["resources"][0]["owner"] = {"name": "service-account-api"}
    pdp, [warning] = load(realm)
    assert (readers(pdp), "the server owns the resource" in warning) == (["alice"], True)


def test_a_null_among_an_attributes_values_is_no_value():
    realm = small_realm(users=[user("x", attributes={"locale": [None]})])
    assert "locale" not in claims_of(ReferencePDP(realm).token("x"))


def test_a_client_that_always_asks_for_offline_tokens_is_named():
    _, [warning] = load(with_client(defaultClientScopes=["offline_access"]))
    assert "offline_access is a default scope of 'api'" in warning


def test_many_warnings_are_cut_short():
    _, warnings = load(small_realm(guard=policy("P", "role", roles=[{"id": f"r{n}"} for n in range(500)])))
    assert (len(warnings), warnings[-1].startswith("480 more warnings")) == (21, True)


@pytest.mark.parametrize(
    ("fetch", "note"), [(False, "the token has no roles"), (True, "the user has the role reader")]
)
def test_a_denied_role_policy_shows_the_roles_that_it_saw(fetch, note):
    guard = policy("P", "role", roles=[{"id": "editor"}], fetchRoles=fetch)
    pdp = ReferencePDP(small_realm(guard=guard, roles=roles("editor"), clientScopes=[]))
    assert str(pdp.evaluate("alice", "Doc")).endswith(f"DENY P (role policy): {note}")
