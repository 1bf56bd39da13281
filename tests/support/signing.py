"""A realm whose signing keys are ours, for tokens that no real server would issue."""

import base64
import enum
import functools
import json

import httpx
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from jwt.algorithms import get_default_algorithms

from tests.support.app_calls import RequestSpec
from tests.support.fake_keycloak import FakeKeycloak

ABSENT = enum.Enum("Missing", "ABSENT").ABSENT  # Its name, unlike an address, is the same in each run.
LOGOUT_PATH = "/logout"
EVENTS = {"http://schemas.openid.net/event/backchannel-logout": {}}

_ALGORITHMS = get_default_algorithms()
_CURVES = {"ES256": ec.SECP256R1, "ES384": ec.SECP384R1, "ES512": ec.SECP521R1}


def private_key(algorithm, name):
    return _private_key("RSA", "") if algorithm[:2] in ("RS", "PS") else _private_key(algorithm, name)


@functools.cache
def _private_key(kind, name):
    if kind == "RSA":
        return rsa.generate_private_key(65537, 2048)
    return (
        ed25519.Ed25519PrivateKey.generate() if kind == "EdDSA" else ec.generate_private_key(_CURVES[kind]())
    )


def jwk(name, algorithm="ES256", **changes):
    members = _ALGORITHMS[algorithm].to_jwk(private_key(algorithm, name).public_key(), as_dict=True)
    members.pop("key_ops", None)
    return _present(members | {"kid": name, "alg": algorithm, "use": "sig"} | changes)


def encoded(part):
    data = part if isinstance(part, bytes) else json.dumps(part).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def sign(header, payload, algorithm, key):
    signed = f"{encoded(header)}.{encoded(payload)}"
    return f"{signed}.{encoded(_ALGORITHMS[algorithm].sign(signed.encode(), key))}"


def permission(resource=None, *scopes, **claims):
    return _present(
        {"rsid": resource or ABSENT, "scopes": list(scopes) or ABSENT, "claims": claims or ABSENT}
    )


def _present(members):
    return {name: value for name, value in members.items() if value is not ABSENT}


class SigningKeycloak(FakeKeycloak):
    """Publishes `keys`. It denies whatever it is asked, until a test scripts another answer."""

    def __init__(self, realm="shop"):
        super().__init__(realm)
        self.keys = [jwk("first")]
        self.publish_keys()
        deny(self)

    def publish_keys(self):
        self.scripts["keys"] = lambda _: httpx.Response(200, json={"keys": self.keys})

    def claims(self, **changes):
        now = int(self.now())
        usual = {"iss": self.pdp.issuer, "typ": "Bearer", "sub": "someone", "iat": now, "exp": now + 300}
        return _present(usual | changes)

    def sign(self, *, key="first", algorithm="ES256", header=None, payload=None, **changes):
        header = _present({"alg": algorithm, "kid": key} | (header or {}))
        payload = self.claims(**changes) if payload is None else payload
        return sign(header, payload, algorithm, private_key(algorithm, key))

    def holding(self, *permissions, **changes):
        """An RPT."""
        return self.sign(**{"aud": "api", "authorization": {"permissions": list(permissions)}} | changes)


def grant_album(server):
    server.answer("decision", 200, [permission(server.album, "view")])


def deny(server):
    server.answer("decision", 403, {"error": "access_denied"})


def logout_token(server, **changes):
    """A back-channel logout as Keycloak sends it."""
    usual = {"typ": "Logout", "aud": "web", "sid": "one", "events": EVENTS, "exp": server.now() + 120}
    return server.sign(**usual | changes)


def post_logout(site, token, **details):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    target = details.get("mount", "") + LOGOUT_PATH
    return site.call(
        RequestSpec("POST", target, headers=form, body=f"logout_token={token}".encode(), **details)
    )
