"""Scenarios of signing in and of tokens. Each yields its steps with their responses."""

import base64
import hashlib
import json
import time
import uuid
from datetime import UTC, datetime, timedelta

import jwt
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.algorithms import RSAAlgorithm

from tests.pdp.shop import API, shop_realm
from tests.support.realm_client import TOKEN, UMA, pushed
from tests.support.realms import SECRET, user

EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
TOKEN_TYPE = "urn:ietf:params:oauth:token-type:"
KEY = rsa.generate_private_key(65537, 2048)


def signing_in(realm_client):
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
        *(
            {"username": name, "password": word}
            for name in ("argon2", "pbkdf2")
            for word in ("right", "wrong")
        ),
        {"client_secret": "wrong"},
        {"client_secret": ""},
        *({"client_id": name} for name in ("web", "batch", "off", "passive", "unknown", "admin-cli")),
    ):
        yield changes, realm_client.grant("password", **(API | alice | changes))
    yield "no user", realm_client.grant("password", **API)
    yield "no client", realm_client.grant("password", **alice)
    for client in ("api", "batch", "web", "portal"):
        yield client, realm_client.grant("client_credentials", client_id=client, client_secret=SECRET)
    for secret in (SECRET, "wrong"):
        yield (
            "basic",
            realm_client.http.post(TOKEN, data={"grant_type": "client_credentials"}, auth=("api", secret)),
        )
    yield "unknown grant", realm_client.grant("guess", **API)
    yield "no grant", realm_client.http.post(TOKEN, data=API)
    yield "wrong method", realm_client.http.get(TOKEN)
    yield "wrong realm", realm_client.http.get(f"{realm_client.issuer}-not/.well-known/openid-configuration")


def signed_assertions(realm_client):
    def attempt(client, key, algorithm, **changes):
        now = int(time.time())
        claims = {"iss": client, "sub": client, "aud": realm_client.issuer, "iat": now, "exp": now + 30}
        claims = {k: v for k, v in (claims | {"jti": str(uuid.uuid4())} | changes).items() if v is not None}
        return realm_client.grant(
            "client_credentials",
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            client_assertion=jwt.encode(
                claims, key, algorithm, {"kid": "one"} if client == "by-key-set" else None
            ),
        )

    once, now = str(uuid.uuid4()), int(time.time())
    for changes in (
        {"jti": once},
        {"jti": once},
        {"jti": None},
        {"aud": realm_client.issuer + TOKEN},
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
    for client in ("by-certificate", "by-key-set"):
        yield client, attempt(client, KEY, "RS256")
    yield "secret for key", attempt("by-key", SECRET, "HS256")
    yield "secret", attempt("by-secret", SECRET, "HS256")
    yield "other secret", attempt("by-secret", SECRET * 2, "HS256")
    yield "not a jwt client", attempt("batch", SECRET, "HS256")
    yield (
        "plain secret",
        realm_client.grant("client_credentials", client_id="by-secret", client_secret=SECRET),
    )


def refreshing_and_logging_out(realm_client):
    tokens = realm_client.sign_in("alice", "web", scope="openid phone")
    web = {"client_id": "web", "refresh_token": tokens["refresh_token"]}
    rpt = realm_client.grant(UMA, tokens["access_token"], audience="api", permission="Album").json()
    bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
    yield "refresh", realm_client.grant("refresh_token", **web)
    yield "narrower", realm_client.grant("refresh_token", **web, scope="openid")
    yield "rpt", realm_client.grant("refresh_token", client_id="web", refresh_token=rpt["refresh_token"])
    yield "other client", realm_client.grant("refresh_token", **(web | API))
    for name, token in (("access", tokens["access_token"]), ("broken", "x")):
        yield name, realm_client.grant("refresh_token", client_id="web", refresh_token=token)
        yield (
            name,
            realm_client.http.post("/protocol/openid-connect/logout", data=web | {"refresh_token": token}),
        )
    yield "none", realm_client.grant("refresh_token", client_id="web")
    yield "user info", realm_client.http.get("/protocol/openid-connect/userinfo", headers=bearer)
    yield "logout by other", realm_client.http.post("/protocol/openid-connect/logout", data=web | API)
    yield "logout", realm_client.http.post("/protocol/openid-connect/logout", data=web)
    yield "logout again", realm_client.http.post("/protocol/openid-connect/logout", data=web)
    yield "refresh after", realm_client.grant("refresh_token", **web)
    yield "bearer after", realm_client.grant(UMA, tokens["access_token"], audience="api")
    yield (
        "subject after",
        realm_client.grant(UMA, subject_token=tokens["access_token"], audience="api", **API),
    )


def introspecting(realm_client):
    tokens = realm_client.sign_in("alice", scope="openid")
    rpt = realm_client.grant(
        UMA, tokens["access_token"], audience="api", permission="Album", **pushed({"a": ["b"]})
    )
    candidates = {
        "rpt": rpt.json()["access_token"],
        "rpt of web": realm_client.grant(UMA, realm_client.token("alice", "web"), audience="api").json()[
            "access_token"
        ],
        "lightweight": realm_client.token("alice", "admin-cli"),
        "addressed": realm_client.token("alice", "web"),
        "unaddressed": realm_client.token("carol", "web"),
        "own": tokens["access_token"],
        "id": tokens["id_token"],
        "broken": "x",
    }
    path = f"{TOKEN}/introspect"
    for name, token in candidates.items():
        for hint in ({}, {"token_type_hint": "requesting_party_token"}):
            yield (name, hint), realm_client.http.post(path, data=API | hint | {"token": token})
    for changes in ({"client_secret": "x"}, {"client_id": "web"}, {"token_type_hint": "x"}):
        yield changes, realm_client.http.post(path, data=API | {"token": candidates["rpt"]} | changes)
    for client in ("api", "portal"):
        form = {"client_id": client, "token": tokens["refresh_token"], "token_type_hint": "refresh_token"}
        yield f"refresh token, for {client}", realm_client.http.post(path, data=API | form)
    yield "no token", realm_client.http.post(path, data=API)


def exchanging(realm_client):
    form = {
        "subject_token": realm_client.token("alice", "web"),
        "subject_token_type": f"{TOKEN_TYPE}access_token",
    }
    at_portal = {"client_id": "portal", "subject_token": realm_client.token("alice", "portal")}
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
        yield list(changes), realm_client.grant(EXCHANGE, **(API | form | changes))


def realm_with_every_credential():
    realm = shop_realm("pdp-endpoints")
    public = KEY.public_key()
    name, now = x509.Name.from_rfc4514_string("CN=client"), datetime.now(UTC)
    certificate = x509.CertificateBuilder(name, name, public, 1, now, now + timedelta(days=1)).sign(
        KEY, SHA256()
    )
    jwk = RSAAlgorithm.to_jwk(public, as_dict=True) | {"kid": "one", "use": "sig", "alg": "RS256"}
    keys = {
        "by-key": {
            "jwt.credential.public.key": _text(
                public.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
            )
        },
        "by-certificate": {"jwt.credential.certificate": _text(certificate.public_bytes(Encoding.DER))},
        "by-key-set": {"use.jwks.string": "true", "jwks.string": json.dumps({"keys": [jwk]})},
    }
    service = {"serviceAccountsEnabled": True, "secret": SECRET}
    realm["clients"].append(
        {"clientId": "by-secret", "clientAuthenticatorType": "client-secret-jwt", **service}
    )
    realm["clients"] += [
        {"clientId": client, "clientAuthenticatorType": "client-jwt", "attributes": attributes, **service}
        for client, attributes in keys.items()
    ]

    salt = b"sixteen bytes..."
    argon2 = Argon2id(salt=salt, length=32, iterations=5, lanes=1, memory_cost=7168).derive(b"right")
    options = {
        "hashLength": ["32"],
        "memory": ["7168"],
        "type": ["id"],
        "version": ["1.3"],
        "parallelism": ["1"],
    }
    for username, digest, method in (
        ("argon2", argon2, {"algorithm": "argon2", "additionalParameters": options}),
        ("pbkdf2", hashlib.pbkdf2_hmac("sha512", b"right", salt, 5), {"algorithm": "pbkdf2-sha512"}),
    ):
        credential = {
            "type": "password",
            "secretData": json.dumps({"value": _text(digest), "salt": _text(salt)}),
            "credentialData": json.dumps(method | {"hashIterations": 5}),
        }
        realm["users"].append(user(username, credentials=[credential]))
    return realm


def _text(data):
    return base64.b64encode(data).decode()
