"""Which client is calling: by secret, or by a signed JWT."""

import base64
import json
from typing import Any
from urllib.parse import unquote_plus

import jwt

from .._errors import Refusal
from .._oidc.keys import signed_claims
from .._oidc.passwords import same_secret
from .._realm.model import Client
from .._state import State
from .messages import Call

SECRET_METHOD = "client.secret.authentication.allowed.method"

_WRONG_METHOD = (
    "Invalid method used to get client secret. "
    "Client requires method '{}' to obtain client secret from the request"
)
_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_BAD_CREDENTIALS = "Invalid client or Invalid client credentials"
_PUBLIC_KEY_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_CLOCK_SKEW = 15
_MAX_ASSERTION_AGE = 60


def authenticate_client(state: State, call: Call) -> Client:
    client = _by_assertion(state, call) if "client_assertion" in call.form else _by_secret(state, call)
    if not client.is_openid:
        raise Refusal(400, "invalid_client", "Wrong client protocol.")
    return client


def _by_secret(state: State, call: Call) -> Client:
    client = named_client(state, call)
    is_posted = "client_secret" in call.form
    secret = call.form.get("client_secret") if is_posted else _basic(call)[1]
    if client is None or not client.enabled:
        raise Refusal(401, "invalid_client", _BAD_CREDENTIALS)
    if client.public:
        return client
    if client.authenticator != "client-secret":
        raise Refusal(400, "invalid_client", "Parameter client_assertion_type is missing")
    allowed = client.attributes.get(SECRET_METHOD, "").strip()
    is_given = is_posted or call.credentials("basic") is not None
    if is_given and allowed not in ("", "client_secret_post" if is_posted else "client_secret_basic"):
        raise Refusal(401, "unauthorized_client", _WRONG_METHOD.format(allowed))
    # An export that masks the secret leaves nothing to compare with.
    if not secret or not (client.secret is None or _is_secret(secret, client.secret)):
        raise Refusal(401, "unauthorized_client", _BAD_CREDENTIALS)
    return client


def named_client(state: State, call: Call) -> Client | None:
    """Return the client that a request names, without checking its credentials."""
    return state.realm.clients.get(call.form.text("client_id") or _basic(call)[0])


def _is_secret(given: str, expected: str) -> bool:
    return same_secret(given, expected) or same_secret(unquote_plus(given), expected)


def _basic(call: Call) -> tuple[str, str]:
    try:
        client_id, _, secret = base64.b64decode(call.credentials("basic") or "").decode().partition(":")
    except ValueError:
        return "", ""
    return unquote_plus(client_id), secret


def _by_assertion(state: State, call: Call) -> Client:
    if call.form.get("client_assertion_type") != _ASSERTION_TYPE:
        raise Refusal(401, "invalid_client", _BAD_CREDENTIALS)
    assertion = call.form.text("client_assertion")
    try:
        claims = jwt.decode(assertion, options={"verify_signature": False})
    except (jwt.PyJWTError, ValueError):
        raise Refusal(401, "invalid_client", _BAD_CREDENTIALS) from None
    client = state.realm.clients.get(str(claims.get("sub")))
    if (
        client is None
        or not client.enabled
        or client.authenticator not in ("client-jwt", "client-secret-jwt")
    ):
        raise Refusal(401, "invalid_client", _BAD_CREDENTIALS)
    if claims.get("iss") != client.client_id or call.form.get("client_id") not in (None, client.client_id):
        raise Refusal(401, "invalid_client", _BAD_CREDENTIALS)
    _check_signature(client, assertion)
    _check_claims(state, claims)
    return client


def _check_signature(client: Client, assertion: str) -> None:
    keys: list[Any]
    if client.authenticator == "client-secret-jwt":
        keys, algorithms = [client.secret] if client.secret else [], ["HS256", "HS384", "HS512"]
    else:
        keys, algorithms = _public_keys(client), _PUBLIC_KEY_ALGORITHMS
    if not keys:
        raise _bad_assertion(
            "The realm file holds no secret, certificate, public key or key set for this client"
        )
    if required := client.attributes.get("token.endpoint.auth.signing.alg"):
        algorithms = [algorithm for algorithm in algorithms if algorithm == required]
    for key in keys:
        try:
            signed_claims(assertion, key, algorithms)
        except (jwt.PyJWTError, TypeError, ValueError):
            continue
        return
    error = "invalid_client" if client.authenticator == "client-jwt" else "unauthorized_client"
    raise Refusal(400, error, "Signature on JWT token failed validation")


def _public_keys(client: Client) -> list[Any]:
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import load_der_public_key

    attributes = client.attributes
    try:
        if attributes.get("use.jwks.string") == "true":
            return [key.key for key in jwt.PyJWKSet.from_dict(json.loads(attributes["jwks.string"])).keys]
        if certificate := attributes.get("jwt.credential.certificate"):
            return [x509.load_der_x509_certificate(_der(certificate)).public_key()]
        return [load_der_public_key(_der(attributes["jwt.credential.public.key"]))]
    except (ValueError, KeyError, AttributeError, jwt.PyJWTError):
        return []


def _der(pem: str) -> bytes:
    return base64.b64decode("".join(line for line in pem.splitlines() if not line.startswith("-----")))


def _check_claims(state: State, claims: dict[str, Any]) -> None:
    issuer, now = state.issuer.url, state.issuer.now()
    audience = claims.get("aud")
    if isinstance(audience, list) and len(audience) == 1:
        audience = audience[0]
    token_endpoint = f"{issuer}/protocol/openid-connect/token"
    if audience not in (issuer, token_endpoint, f"{token_endpoint}/introspect"):
        raise _bad_assertion("Invalid token audience")
    expires, issued, starts = claims.get("exp"), claims.get("iat"), claims.get("nbf", 0)
    if not all(isinstance(time, int | float) for time in (expires, issued or 0, starts)) or expires is None:
        raise _bad_assertion("Token exp claim is required")
    if expires < now or max(starts, issued or 0) > now + _CLOCK_SKEW:
        raise _bad_assertion("Token is not active")
    if (expires - now if issued is None else now - issued) > _MAX_ASSERTION_AGE + _CLOCK_SKEW:
        raise _bad_assertion("Token is too old, or has no iat and expires too late")
    if not claims.get("jti"):
        raise _bad_assertion("Token jti claim is required")
    spent = state.spent_assertions
    while spent and spent[oldest := next(iter(spent))] < now:
        del spent[oldest]
    if str(claims["jti"]) in spent:
        raise _bad_assertion("Token reuse detected")
    spent[str(claims["jti"])] = now + _MAX_ASSERTION_AGE + 2 * _CLOCK_SKEW


def _bad_assertion(description: str) -> Refusal:
    return Refusal(400, "invalid_client", description)
