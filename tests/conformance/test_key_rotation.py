"""The enforcer follows the realm's signing keys as an administrator changes them."""

import httpx
import jwt
import pytest
from werkzeug import Response
from werkzeug.test import Client

from pep_middleware.wsgi import PolicyEnforcerMiddleware
from tests.table.identity import Identity
from tests.table.model import REPORTS, flat
from tests.table.realms import small_realm

REALM = "rotating"


@pytest.fixture
def sign_in(keycloak):
    keycloak.import_realm(small_realm(REALM))
    with httpx.Client() as http:
        yield lambda: Identity(http, keycloak.url, REALM).sign_in("alice")["access_token"]
    keycloak.delete_realm(REALM)


@pytest.mark.parametrize(
    ("provider", "algorithm"),
    [
        ("rsa-generated", "RS256"),
        ("rsa-generated", "PS384"),
        ("ecdsa-generated", "ES256"),
        ("eddsa-generated", "EdDSA"),
    ],
)
def test_a_new_key_is_accepted_beside_the_old_one(keycloak, sign_in, provider, algorithm):
    config = flat({"paths": [REPORTS], "min-time-between-jwks-requests": 0}, server=keycloak.url, realm=REALM)
    app = Client(PolicyEnforcerMiddleware(Response("served"), config=config))

    def status_for(token):
        return app.get("/reports", headers={"Authorization": f"Bearer {token}"}).status_code

    old = sign_in()
    before = status_for(old)
    key = {
        "name": "next",
        "providerId": provider,
        "providerType": "org.keycloak.keys.KeyProvider",
        "config": {"priority": ["1000"], "algorithm": [algorithm]},
    }
    keycloak.admin("POST", f"/admin/realms/{REALM}/components", json=key)
    keycloak.admin("PUT", f"/admin/realms/{REALM}", json={"defaultSignatureAlgorithm": algorithm})
    new = sign_in()

    old_header, new_header = map(jwt.get_unverified_header, (old, new))
    assert new_header["alg"] == algorithm
    assert new_header["kid"] != old_header["kid"]
    statuses = [before, status_for(new), status_for(old)]
    assert statuses == [200, 200, 200]
