"""Unusual tokens and keys."""

import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support.decisions import Decided
from tests.support.signing import SigningKeycloak, jwk, private_key
from tests.support.sites import Wsgi


@pytest.fixture
def server():
    return SigningKeycloak()


def test_a_key_serves_only_the_algorithm_that_it_states(server):
    server.keys = [jwk("first", "RS256")]
    reasons = [Decided(server).reason("/a", server.sign(algorithm=each)) for each in ("RS256", "PS256")]
    assert reasons == ["no_resource", "invalid_token"]


@pytest.mark.parametrize(
    "mangled",
    [
        lambda server: server.sign(header={"crit": ["b64"], "b64": True}),
        lambda server: server.sign(authorization=["permissions"]),
        lambda server: server.sign(header={"alg": "HS256"}, payload=b"not JSON"),
        lambda server: server.sign() + "=" * 2,
    ],
    ids=["a critical header", "permissions in a list", "no claims", "padding"],
)
def test_a_malformed_token_is_invalid(server, mangled):
    assert Decided(server).reason("/album", mangled(server)) == "invalid_token"


@pytest.mark.parametrize("document", [[], {"keys": 7}])
def test_malformed_keys_are_the_servers_failure(server, document):
    server.answer("keys", 200, document)
    assert Decided(server).reason("/album", server.sign()) == "server_unavailable"


def test_a_stated_key_is_set_aside_when_the_pytest_plugin_stands_in(server, monkeypatch):
    key = private_key("RS256", "").public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    monkeypatch.setattr("pep_middleware.runtime.process_state.stand_in", server)
    site = Wsgi(server.config(realm_public_key=key.decode()))
    assert site.get("/a", server.sign()).problem["reason"] == "no_resource"
