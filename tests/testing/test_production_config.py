"""A config that pins the production server's name, key and cache runs on the PDP as it is."""

import socket

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from werkzeug.test import Client
from werkzeug.wrappers import Response

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.support.paths import ROOT

EXAMPLES = ROOT / "examples"


@pytest.mark.pdp(EXAMPLES / "realm.json")
def test_the_issuer_the_key_and_the_shared_cache_are_set_aside(pdp):
    key = ec.generate_private_key(ec.SECP256R1()).public_key()
    pem = key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    with socket.create_server(("127.0.0.1", 0)) as cache:
        pinned = {
            "issuer": "https://login.example.org/realms/notes",
            "realm-public-key": pem.decode(),
            "shared-cache": {"url": f"redis://127.0.0.1:{cache.getsockname()[1]}"},
        }
        client = Client(PolicyEnforcerMiddleware(Response("ok"), [EXAMPLES / "keycloak.json", pinned]))
        assert client.delete("/notes/1", headers=pdp.headers("alice")).status_code == 200
        assert client.delete("/notes/1", headers=pdp.headers("bob")).status_code == 403
        cache.setblocking(False)
        with pytest.raises(BlockingIOError):
            cache.accept()
