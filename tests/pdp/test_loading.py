import base64
import gc
import hashlib
import json
import random

import pytest

from pep_middleware.config.errors import ConfigError
from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import API, guarded_by, settings_of, shop_realm
from tests.support.realm_client import RealmClient, claims_of
from tests.support.realms import policy, resource, user


def problems(realm):
    with pytest.raises(ConfigError) as caught:
        ReferencePDP(realm)
    return caught.value.problems


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_loads_as_people_save_it(tmp_path, encoding):
    text = "// exported on Monday\r\n" + json.dumps([{"realm": "master"}, shop_realm()])[:-1] + ",]"
    (tmp_path / "realm.json").write_text(text, encoding)
    assert ReferencePDP.from_file(tmp_path / "realm.json").evaluate("alice", "Album").granted


@pytest.mark.parametrize(
    ("guard", "fault"),
    [
        (policy("P", "role", roles=[{"id": "apo/uma_protection"}]), "did you mean 'api/uma_protection'?"),
        (policy("P", "role", roles=[{"id": "reader", "Required": True}]), "Required: Keycloak does not know"),
        (policy("P", "role", roles="[oops"), "config.roles: must hold a JSON list"),
        (policy("P", "user"), "config.users: is required"),
        (policy("P", "user", users=["zed"]), "users[0]: there is no user 'zed'"),
        (policy("P", "client", clients=["zed"]), "clients[0]: there is no client 'zed'"),
        (policy("P", "client-scope", clientScopes=[{"id": "zed"}]), "there is no client scope 'zed'"),
        (policy("P", "aggregate", applyPolicies=["Zed"]), "applyPolicies[0]: there is no policy 'Zed'"),
        (policy("P", "aggregate", applyPolicies=["Read albums"]), "'Read albums' is a permission"),
        (policy("P", "aggregate", applyPolicies=["P"]), "these policies form a cycle: 'P' -> 'P'"),
        (policy("P", "time", nbf="2030-13-01"), "config.nbf: must be a time such as"),
        (policy("P", "time", logic="NOT"), "logic: must be one of POSITIVE, NEGATIVE"),
        (policy("Readers", "time"), "the policy 'Readers' is defined twice"),
    ],
)  # fmt: skip
def test_a_bad_policy_is_refused_by_name_and_place(guard, fault):
    [problem] = problems(guarded_by(guard))
    assert problem.startswith("clients[1].authorizationSettings.policies[4]")
    assert fault in problem


def test_every_fault_is_reported_at_once_with_the_file(tmp_path):
    realm = guarded_by(
        policy("A", "aggregate", applyPolicies=["B"]), policy("B", "aggregate", applyPolicies=["A"])
    )
    realm["users"] += [user("ALICE"), user("frank", groups=["/none"], clientRoles={"none": ["x"]})]
    realm["roles"]["realm"].append({"name": "boss", "composites": {"realm": ["none"]}})
    settings_of(realm)["resources"].append(resource("Orphan", owner={"id": "none"}))
    settings_of(realm)["resources"].append(resource("Diary", owner={"name": "bob"}))
    settings_of(realm)["policies"].append(policy("X", "scope", resources=["none", "Diary"], scopes=["none"]))
    (tmp_path / "r.json").write_text(json.dumps(realm))

    found = problems(tmp_path / "r.json")
    assert all(problem.startswith(str(tmp_path / "r.json")) for problem in found)
    for fault in (
        "roles.realm[2].composites.realm[0]: there is no role 'none'",
        "users[5].username: the user 'alice' is defined twice",
        "users[6].groups[0]: there is no group '/none'",
        "users[6].clientRoles.none: there is no client 'none'",
        "resources[4].owner: there is no user 'none'",
        "there is no resource 'none'",
        "several users own a resource 'Diary'",
        "there is no scope 'none'",
        "'A' -> 'B' -> 'A'",
    ):
        assert any(fault in problem for problem in found), fault


def test_deep_nesting_is_refused_and_shared_nesting_is_cheap():
    def ladder(height):
        rungs = [policy(f"{side}0", "time") for side in "lr"]
        for level in range(1, height):
            below = [f"l{level - 1}", f"r{level - 1}"]
            rungs += [policy(f"{side}{level}", "aggregate", applyPolicies=below) for side in "lr"]
        return guarded_by(*rungs)

    evaluation = ReferencePDP(ladder(90)).evaluate("bob", "Admin")
    assert evaluation.granted
    assert len(str(evaluation).splitlines()) < 400
    assert "deeper than the limit of 100" in problems(ladder(2000))[0]


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        ({}, "neither a realm export"),
        ({"realm": "shop", "auth-server-url": "http://localhost"}, "an adapter's config"),
        ([{"realm": "a"}, {"realm": "b"}], "holds 2 realms, 'a', 'b'; choose one with realm="),
        (7, "must be a JSON object"),
        ({"realm": "shop", "users": {"alice": {}}}, "users: must be a list"),
        ("missing.json", "no such file"),
    ],
)
def test_what_is_no_realm_is_named(document, fault):
    assert fault in problems(document)[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_damage_to_a_realm_raises_anything_but_a_config_error():
    def places(value):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            if isinstance(value[key], dict | list):
                yield from places(value[key])

    rng, refused = random.Random(1), 0
    for _ in range(300):
        realm = guarded_by(policy("P", "group", groups=[{"path": "/staff"}]))
        holder, key = rng.choice(list(places(realm)))
        holder[key] = rng.choice(
            [None, 7, True, "", "\ud800", "[1]", "[null]", [], [None], [[]], {}, {"a": []}]
        )
        try:
            ReferencePDP(realm).evaluate("bob")
        except ConfigError:
            refused += 1
        except PDPError:
            pass
    assert refused > 60


def test_an_old_export_gets_a_subject_and_its_default_roles():
    realm = shop_realm() | {"keycloakVersion": "7.6.0.GA", "clientScopes": [], "defaultRoles": ["reader"]}
    assert claims_of(ReferencePDP(realm).token("bob")).keys() >= {"sub", "acr"}
    assert "sub" not in claims_of(ReferencePDP(realm | {"keycloakVersion": "26.0.0"}).token("bob"))
    assert ReferencePDP(shop_realm() | {"defaultRoles": ["reader"]}).evaluate("service-account-api", "Album")


def test_settings_load_alone_and_imply_what_they_name():
    pdp = ReferencePDP(settings_of(shop_realm()))
    pdp.add_user("bob", roles=["reader"])
    assert pdp.evaluate("bob", "Album#view").granted
    assert not pdp.evaluate("alice", "Album#view").granted


@pytest.mark.parametrize(("secret", "status"), [("**********", 200), (None, 200), ("other", 401)])
def test_a_masked_or_missing_secret_accepts_any(secret, status):
    realm = shop_realm()
    realm["clients"][1]["secret"] = secret
    realm_client = RealmClient.of(ReferencePDP(realm))
    assert realm_client.grant("client_credentials", **API).status_code == status
    assert realm_client.grant("client_credentials", client_id="api").status_code == 401


@pytest.mark.parametrize(("algorithm", "statuses"), [("pbkdf2-sha256", [200, 400]), ("bcrypt", [500, 500])])
def test_a_hashed_password_is_checked(algorithm, statuses):
    digest = hashlib.pbkdf2_hmac("sha256", b"right", b"salt", 3, 64)
    secret = {"value": base64.b64encode(digest).decode(), "salt": base64.b64encode(b"salt").decode()}
    method = {"algorithm": algorithm, "hashIterations": 3}
    credential = {"type": "password", "secretData": json.dumps(secret), "credentialData": json.dumps(method)}
    realm_client = RealmClient.of(
        ReferencePDP(shop_realm() | {"users": [user("alice", credentials=[credential])]})
    )
    answers = [
        realm_client.grant("password", **API, username="alice", password=word) for word in ("right", "wrong")
    ]
    assert [answer.status_code for answer in answers] == statuses


@pytest.mark.parametrize("enabled", [True, False])
def test_loading_leaves_the_garbage_collector_as_it_was_also_when_it_fails(enabled):
    gc.enable() if enabled else gc.disable()
    try:
        ReferencePDP({"realm": "sound"})
        with pytest.raises(ConfigError):
            ReferencePDP({"realm": "faulty", "users": 5})
        assert gc.isenabled() is enabled
    finally:
        gc.enable()
