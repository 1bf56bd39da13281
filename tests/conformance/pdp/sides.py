"""Real Keycloak and the reference PDP behind one interface, and their answers in a form that can be equal."""

import json
import re
from contextlib import contextmanager

import httpx

from pep_middleware.pdp import ReferencePDP
from tests.conformance.keycloak_server import SCRIPTS
from tests.support.realm_client import RealmClient, claims_of

_VOLATILE_CLAIMS = ("exp", "iat", "jti", "iss", "sub", "sid", "at_hash", "auth_time")


@contextmanager
def both_sides(keycloak, realm):
    """Keycloak, then the PDP, each with a fresh copy of `realm`."""
    pdp = ReferencePDP(realm, scripts=SCRIPTS)
    keycloak.import_realm(realm)
    with sides_of(keycloak, pdp) as sides:
        yield sides


@contextmanager
def sides_of(keycloak, pdp):
    """Keycloak, which has the PDP's realm and loses it afterwards, then the PDP."""
    try:
        with (
            httpx.Client(base_url=f"{keycloak.url}/realms/{pdp.realm}", timeout=60, trust_env=False) as real,
            httpx.Client(base_url=pdp.issuer, transport=pdp.transport) as reference,
        ):
            yield RealmClient(real), RealmClient(reference)
    finally:
        keycloak.delete_realm(pdp.realm)


def unordered(value):
    if isinstance(value, dict):
        return {key: unordered(member) for key, member in sorted(value.items())}
    return sorted(map(unordered, value), key=json.dumps) if isinstance(value, list) else value


def _comparable_claims(claims):
    if "iss" in claims and claims.get("aud") == claims["iss"]:
        claims = claims | {"aud": "the issuer"}
    claims = claims | {name: "present" for name in _VOLATILE_CLAIMS if name in claims}
    return claims | ({"scope": claims["scope"].split()} if "scope" in claims else {})


def outcome(response):
    """The status with the error code, or with the whole body and the claims of its tokens."""
    body = response.json() if response.content else None
    if response.is_error:
        # Of all descriptions, clients act only on a denial's.
        denial = body["error_description"] if body and body["error"] == "access_denied" else None
        return response.status_code, body and body["error"], denial
    if isinstance(body, dict):
        body = _comparable_claims(body)
        body |= {
            name: _comparable_claims(claims_of(body[name]))
            for name in ("access_token", "id_token")
            if name in body
        }
        volatile = ("refresh_token", "session_state", "expires_in", "refresh_expires_in", "ticket")
        body |= {name: bool(body[name]) for name in volatile if name in body}
    return response.status_code, unordered(body)


def without_ids(response):
    text = re.sub(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "id", json.dumps(outcome(response)))
    status, *rest = json.loads(text)
    return status, *map(unordered, rest)
