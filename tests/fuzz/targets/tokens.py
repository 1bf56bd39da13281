"""Tokens. One line is sent as it is. More lines are a header and claims, which the realm's key then signs.

- Verifying gives a `Token` or raises `Refused`, and so does reading a logout token.
- Nothing sent as it is verifies, but for the one genuine token among the seeds.
- What is accepted names the key and its algorithm, and is a current bearer token of the realm.
"""

import base64
import json
from contextlib import suppress
from functools import cache

import httpx
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pep_middleware.config.loading import load
from pep_middleware.enforcer.decision import Refused
from pep_middleware.enforcer.tokens.logouts import Logouts, read_logout
from pep_middleware.enforcer.tokens.verifier import Verifier
from pep_middleware.keycloak.realm import Realm
from pep_middleware.runtime.flows import run
from tests.fuzz.catalog import fields, repeating

LEEWAY_SECONDS = 5
_NOW = 1000
_ISSUER = "iss"
_KEY, _OTHER_KEY = (Ed25519PrivateKey.from_private_bytes(bytes([byte] * 32)) for byte in (1, 2))
_HEADER = b'{"alg":"EdDSA","kid":"k"}'
_CLAIMS = b'{"iss":"iss","typ":"Bearer","exp":2000,"iat":900,"nbf":0,"sub":"alice","sid":"s","aud":["api"]'


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def _signed(header, claims, key=_KEY):
    content = _encoded(header) + b"." + _encoded(claims)
    return content + b"." + _encoded(key.sign(content))


GENUINE = _signed(_HEADER, _CLAIMS + b"}")
_OPEN = _HEADER + b"\n" + _CLAIMS
SEEDS = [
    GENUINE,
    _signed(_HEADER, _CLAIMS + b"}", _OTHER_KEY),
    _encoded(b'{"alg":"none"}') + b"." + _encoded(_CLAIMS + b"}") + b".",
    _OPEN + b',"allowed-origins":["*"]}',
    _OPEN + b',"authorization":{"permissions":[{"rsid":"r","scopes":["v"],"claims":{"a":["b"]}}]}}',
    _HEADER + b'\n{"iss":"iss","iat":990,"sid":"s",'
    b'"events":{"http://schemas.openid.net/event/backchannel-logout":{}}}',
    b'{"alg":"HS256","kid":"k","crit":[]}\n' + _CLAIMS + b"}",
]
WORDS = [
    *("null", "true", "[]", "{}", '""', "NaN", "-Infinity", "1e999", "9" * 400, "\\ud800", "RS256", "ES256"),
    *('"cnf":1,', '"crit":1,', '"nonce":1,', '"resource_scopes"', '"resource_id"', '"session_state"'),
]
LONG = {
    "no dot": repeating("", "a", ""),
    "dots": repeating("", "a.", ""),
    "nested header": repeating("", "[", "\n{}"),
    "long number": repeating('{"alg":', "9", "}\n{}"),
    "permissions": repeating(_OPEN + b',"authorization":{"permissions":[', "{},", "{}]}}"),
}


def check(data):
    is_signed = b"\n" in data
    header, claims = fields(data, 2)
    raw = (_signed(header, claims) if is_signed else data).decode("latin-1")
    verifier = _verifier()
    with suppress(Refused):
        logout = read_logout(run(verifier.read_signed(raw))[0], _NOW, LEEWAY_SECONDS)
        assert logout.at <= _NOW + LEEWAY_SECONDS, "a logout from the future was accepted"
    try:
        token = run(verifier.verify(raw))
    except Refused:
        return False
    if not is_signed:
        assert data == GENUINE, "a token that the realm did not issue was accepted"
        return True
    header, claims = json.loads(header), json.loads(claims)
    assert (header["alg"], header["kid"], "crit" in header) == ("EdDSA", "k", False), "a wrong header"
    assert (claims["iss"], claims["typ"], "cnf" in claims) == (_ISSUER, "Bearer", False), "a wrong kind"
    assert _NOW - LEEWAY_SECONDS < claims["exp"] < float("inf"), "it has expired, or never does"
    assert all(claims.get(name, 0) <= _NOW + LEEWAY_SECONDS for name in ("nbf", "iat")), "it is too early"
    assert token.subject == token.copy_claims().get("sub") == claims.get("sub"), "another subject"
    hash((token.subject, token.session))  # Logouts are looked up by these.
    return True


@cache
def _verifier():
    key = {"kty": "OKP", "crv": "Ed25519", "kid": "k"}
    key["x"] = _encoded(_KEY.public_key().public_bytes_raw()).decode()
    server = httpx.MockTransport(lambda request: httpx.Response(200, json={"keys": [key]}))
    names = {"realm": "r", "auth-server-url": "http://127.0.0.1", "resource": "api", "issuer": _ISSUER}
    settings = load(names | {"credentials": {"secret": "s"}})
    realm = Realm(settings, http_client=httpx.Client(transport=server))
    realm.now = lambda: _NOW
    return Verifier(settings, realm, Logouts())
