"""The token endpoint: signing in, asking for permissions, and introspection."""

import base64
import json
from collections.abc import Iterable
from typing import Any

from . import _wire
from ._errors import AccessDeniedError, ClaimsTooLargeError, InvalidTokenError, KeycloakError
from ._flows import Flow
from ._http import Reply
from ._realm import TOKEN_ENDPOINT, Realm, error_code, error_description
from ._values import Introspection, Permission, Tokens
from ._wire import Claims

# Keycloak's default limit on a parameter that holds a token. A header may be three times as long.
_MAX_PARAMETER_LENGTH = 20_000


def obtain_token(
    realm: Realm, username: str | None = None, password: str | None = None, *, scope: str | None = None
) -> Flow[Tokens]:
    """Tokens for a user by the password grant or, with no user, for this client's service account."""
    grant = "client_credentials" if username is None else "password"
    form = {"grant_type": grant, "username": username, "password": password, "scope": scope}
    return _read_tokens(realm, (yield from realm.call_as_client(TOKEN_ENDPOINT, form)))


def refresh(realm: Realm, refresh_token: str) -> Flow[Tokens]:
    """New tokens for a refresh token that was issued to this client."""
    form = {"grant_type": "refresh_token", "refresh_token": refresh_token}
    return _read_tokens(realm, (yield from realm.call_as_client(TOKEN_ENDPOINT, form)))


def authorize(
    realm: Realm,
    token: str,
    permissions: Iterable[str] = (),
    *,
    ticket: str | None = None,
    claims: Claims | None = None,
    rpt: str | None = None,
    audience: str | None = None,
    submit_request: bool | None = None,
    limit: int | None = None,
) -> Flow[Tokens]:
    """An RPT for the holder of `token`: for a ticket, for `"resource#scope,scope"` items, or for everything.

    `rpt` adds an earlier RPT's permissions. Raises `AccessDeniedError` if nothing is granted.
    """
    form = _uma_form(audience or (None if ticket else realm.client_id), permissions, claims)
    form |= {
        "ticket": ticket,
        "rpt": rpt,
        "submit_request": submit_request,
        "response_permissions_limit": limit,
    }
    reply = yield from realm.call("POST", TOKEN_ENDPOINT, form=form, bearer=token)
    _raise_refusal(realm, reply)
    return realm.read(reply, _wire.read_tokens)


def entitlements(
    realm: Realm, token: str, permissions: Iterable[str] = (), *, claims: Claims | None = None
) -> Flow[list[Permission]]:
    """What the holder of `token` is granted: of `"resource#scope,scope"` items, or of everything.

    Only the granted parts come back, so check them. The list is empty if nothing is granted.
    """
    # `response_mode=decision` would be true when any one part is granted.
    form = _uma_form(realm.client_id, permissions, claims) | {"response_mode": "permissions"}
    if not token:
        raise InvalidTokenError("the token is empty")  # The server would judge our service account instead.
    if len(token) <= _MAX_PARAMETER_LENGTH:
        reply = yield from realm.call_as_client(TOKEN_ENDPOINT, form | {"subject_token": token})
    else:
        reply = yield from realm.call("POST", TOKEN_ENDPOINT, form=form, bearer=token)
    try:
        _raise_refusal(realm, reply)
    except AccessDeniedError:
        return []
    return realm.read(reply, _wire.read_permissions)


def introspect(realm: Realm, token: str) -> Flow[Introspection]:
    """Whether a token is active, with an RPT's permissions. One not addressed to this client is inactive."""
    form = {"token": token, "token_type_hint": "requesting_party_token"}
    reply = yield from realm.call_as_client(TOKEN_ENDPOINT + "/introspect", form)
    return realm.read(reply, _wire.read_introspection)


def names_nothing_known(error: KeycloakError) -> bool:
    """Whether the question was refused because its first resource or its scopes do not exist."""
    return error.status == 400 and error.error in ("invalid_resource", "invalid_scope")


def _uma_form(audience: str | None, permissions: Iterable[str], claims: Claims | None) -> dict[str, Any]:
    form: dict[str, Any] = {
        "grant_type": "urn:ietf:params:oauth:grant-type:uma-ticket",
        "audience": audience,
        "permission": _wire.as_list(permissions),
    }
    if claims:
        form["claim_token"] = base64.b64encode(json.dumps(_wire.write_claims(claims)).encode()).decode()
        form["claim_token_format"] = "urn:ietf:params:oauth:token-type:jwt"
    return form


def _read_tokens(realm: Realm, reply: Reply) -> Tokens:
    if error_code(reply) == "invalid_grant":
        raise realm.refusal(reply, InvalidTokenError)
    return realm.read(reply, _wire.read_tokens)


def _raise_refusal(realm: Realm, reply: Reply) -> None:
    status, code = reply.status, error_code(reply)
    if (status, code) == (403, "access_denied"):
        raise realm.refusal(reply, AccessDeniedError)
    if (status, code) == (403, "invalid_ticket"):
        raise realm.refusal(reply, InvalidTokenError)
    if status in (400, 401) and code in ("unauthorized_client", "invalid_grant", "invalid_token"):
        raise realm.refusal(reply, InvalidTokenError)
    if (status, code) == (400, "invalid_client") or "does not support permissions" in error_description(
        reply
    ):
        raise realm.credentials_refused(reply)
    if status == 413 or (code == "invalid_request" and "'claim_token' is longer" in error_description(reply)):
        raise realm.refusal(reply, ClaimsTooLargeError)
