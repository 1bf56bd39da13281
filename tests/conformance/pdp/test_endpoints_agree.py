"""Each story runs on real Keycloak and on the reference PDP, and every response must be the same."""

import base64
import json
import re
import time
import uuid

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.conformance.pdp.sides import both_sides, outcome, unordered
from tests.pdp.shop import API, SECRET, shop_realm
from tests.pdp.wire import TOKEN, UMA, pushed

EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
TOKEN_TYPE = "urn:ietf:params:oauth:token-type:"
KEY = rsa.generate_private_key(65537, 2048)


def signing_in(wire):
    alice = {"username": "alice", "password": "alice"}
    for changes in (
        {},
        {"scope": "openid phone address microprofile-jwt"},
        {"scope": "unknown"},
        {"scope": ""},
        {"username": "ALICE@example.org"},
        {"password": "wrong"},
        {"username": "nobody"},
        {"username": "dave", "password": "dave"},
        {"username": "dave", "password": "wrong"},
        {"username": "erin", "password": "erin"},
        {"username": ["alice", "bob"]},
        {"client_secret": "wrong"},
        {"client_secret": ""},
        *({"client_id": name} for name in ("web", "batch", "off", "passive", "unknown", "admin-cli")),
    ):
        yield changes, wire.grant("password", **(API | alice | changes))
    yield "no user", wire.grant("password", **API)
    yield "no client", wire.grant("password", **alice)
    for client in ("api", "batch", "web", "portal"):
        yield client, wire.grant("client_credentials", client_id=client, client_secret=SECRET)
    for secret in (SECRET, "wrong"):
        yield "basic", wire.http.post(TOKEN, data={"grant_type": "client_credentials"}, auth=("api", secret))
    yield "unknown grant", wire.grant("guess", **API)
    yield "no grant", wire.http.post(TOKEN, data=API)
    yield "wrong method", wire.http.get(TOKEN)
    yield "wrong realm", wire.http.get(f"{wire.issuer}-not/.well-known/openid-configuration")


def signed_assertions(wire):
    def attempt(client, key, algorithm, **changes):
        now = int(time.time())
        claims = {"iss": client, "sub": client, "aud": wire.issuer, "iat": now, "exp": now + 30}
        claims = {k: v for k, v in (claims | {"jti": str(uuid.uuid4())} | changes).items() if v is not None}
        return wire.grant(
            "client_credentials",
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            client_assertion=jwt.encode(claims, key, algorithm),
        )

    once, now = str(uuid.uuid4()), int(time.time())
    for changes in (
        {"jti": once},
        {"jti": once},
        {"jti": None},
        {"aud": wire.issuer + TOKEN},
        {"aud": "elsewhere"},
        {"exp": now - 100},
        {"exp": None},
        {"exp": now + 3000},
        {"iat": None},
        {"iat": None, "exp": now + 3000},
        {"iat": now - 3000},
        {"iss": "api"},
        {"sub": "unknown", "iss": "unknown"},
    ):
        yield list(changes), attempt("by-key", KEY, "RS256", **changes)
    yield "other key", attempt("by-key", rsa.generate_private_key(65537, 2048), "RS256")
    yield "secret for key", attempt("by-key", SECRET, "HS256")
    yield "secret", attempt("by-secret", SECRET, "HS256")
    yield "other secret", attempt("by-secret", SECRET * 2, "HS256")
    yield "not a jwt client", attempt("batch", SECRET, "HS256")
    yield "plain secret", wire.grant("client_credentials", client_id="by-secret", client_secret=SECRET)


def refreshing_and_logging_out(wire):
    tokens = wire.sign_in("alice", "web", scope="openid phone")
    web = {"client_id": "web", "refresh_token": tokens["refresh_token"]}
    rpt = wire.grant(UMA, tokens["access_token"], audience="api", permission="Album").json()
    bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
    yield "refresh", wire.grant("refresh_token", **web)
    yield "narrower", wire.grant("refresh_token", **web, scope="openid")
    yield "rpt", wire.grant("refresh_token", client_id="web", refresh_token=rpt["refresh_token"])
    yield "other client", wire.grant("refresh_token", **(web | API))
    for name, token in (("access", tokens["access_token"]), ("broken", "x")):
        yield name, wire.grant("refresh_token", client_id="web", refresh_token=token)
        yield name, wire.http.post("/protocol/openid-connect/logout", data=web | {"refresh_token": token})
    yield "none", wire.grant("refresh_token", client_id="web")
    yield "user info", wire.http.get("/protocol/openid-connect/userinfo", headers=bearer)
    yield "logout by other", wire.http.post("/protocol/openid-connect/logout", data=web | API)
    yield "logout", wire.http.post("/protocol/openid-connect/logout", data=web)
    yield "logout again", wire.http.post("/protocol/openid-connect/logout", data=web)
    yield "refresh after", wire.grant("refresh_token", **web)
    yield "bearer after", wire.grant(UMA, tokens["access_token"], audience="api")
    yield "subject after", wire.grant(UMA, subject_token=tokens["access_token"], audience="api", **API)


def introspecting(wire):
    tokens = wire.sign_in("alice", scope="openid")
    rpt = wire.grant(UMA, tokens["access_token"], audience="api", permission="Album", **pushed({"a": ["b"]}))
    candidates = {
        "rpt": rpt.json()["access_token"],
        "addressed": wire.token("alice", "web"),
        "unaddressed": wire.token("carol", "web"),
        "own": tokens["access_token"],
        "id": tokens["id_token"],
        "broken": "x",
    }
    path = f"{TOKEN}/introspect"
    for name, token in candidates.items():
        for hint in ({}, {"token_type_hint": "requesting_party_token"}):
            yield (name, hint), wire.http.post(path, data=API | hint | {"token": token})
    for changes in ({"client_secret": "x"}, {"client_id": "web"}, {"token_type_hint": "x"}):
        yield changes, wire.http.post(path, data=API | {"token": candidates["rpt"]} | changes)
    yield "no token", wire.http.post(path, data=API)


def exchanging(wire):
    form = {"subject_token": wire.token("alice", "web"), "subject_token_type": f"{TOKEN_TYPE}access_token"}
    at_portal = {"client_id": "portal", "subject_token": wire.token("alice", "portal")}
    for changes in (
        {},
        {"scope": "openid phone"},
        {"scope": "unknown"},
        {"audience": "batch"},
        {"audience": "unknown"},
        {"subject_token": "x"},
        {"subject_token_type": "x"},
        {"requested_subject": "bob"},
        *({"requested_token_type": TOKEN_TYPE + kind} for kind in ("id_token", "refresh_token")),
        *({"client_id": client} for client in ("portal", "batch", "web")),
        at_portal | {"audience": "api"},
    ):
        yield list(changes), wire.grant(EXCHANGE, **(API | form | changes))


def asking_for_permissions(wire):
    tokens = wire.sign_in("bob", scope="openid")
    form = API | {"audience": "api", "subject_token": tokens["access_token"], "permission": "Album"}
    for changes in (
        *({"permission": p} for p in ("", "#", "Album#", "Album#view, edit", "Album#view#edit", "album", [])),
        {"permission": ["Album", "Album#edit"]},
        *({"audience": audience} for audience in ([], "web", "unknown")),
        *({"subject_token": token} for token in ([], "", "x", "x" * 21000)),
        *({"subject_token": tokens[kind]} for kind in ("id_token", "refresh_token")),
        {"permission": "x" * 5000},
        {"client_secret": "wrong"},
        {"client_id": "web"},
        {"client_id": "web", **pushed({})},
        {"client_id": "portal", "subject_token": []},
        {"response_mode": "unknown"},
        {"response_permissions_limit": "0"},
        {"response_permissions_limit": "many"},
        {"permission_resource_format": "unknown"},
        {"rpt": "x"},
        {"rpt": tokens["access_token"], "permission": "Album#view"},
        {"ticket": "x"},
        *(
            pushed(claims)
            for claims in ({"a": "b"}, {"a": []}, {"a": ["b", "b"]}, {"a": None}, [], {"kc.a": 1})
        ),
        pushed({"a": ["?" * 5000]}),
        pushed({"a": ["b"]}) | {"claim_token_format": []},
        pushed({}) | {"claim_token": "!"},
        pushed({}) | {"claim_token_format": "unknown"},
        {"claim_token": tokens["id_token"], "subject_token": []},
        {"claim_token": wire.sign_in("bob", "web", scope="openid")["id_token"]},
    ):
        yield str(changes)[:60], wire.grant(UMA, **(form | changes))
    for kind in ("id_token", "refresh_token"):
        yield kind, wire.grant(UMA, tokens[kind], audience="api")


def managing_resources(wire):
    server, alice, bob = wire.service_token(), wire.token("alice"), wire.token("bob")
    for query in (
        *("", "name=albu", "name=ALBUM&exactName=true", "name=A*s", "type=ALBUM", "scope=EDI", "scope=none"),
        *("owner=alice", "owner=api", "owner=nobody", "first=1&max=2", "max=-1", "max=0", "max=x", "uri="),
        *("uri=/ALBUMS", "uri=/albums/7", "uri=/albums/7&matchingUri=true&name=none"),
        *(f"uri={path}&matchingUri=true" for path in ("/albums/7/8", "/admin", "/d/1", "/albums/a b", "/x")),
        *(
            f"uri={path}&matchingUri=true"
            for path in ("/albums/a%2520b", "/albums/../admin;a/", "/albums/%25")
        ),
    ):
        yield query, wire.protection("GET", f"resource_set?deep=true&{query}", server)
    body = {"name": "New", "resource_scopes": ["view", "print"], "attributes": {"a": ["b"]}, "owner": "bob"}
    yield (
        "create",
        (created := wire.protection("POST", "resource_set", server, json=body | {"icon_uri": "i"})),
    )
    path = f"resource_set/{created.json()['_id']}"
    yield "read", wire.protection("GET", path, server)
    for changes in ({}, {"name": "Bare", "resource_scopes": []}, {"name": "U", "uris": ["/a*b"]}):
        yield changes, wire.protection("POST", "resource_set", server, json=body | changes)
    for changed in ({"name": "Newer", "uris": ["/n"], "scopes": [{"name": "view"}]}, {"name": "Album"}, body):
        yield changed, wire.protection("PUT", path, server, json=changed)
        yield "read", wire.protection("GET", path, server)
    yield "user creates", wire.protection("POST", "resource_set", alice, json=body)
    yield "user lists", wire.protection("GET", "resource_set?deep=true", alice)
    yield "user reads", wire.protection("GET", path, bob)
    yield "delete", wire.protection("DELETE", path, server)
    for method in ("GET", "PUT", "DELETE"):
        yield method, wire.protection(method, path, server, json=body)
    for name, token in (
        ("broken", "x"),
        ("no role", wire.token("carol")),
        ("web", wire.token("alice", "web")),
    ):
        yield name, wire.protection("GET", "resource_set", token)
    album = wire.protection("GET", "resource_set?name=Album&exactName=true", server).json()[0]
    for scopes in (["view"], ["view", "edit"]):
        wire.protection("PUT", f"resource_set/{album}", server, json={"name": "Album", "scopes": scopes})
        yield scopes, wire.grant(UMA, bob, audience="api", permission="Album", response_mode="permissions")


def sharing(wire):
    server, alice, bob = wire.service_token(), wire.token("alice"), wire.token("bob")
    diary = wire.protection("GET", "resource_set?name=Diary", server).json()[0]

    def bob_asks(permission=diary):
        return wire.grant(UMA, bob, audience="api", permission=permission, response_mode="permissions")

    def listed(token, query=""):
        return wire.protection("GET", f"permission/ticket?returnNames=true&{query}", token)

    for body in ([], [{}], [{"resource_id": "x"}], [{"resource_id": diary, "resource_scopes": ["x"]}]):
        yield body, wire.protection("POST", "permission", server, json=body)
    yield "bare", wire.protection("POST", "permission", server, json={"resource_id": "Album"})
    for body in ([{"resource_scopes": ["view"]}], [{"resource_id": diary}]):
        ticket = wire.protection("POST", "permission", server, json=body).json()["ticket"]
        yield "trade", wire.grant(UMA, bob, ticket=ticket)
    for query in ("", "requester=bob", "owner=bob", "granted=true", "scopeId=view", f"resourceId={diary}"):
        yield query[:12], listed(alice, query)
    yield "count", wire.protection("GET", "permission/ticket/count", server)
    request = listed(bob, "scopeId=view").json()[0]
    for token in (bob, alice):
        yield "approve", wire.protection("PUT", "permission/ticket", token, json=request | {"granted": True})
        for permission in (diary, "Diary", "Diary#edit", f"{diary}#edit", []):
            yield "ask", bob_asks(permission)
    yield "as a policy", wire.protection("GET", "uma-policy", alice)
    share = {"resource": diary, "requesterName": "carol", "scopeName": "view", "granted": True}
    for changes in ({}, {}, {"scopeName": "x"}, {"requesterName": "x"}, {"resource": "x"}, {"id": "x"}):
        yield changes, wire.protection("POST", "permission/ticket", alice, json=share | changes)
    yield "not the owner", wire.protection("POST", "permission/ticket", bob, json=share)
    for _ in range(2):
        yield "give up", wire.protection("DELETE", f"permission/ticket/{request['id']}", bob)
    yield "ask", bob_asks()

    body = {"name": "Staff", "description": "d", "scopes": ["view"], "roles": ["reader"], "users": ["bob"]}
    yield "not the owner", wire.protection("POST", f"uma-policy/{diary}", bob, json=body)
    yield "policy", (created := wire.protection("POST", f"uma-policy/{diary}", alice, json=body))
    path = f"uma-policy/{created.json()['id']}"
    for changes in (
        {},
        {"name": "a", "scopes": ["x"]},
        {"name": "b", "users": ["x"]},
        {"name": "c", "condition": "$evaluation.grant();"},
        {"name": "d", "condition": "script-always.js", "scopes": ["edit"]},
    ):
        yield changes, wire.protection("POST", f"uma-policy/{diary}", alice, json=body | changes)
    yield "ask", bob_asks()
    changed = created.json() | {"users": ["alice", "carol"], "groups": ["/staff/ops"], "clients": ["api"]}
    yield "update", wire.protection("PUT", path, alice, json=changed)
    yield "ask", bob_asks()
    for query in ("name=staf", "scope=edit", "resource=none", f"resource={diary}&name=staff"):
        yield query[:12], wire.protection("GET", f"uma-policy?{query}", alice)
    for method, token in (("GET", bob), ("GET", alice), ("DELETE", alice), ("GET", alice)):
        yield method, wire.protection(method, path, token)
    yield "the server asks", wire.grant(UMA, server, ticket=ticket)
    yield "cannot be named", listed(server)
    yield "delete", wire.protection("DELETE", f"resource_set/{diary}", alice)
    yield "requests", listed(server)
    yield "policies", wire.protection("GET", "uma-policy", alice)


def realm_with_jwt_clients():
    realm = shop_realm("pdp-endpoints")
    public = KEY.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    attributes = {"jwt.credential.public.key": base64.b64encode(public).decode()}
    service = {"serviceAccountsEnabled": True, "secret": SECRET}
    realm["clients"] += [
        {"clientId": "by-key", "clientAuthenticatorType": "client-jwt", "attributes": attributes, **service},
        {"clientId": "by-secret", "clientAuthenticatorType": "client-secret-jwt", **service},
    ]
    return realm


def without_ids(response):
    text = re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "id", json.dumps(outcome(response)))
    status, *rest = json.loads(text)
    return status, *map(unordered, rest)


@pytest.mark.parametrize(
    "story",
    [
        signing_in,
        signed_assertions,
        refreshing_and_logging_out,
        introspecting,
        exchanging,
        asking_for_permissions,
        managing_resources,
        sharing,
    ],
)
def test_both_servers_answer_alike(keycloak, story):
    with both_sides(keycloak, realm_with_jwt_clients()) as sides:
        real, reference = (
            [(step, without_ids(response)) for step, response in story(wire)] for wire in sides
        )
    differences = [
        f"{step}\n  Keycloak: {expected}\n  PDP:      {actual}"
        for (step, expected), (_, actual) in zip(real, reference, strict=True)
        if expected != actual
    ]
    assert not differences, "\n".join(differences)
