"""What a test does with the decision point: tokens, trees, the clock, keys, outages and fresh state."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx
import jwt
import pytest

from pep_middleware.pdp import PDPError, ReferencePDP
from tests.pdp.shop import API, shop_realm
from tests.support.realm_client import UMA, RealmClient, claims_of, error_of
from tests.support.realms import SECRET

CERTS = "/protocol/openid-connect/certs"


def status(realm_client, token):
    return realm_client.grant(
        UMA, token, audience="api", permission="Album", response_mode="decision"
    ).status_code


def diary_ticket(realm_client):
    return realm_client.protection(
        "POST", "permission", realm_client.token("alice"), json=[{"resource_id": "Diary"}]
    ).json()["ticket"]


def verified(realm_client, token):
    key = jwt.PyJWKSet.from_dict(
        {"keys": [k for k in realm_client.http.get(CERTS).json()["keys"] if k["use"] == "sig"]}
    )
    key_id = jwt.get_unverified_header(token)["kid"]
    return jwt.decode(token, key[key_id], issuer=realm_client.issuer, options={"verify_aud": False})


def test_a_token_is_what_the_password_grant_gives(shop, realm_client):
    given, granted = (
        verified(realm_client, shop.token("alice")),
        claims_of(realm_client.token("alice", "web")),
    )
    assert given.keys() == granted.keys()
    assert {name for name in given if given[name] != granted[name]} <= {"jti", "sid", "iat", "exp"}


def test_a_token_needs_no_login_client():
    pdp = ReferencePDP({"realm": "bare", "users": [{"username": "alice", "enabled": True}]})
    assert claims_of(pdp.token("alice"))["iss"] == "http://localhost:8080/realms/bare"


def test_an_rpt_holds_what_is_granted(shop, realm_client):
    claims = verified(realm_client, shop.rpt("bob", "Album#view,edit", claims={"region": "north"}))
    [permission] = claims["authorization"]["permissions"]
    assert (claims["aud"], claims["azp"]) == ("api", "web")
    assert (permission["scopes"], permission["claims"]) == (["view"], {"region": ["north"]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pdp: pdp.token("alcie"), "there is no user 'alcie'; did you mean 'alice'"),
        (lambda pdp: pdp.token("dave"), "is disabled"),
        (lambda pdp: pdp.token("bob", client="wbe"), "there is no client 'wbe'"),
        (lambda pdp: pdp.token("bob", scope="none"), "Invalid scopes: none"),
        (lambda pdp: pdp.evaluate("bob", "Albun"), "there is no resource 'Albun'; did you mean 'Album'"),
        (lambda pdp: pdp.evaluate("bob", "Album#veiw"), "there is no scope 'veiw'; did you mean 'view'"),
        (lambda pdp: pdp.evaluate("bob", "Admin#view"), "'Admin' has none of the scopes view"),
        (lambda pdp: pdp.evaluate("bob", audience="web"), "there is no resource server 'web'"),
        (lambda pdp: pdp.evaluate("bob", claims={"n": 1}), "'n' must be a string or a list of strings"),
        (lambda pdp: pdp.rpt("carol", "Album"), r"DENY Readers \(role policy\)"),
        (lambda pdp: (pdp.add_resource_server("two"), pdp.evaluate("bob")), "name one of api, two"),
    ],
)
def test_a_mistake_in_a_call_is_named(shop, call, message):
    with pytest.raises(PDPError, match=message):
        call(shop)


def test_an_evaluation_is_a_tree(shop):
    evaluation = shop.evaluate("bob", "Album", "Admin")
    assert str(evaluation).splitlines() == [
        "GRANT bob through web at api (unanimous)",
        "├─ GRANT Album#view, but not edit",
        "│  ├─ GRANT Read albums (resource permission, unanimous)",
        "│  │  └─ GRANT Readers (role policy)",
        "│  └─ DENY Edit albums (scope permission, unanimous)",
        "│     └─ DENY Editors (role policy): the token has the roles reader, api/uma_protection",
        "└─ DENY Admin: no permission applies",
    ]
    assert evaluation.results[0].votes[1].votes[0].name == "Editors"
    assert not shop.evaluate("carol")


def test_recent_evaluations_are_kept_and_hold_no_secret(shop, realm_client):
    for _ in range(120):
        shop.evaluate("bob", "Album")
    token = shop.token("carol")
    status(realm_client, token)
    assert [evaluation.username for evaluation in shop.evaluations] == ["bob"] * 99 + ["carol"]
    shown = f"{shop!r} {shop.resource_server()!r} {shop.evaluations} {shop.evaluations[-1]}"
    assert token not in shown
    assert SECRET not in shown


def test_tokens_tickets_and_sessions_expire_with_the_clock(shop, realm_client):
    tokens = realm_client.sign_in("bob")
    ticket = realm_client.protection(
        "POST", "permission", realm_client.service_token(), json=[{"resource_id": "Album"}]
    ).json()
    shop.advance(290)
    assert status(realm_client, tokens["access_token"]) == 200
    shop.advance(20)
    assert status(realm_client, tokens["access_token"]) == 400
    assert error_of(realm_client.grant(UMA, shop.token("bob"), **ticket)) == (403, "invalid_ticket")
    assert (
        realm_client.grant("refresh_token", **API, refresh_token=tokens["refresh_token"]).status_code == 200
    )
    shop.advance(1800)
    assert (
        realm_client.grant("refresh_token", **API, refresh_token=tokens["refresh_token"]).status_code == 400
    )
    with pytest.raises(ValueError, match="seconds must be"):
        shop.advance(float("nan"))


def test_keys_rotate(shop, realm_client):
    first = shop.token("bob")
    shop.rotate_keys()
    second = shop.token("bob")
    assert jwt.get_unverified_header(first)["kid"] != jwt.get_unverified_header(second)["kid"]
    assert verified(realm_client, first)["sub"] == verified(realm_client, second)["sub"]
    assert status(realm_client, first) == 200

    shop.rotate_keys(keep_old=False)
    assert [status(realm_client, token) for token in (first, second, shop.token("bob"))] == [400, 400, 200]
    assert [key["use"] for key in realm_client.http.get(CERTS).json()["keys"]] == ["enc", "sig"]


def test_only_this_servers_own_tokens_count(shop, realm_client):
    token = realm_client.service_token()
    claims, header = claims_of(token), jwt.get_unverified_header(token)
    forged = [
        RealmClient.of(ReferencePDP(shop_realm())).service_token(),
        jwt.encode(claims, None, "none", {"kid": header["kid"]}),
        jwt.encode(claims, SECRET * 2, "HS512", {"kid": header["kid"]}),
        jwt.encode(claims, SECRET * 2, "HS512"),
        ".".join([token.split(".")[0], shop.token("alice").split(".")[1], token.split(".")[2]]),
        realm_client.sign_in("alice")["refresh_token"],
    ]
    assert realm_client.protection("GET", "resource_set", token).status_code == 200
    assert {realm_client.protection("GET", "resource_set", bad).status_code for bad in forged} == {403}


def test_logout_ends_one_users_sessions(shop, realm_client):
    tokens = [shop.token("bob"), shop.rpt("bob"), shop.token("alice")]
    shop.logout("bob")
    assert [status(realm_client, token) for token in (*tokens, shop.token("bob"))] == [400, 400, 200, 200]


def test_an_outage_lasts_for_its_block(shop, realm_client):
    with shop.outage():
        with shop.outage():
            token = shop.token("bob")
        with pytest.raises(httpx.ConnectError):
            status(realm_client, token)
    assert status(realm_client, token) == 200


def test_reset_returns_to_the_export():
    realm = shop_realm()
    pdp = ReferencePDP(realm)
    realm_client, api, token = RealmClient.of(pdp), pdp.resource_server(), pdp.token("bob")
    before = (api.export(), realm_client.http.get(CERTS).json(), pdp.evaluate("bob").permissions)
    api.remove_resource("Album")
    pdp.rotate_keys(keep_old=False)
    pdp.advance(86400)
    realm["users"].clear()
    moved = pdp.now()

    pdp.reset()
    assert pdp.evaluations == ()
    assert (api.export(), realm_client.http.get(CERTS).json(), pdp.evaluate("bob").permissions) == before
    assert pdp.now() < moved - 80000
    assert status(realm_client, token) == 400


@pytest.mark.parametrize(
    "change",
    [
        lambda pdp, realm_client: None,
        lambda pdp, realm_client: pdp.add_user("frank"),
        lambda pdp, realm_client: pdp.add_resource_server("two"),
        lambda pdp, realm_client: pdp.resource_server().set_policy("Readers", "time"),
        lambda pdp, realm_client: realm_client.grant(
            UMA, pdp.token("bob"), ticket=diary_ticket(realm_client)
        ),
    ],
)
def test_no_kind_of_change_outlasts_a_reset(shop, realm_client, change):
    token = shop.token("bob")
    change(shop, realm_client)
    shop.reset()
    assert (shop.evaluations, status(realm_client, token)) == ((), 400)
    assert not shop.evaluate("carol").granted
    assert realm_client.protection("GET", "permission/ticket", realm_client.service_token()).json() == []
    with pytest.raises(PDPError, match="there is no user"):
        shop.token("frank")


@pytest.mark.parametrize("base", ["https://sso.example.org/auth", "http://localhost:1"])
def test_it_answers_async_clients_on_any_host_with_one_issuer(shop, base):
    async def discover():
        async with httpx.AsyncClient(transport=shop.transport) as http:
            return await http.get(f"{base}/realms/shop/.well-known/uma2-configuration")

    assert asyncio.run(discover()).json()["issuer"] == shop.issuer == "http://localhost:8080/realms/shop"


def test_threads_ask_and_change_at_once(shop, realm_client):
    api, token = shop.resource_server(), shop.token("bob")
    api.set_policy("Script", "js", code="if (1) $evaluation.grant()")

    def work(number):
        api.set_resource(f"r{number}")
        api.set_permission(f"p{number}", resources=[f"r{number}"], policies=["Script"])
        granted = realm_client.grant(UMA, token, audience="api", response_mode="permissions").json()
        api.remove_resource(f"r{number}")
        return f"r{number}" in {permission["rsname"] for permission in granted}

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(work, range(40)))
