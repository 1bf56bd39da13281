import json
import random
from collections import Counter

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.shop import API, settings_of, shop_realm
from tests.support.realm_client import TOKEN, UMA, RealmClient, error_of, pushed

ODD_TEXT = [
    "",
    " ",
    "#",
    "#,",
    "a.b.c",
    "e30.e30.",
    "-1",
    "9" * 30,
    "\x00",
    "é",
    "%",
    "{",
    "true",
    "*",
    "/../",
]
ODD_JSON = [None, 7, True, "", "\ud800", [], [None], [[]], [{}], {}, {"a": 1}, {"a": [{}]}, [{"name": 1}]]


def test_no_odd_token_request_raises(shop, realm_client):
    tokens, rng, statuses = realm_client.sign_in("alice", scope="openid"), random.Random(1), Counter()
    ticket = realm_client.protection(
        "POST", "permission", tokens["access_token"], json=[{"resource_id": "Diary"}]
    )
    values = [
        *ODD_TEXT,
        ticket.json()["ticket"],
        shop.rpt("bob"),
        *(v for v in tokens.values() if isinstance(v, str)),
    ]
    form = API | {"username": "bob", "password": "bob", "audience": "api", "token": tokens["access_token"]}
    form |= {"subject_token": tokens["access_token"], "refresh_token": tokens["refresh_token"]}
    form |= {"subject_token_type": "urn:ietf:params:oauth:token-type:access_token", **pushed({})}
    form |= {"client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}
    names = [*form, "ticket", "rpt", "scope", "permission", "client_assertion", "response_permissions_limit"]
    grants = [UMA, UMA, UMA, "password", "refresh_token", "urn:ietf:params:oauth:grant-type:token-exchange"]
    for _ in range(400):
        changes = {name: rng.choice(values) for name in rng.sample(names, 2)}
        changes |= rng.choice(
            [{}, {"permission_resource_format": "uri", "permission_resource_matching_uri": True}]
        )
        path = rng.choice([TOKEN, TOKEN, TOKEN, f"{TOKEN}/introspect"])
        statuses[
            realm_client.http.post(path, data=form | changes | {"grant_type": rng.choice(grants)}).status_code
        ] += 1
    assert statuses.keys() >= {200, 400, 401, 403}


def test_no_odd_protection_request_raises(realm_client):
    alice, rng, statuses = realm_client.token("alice"), random.Random(2), Counter()
    [diary] = realm_client.protection("GET", "resource_set", alice).json()
    body = {"name": "Diary", "scopes": ["view"], "uris": [], "attributes": {}, "ownerManagedAccess": True}
    body |= {"resource": diary, "resource_id": diary, "requesterName": "bob", "scopeName": "view"}
    body |= {"granted": True, "users": ["bob"], "roles": [], "claims": {}, "condition": None, "id": None}
    paths = ["resource_set", f"resource_set/{diary}", "permission", "permission/ticket", "uma-policy"]
    filters = ["uri", "name", "first", "max", "owner", "scope", "scopeId", "resource", "granted"]
    for _ in range(400):
        changed = body | {rng.choice(list(body)): rng.choice(ODD_JSON)}
        response = realm_client.protection(
            rng.choice(["GET", "POST", "PUT"]),
            rng.choice([*paths, f"uma-policy/{diary}"]),
            alice,
            content=json.dumps(rng.choice([changed, changed, [changed], rng.choice(ODD_JSON)])),
            params={rng.choice(filters): rng.choice(ODD_TEXT), "matchingUri": True, "returnNames": True},
        )
        statuses[response.status_code] += 1
    assert statuses.keys() >= {200, 201, 204, 400, 404, 405, 409}


@pytest.mark.parametrize("content", [b"{", b"\xff", b"[" * 100000])
def test_a_body_that_is_not_json_is_a_bad_request(realm_client, content):
    response = realm_client.protection("POST", "resource_set", realm_client.service_token(), content=content)
    assert error_of(response) == (400, "invalid_request")


def test_an_owner_cannot_upload_a_script(realm_client):
    alice = realm_client.token("alice")
    [diary] = realm_client.protection("GET", "resource_set", alice).json()
    body = {"name": "Mine", "condition": "$evaluation.grant();"}
    assert realm_client.protection("POST", f"uma-policy/{diary}", alice, json=body).status_code == 500
    assert realm_client.protection("GET", "uma-policy", alice).json() == []


def test_reads_are_refused_too_while_remote_management_is_off():
    realm = shop_realm()
    settings_of(realm)["allowRemoteResourceManagement"] = False
    realm_client = RealmClient.of(ReferencePDP(realm))
    assert error_of(realm_client.protection("GET", "resource_set", realm_client.service_token())) == (
        400,
        "not_supported",
    )


def test_a_list_stops_at_100_unless_told_otherwise(shop, realm_client):
    for number in range(120):
        shop.resource_server().set_resource(f"r{number}")
    token = realm_client.service_token()
    sizes = [
        len(realm_client.protection("GET", f"resource_set?{q}", token).json())
        for q in ("", "max=-1", "first=100")
    ]
    assert sizes == [100, 124, 24]
