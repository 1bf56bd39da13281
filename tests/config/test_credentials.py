"""The three kinds of credentials, and whether the server accepts them."""

import base64
import json
import shutil
from urllib.parse import parse_qs

import jwt
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from pep_middleware.pdp import ReferencePDP
from tests.support.configs import (
    CONNECTION,
    KEY_PASSWORD,
    NOTES,
    SECRET,
    STORE_PASSWORD,
    accept_signed_jwt,
    api_client,
    assert_guards_notes,
    bearer,
    example_realm,
    key_store,
    outcome,
    problems,
    protect,
    save,
)
from tests.support.loopback import client_of, forwarding

STORE = {"client-keystore-password": STORE_PASSWORD}
BOTH = STORE | {"client-key-password": KEY_PASSWORD}


def with_credentials(credentials):
    return CONNECTION | {"credentials": credentials, "paths": [NOTES]}


def signed(file, keys):
    return with_credentials({"jwt": {"client-keystore-file": key_store(file), **keys}})


def trusting(name):
    return ReferencePDP(accept_signed_jwt(example_realm(), f"{name}.pem"))


def first_assertion(config, pdp):
    with forwarding(client_of(pdp)) as server:
        client = protect(config | {"auth-server-url": server.url})
        assert outcome(client.get("/notes", headers=bearer(pdp.token("bob")))) == (200, "granted")
    text = parse_qs(next(call.body for call in server.seen if call.body))["client_assertion"][0]
    return jwt.get_unverified_header(text), jwt.decode(text, options={"verify_signature": False})


@pytest.mark.parametrize(
    ("file", "keys", "owner"),
    [
        ("client.p12", STORE, "client"),
        ("client.p12", {"client-key-password": STORE_PASSWORD}, "client"),
        ("client.p12", STORE | {"client-keystore-type": "JKS"}, "client"),
        ("client-legacy.p12", STORE, "client"),
        ("client.jks", BOTH, "client"),
        ("client.pem", {}, "client"),
        ("client-encrypted.pem", {"client-key-password": KEY_PASSWORD}, "client"),
        ("signer.p12", STORE | {"client-key-alias": "signer"}, "signer"),
        ("two-keys.jks", BOTH | {"client-key-alias": "client"}, "client"),
        ("two-keys.jks", BOTH | {"client-key-alias": "Signer"}, "signer"),
        ("two-keys.p12", STORE | {"client-key-alias": "client"}, "client"),
    ],
)
def test_the_right_key_comes_out_of_each_kind_of_store(file, keys, owner):
    assert_guards_notes(signed(file, keys), trusting(owner))


@pytest.mark.parametrize(
    ("file", "keys", "client_id"),
    [("two-keys.jks", BOTH, "client"), ("two-keys.jks", BOTH, "signer"), ("two-keys.p12", STORE, "client")],
)
def test_of_several_keys_the_one_named_after_the_client_is_taken(file, keys, client_id):
    realm = accept_signed_jwt(example_realm(), f"{client_id}.pem")
    pdp = ReferencePDP(json.loads(json.dumps(realm).replace("notes-api", client_id)))
    assert_guards_notes(signed(file, keys) | {"resource": client_id}, pdp)


def test_another_key_is_not_taken_in_the_place_of_the_clients():
    (problem,) = problems(signed("two-keys.p12", STORE) | {"resource": "signer"})
    assert "first key" in problem


@pytest.mark.parametrize("method", ["client_secret_basic", "client_secret_post"])
def test_the_secret_is_sent_in_the_way_that_the_client_allows(method):
    realm, secret = example_realm(), "a+b:c%41 é"
    api_client(realm).update(
        secret=secret, attributes={"client.secret.authentication.allowed.method": method}
    )
    pdp = ReferencePDP(realm)
    with forwarding(client_of(pdp)) as server:
        client = protect(with_credentials({"secret": secret}) | {"auth-server-url": server.url})
        assert outcome(client.get("/notes", headers=bearer(pdp.token("bob")))) == (200, "granted")
    posted = ["client_secret=" in call.body for call in server.seen if call.method == "POST"]
    assert posted == ([True, True] if method == "client_secret_post" else [True, False, False])


def test_a_pem_key_needs_no_certificate(tmp_path):
    key = serialization.load_pem_private_key(key_store("client.pem").read_bytes(), None)
    pem = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    (tmp_path / "key.pem").write_bytes(pem)
    config = with_credentials({"jwt": {"client-keystore-file": tmp_path / "key.pem"}})
    assert_guards_notes(config, trusting("client"))


@pytest.mark.parametrize("name", ["keys/a.jks", "classpath:keys/a.jks", "classpath:/keys/a.jks"])
def test_the_key_store_is_found_beside_its_config_file(name, tmp_path):
    file = save(
        tmp_path / "keycloak.json", with_credentials({"jwt": {"client-keystore-file": name, **STORE}})
    )
    (tmp_path / "keys").mkdir()
    shutil.copy(key_store("client.p12"), tmp_path / "keys" / "a.jks")
    assert_guards_notes(file, trusting("client"))


@pytest.mark.parametrize(
    ("keys", "lifespan"), [({}, 10), ({"token-timeout": 30}, 30), ({"token-expiration": "20"}, 20)]
)
def test_the_assertion_lasts_as_stated(keys, lifespan):
    header, claims = first_assertion(signed("client.pem", keys), trusting("client"))
    assert (header["alg"], claims["exp"] - claims["iat"]) == ("ES256", lifespan)


def test_the_algorithm_can_be_chosen():
    header, _ = first_assertion(signed("signer.p12", STORE | {"algorithm": "ps384"}), trusting("signer"))
    assert header["alg"] == "PS384"


@pytest.mark.parametrize(("keys", "algorithm"), [({}, "HS256"), ({"algorithm": "hs512"}, "HS512")])
def test_secret_jwt(keys, algorithm):
    realm = example_realm()
    api_client(realm).update(clientAuthenticatorType="client-secret-jwt", secret=SECRET * 2)
    config = with_credentials({"secret-jwt": {"secret": SECRET * 2, **keys}})
    assert first_assertion(config, ReferencePDP(realm))[0]["alg"] == algorithm


def test_provider_picks_among_several(notes):
    both = {"secret": SECRET, "jwt": {"client-keystore-file": key_store("client.pem")}}
    assert_guards_notes(with_credentials(both | {"provider": "secret"}), notes)
    assert_guards_notes(with_credentials(both | {"provider": "jwt"}), trusting("client"))


def test_a_key_that_the_server_does_not_know_is_our_fault_and_not_the_callers():
    pdp = trusting("signer")
    response = protect(signed("client.pem", {}), pdp=pdp).get("/notes", headers=bearer(pdp.token("bob")))
    assert outcome(response) == (503, "credentials_refused")


@pytest.mark.parametrize(
    ("credentials", "words"),
    [
        ({}, "is required"),
        ("a-secret", "must be an object"),
        ({"secret": " "}, "must not be empty"),
        ({"secret": "a", "secret-jwt": {"secret": "b"}}, "exactly one"),
        ({"secret": "a", "provider": "jwt"}, "'provider'"),
        ({"secret-jwt": {}}, "secret-jwt.secret: is required"),
        ({"secret-jwt": {"secret": "a", "algorithm": "none"}}, "HS256"),
        ({"jwt": {}}, "client-keystore-file: is required"),
    ],
)
def test_bad_credentials(credentials, words):
    (problem,) = problems(with_credentials(credentials))
    assert problem.startswith("credentials")
    assert words in problem


@pytest.mark.parametrize(
    ("file", "keys", "words"),
    [
        ("absent.jks", BOTH, "no such file"),
        ("client.jks", BOTH | {"client-keystore-password": "wrong"}, "the password is wrong"),
        ("client.jks", STORE, "the key's password is wrong"),
        ("client.p12", {}, "password is wrong or missing"),
        ("client-encrypted.pem", {}, "password"),
        ("client.jceks", STORE, "PEM, PKCS12 or JKS"),
        ("authority.pem", {}, "no private key"),
        ("trust.jks", STORE, "no private key"),
        ("trust.p12", STORE, "no private key"),
        ("two-keys.jks", BOTH, "with the alias 'notes-api'; found"),
        ("two-keys.jks", BOTH | {"client-key-alias": "other"}, "'signer'"),
        ("client.p12", STORE | {"client-key-alias": "other"}, "'client'"),
        ("two-keys.p12", STORE | {"client-key-alias": "signer"}, "first key"),
        ("client.pem", {"algorithm": "RS256"}, "ES256"),
        ("client.pem", {"algorithm": "none"}, "ES256"),
    ],
)
def test_a_key_that_cannot_be_had_is_explained(file, keys, words):
    (problem,) = problems(signed(file, keys))
    assert problem.startswith("credentials.jwt.")
    assert words in problem


@pytest.mark.parametrize("file", ["client.jks", "trust.jks"])
def test_a_jks_file_cut_short_anywhere_is_a_config_error(file, tmp_path):
    data, cut = key_store(file).read_bytes(), tmp_path / "cut.jks"
    for length in range(0, len(data), 23):
        cut.write_bytes(data[:length])
        (problem,) = problems(CONNECTION | {"truststore": cut})
        assert problem.startswith("truststore: ")


def test_a_changed_byte_in_a_jks_file_is_noticed(tmp_path):
    data = bytearray(key_store("trust.jks").read_bytes())
    data[-30] ^= 1
    (tmp_path / "trust.jks").write_bytes(data)
    config = CONNECTION | {"truststore": tmp_path / "trust.jks", "truststore-password": STORE_PASSWORD}
    assert "damaged" in problems(config)[0]


@pytest.mark.parametrize("wrapping", ["{}", "-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n"])
def test_realm_public_key_replaces_the_servers_keys(wrapping, notes):
    def config(public_key):
        der = public_key.public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        return CONNECTION | {
            "paths": [NOTES],
            "realm-public-key": wrapping.format(base64.b64encode(der).decode()),
        }

    keys = client_of(notes).get("/realms/notes/protocol/openid-connect/certs").json()["keys"]
    assert_guards_notes(config(jwt.PyJWK(next(key for key in keys if key["use"] == "sig")).key), notes)
    other = x509.load_pem_x509_certificate(key_store("signer.pem").read_bytes()).public_key()
    response = protect(config(other), pdp=notes).get("/notes", headers=bearer(notes.token("bob")))
    assert outcome(response) == (401, "invalid_token")
