"""The OpenID Connect endpoints: discovery, keys, token, introspection, user info and logout."""

import base64
import copy
from collections.abc import Callable
from typing import Any

import jwt
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from .._errors import Refusal, invalid_request
from .._oidc.codes import PKCE_METHODS
from .._oidc.keys import Claims
from .._oidc.login import Login
from .._oidc.mappers import apply_mappers, audiences
from .._state import State
from . import grants
from .authorization import RESPONSE_MODES
from .client_auth import authenticate_client
from .messages import NO_CONTENT, Call, Reply
from .uma_grant import uma_ticket

MAX_PARAMETER_LENGTH = 4000
MAX_TOKEN_PARAMETER_LENGTH = 20000

_GRANTS: dict[str, Callable[[State, Call], Reply]] = {
    "authorization_code": grants.authorization_code,
    "password": grants.password,
    "client_credentials": grants.client_credentials,
    "refresh_token": grants.refresh,
    "urn:ietf:params:oauth:grant-type:token-exchange": grants.exchange,
    "urn:ietf:params:oauth:grant-type:uma-ticket": uma_ticket,
}
_TOKEN_PARAMETERS = ("claim_token", "subject_token", "refresh_token", "client_assertion")


def realm_summary(state: State, call: Call) -> Reply:
    newest = next(key for key in state.issuer.keys.key_set()["keys"] if key["use"] == "sig")
    der = jwt.PyJWK(newest).key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return Reply(
        {
            "realm": state.realm.name,
            "public_key": base64.b64encode(der).decode(),
            "token-service": f"{state.issuer.url}/protocol/openid-connect",
            "account-service": f"{state.issuer.url}/account",
            "tokens-not-before": 0,
        }
    )


def openid_configuration(state: State, call: Call) -> Reply:
    specific = {
        "userinfo_endpoint": f"{state.issuer.url}/protocol/openid-connect/userinfo",
        "code_challenge_methods_supported": PKCE_METHODS,
        "authorization_response_iss_parameter_supported": True,
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
    }
    return Reply(_metadata(state) | specific)


def uma_configuration(state: State, call: Call) -> Reply:
    protection = f"{state.issuer.url}/authz/protection"
    specific = {
        "resource_registration_endpoint": f"{protection}/resource_set",
        "permission_endpoint": f"{protection}/permission",
        "policy_endpoint": f"{protection}/uma-policy",
    }
    return Reply(_metadata(state) | specific)


def _metadata(state: State) -> dict[str, Any]:
    base = f"{state.issuer.url}/protocol/openid-connect"
    methods = ["private_key_jwt", "client_secret_basic", "client_secret_post", "client_secret_jwt"]
    return {
        "issuer": state.issuer.url,
        "authorization_endpoint": f"{base}/auth",
        "token_endpoint": f"{base}/token",
        "introspection_endpoint": f"{base}/token/introspect",
        "end_session_endpoint": f"{base}/logout",
        "jwks_uri": f"{base}/certs",
        "grant_types_supported": list(_GRANTS),
        "response_types_supported": ["code"],
        "response_modes_supported": RESPONSE_MODES,
        "token_endpoint_auth_methods_supported": methods,
        "scopes_supported": ["openid", *state.realm.client_scopes],
    }


def certs(state: State, call: Call) -> Reply:
    return Reply(state.issuer.keys.key_set())


def token(state: State, call: Call) -> Reply:
    if not state.realm.enabled:
        raise Refusal(403, "access_denied", "Realm not enabled")
    if "grant_type" not in call.form:
        raise invalid_request("Missing form parameter: grant_type")
    grant = _GRANTS.get(call.form.text("grant_type"))
    if grant is None:
        raise Refusal(400, "unsupported_grant_type", "Unsupported grant_type")
    for name, values in list(call.form.lists.items()):
        if (
            len(values) > 1
            and grant is not uma_ticket
            and not (grant is grants.exchange and name == "audience")
        ):
            raise invalid_request("duplicated parameter")
        length = sum(map(len, values))
        if name in _TOKEN_PARAMETERS:
            if length > MAX_TOKEN_PARAMETER_LENGTH:
                raise invalid_request(f"The size of OIDC parameter '{name}' is longer than allowed.")
        elif length > MAX_PARAMETER_LENGTH:
            # Keycloak drops it without a word. A request that loses `permission` asks for everything.
            del call.form.lists[name]
    return grant(state, call)


def introspect(state: State, call: Call) -> Reply:
    try:
        client = authenticate_client(state, call)
    except Refusal as refusal:
        if refusal.status != 401:
            raise
        raise Refusal(401, "invalid_client", "Client authentication failed.") from None
    if client.public:
        raise invalid_request("Client not allowed.", 403)
    if "token" not in call.form:
        raise invalid_request("Token not provided.")
    hint = call.form.get("token_type_hint") or "access_token"
    if hint not in ("access_token", "refresh_token", "requesting_party_token"):
        raise invalid_request("Unsupported token type.")
    holder = state.issuer.read_token(
        call.form.text("token"), ["Refresh"] if hint == "refresh_token" else ["Bearer", "ID"]
    )
    if holder is None:
        return Reply({"active": False})
    claims = holder.claims
    # The mappers run again, so a lightweight token shows the claims and the audience that it omits.
    shown = copy.deepcopy({name: claims[name] for name in claims if name not in ("authorization", "at_hash")})
    login = Login.of(holder.user, holder.client, claims.get("scope", holder.scope))
    apply_mappers(shown, login, "introspection.token.claim")
    addressed = holder.client is client if hint == "refresh_token" else client.client_id in audiences(shown)
    if not addressed and client.attributes.get("allow.token.introspection.without.audience.check") != "true":
        return Reply({"active": False})
    if hint == "requesting_party_token":
        return Reply(_rpt_summary(claims))
    about = {"client_id": claims["azp"], "username": holder.user.username, "token_type": claims["typ"]}
    return Reply({"sub": holder.user.id} | shown | about | {"active": True})


def _rpt_summary(claims: Claims) -> Claims:
    summary: Claims = {
        name: claims[name] for name in ("exp", "iat", "jti", "aud", "typ", "acr") if name in claims
    }
    if "authorization" in claims:
        summary["permissions"] = [
            {name: value for name, value in permission.items() if name != "claims"}
            | ({"resource_id": permission["rsid"]} if "rsid" in permission else {})
            | {"resource_scopes": permission.get("scopes", [])}
            for permission in claims["authorization"]["permissions"]
        ]
    return summary | {"active": True}


def user_info(state: State, call: Call) -> Reply:
    holder = state.issuer.read_token(call.credentials("bearer") or "")
    if holder is None:
        raise Refusal(401, "invalid_token", "Token verification failed")
    login = Login.of(holder.user, holder.client, holder.claims["scope"])
    if not login.openid:
        raise Refusal(403, "insufficient_scope", "Missing openid scope")
    claims = {"sub": holder.user.id}
    apply_mappers(claims, login, "userinfo.token.claim")
    claims.pop("acr", None)
    return Reply(claims)


def logout(state: State, call: Call) -> Reply:
    client = authenticate_client(state, call)
    if "refresh_token" not in call.form:
        raise invalid_request("No refresh token")
    claims = state.issuer.keys.verify(call.form.text("refresh_token"))
    if claims is None or claims.get("typ") != "Refresh" or claims["azp"] != client.client_id:
        raise Refusal(400, "invalid_grant", "Invalid refresh token")
    state.issuer.end_session(claims["sid"])
    return NO_CONTENT
