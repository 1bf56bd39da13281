"""The token endpoint: signing in, asking for permissions, and introspection."""

import base64
import functools
import json
import re
from collections.abc import Iterable
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from ..runtime.flows import Flow
from . import wire
from .errors import (
    AccessDeniedError,
    ClaimsTooLargeError,
    InvalidTokenError,
    KeycloakError,
    ServerUnavailableError,
    TokenTooLongError,
    is_realm_closed,
)
from .http import Reply
from .realm import TOKEN_ENDPOINT, Realm, error_code, error_description
from .values import Introspection, Permission, Tokens
from .wire import Claims

# Keycloak drops a parameter whose values are longer than this, without a word, and answers as if it had not
# been sent. Since 26.6.3 and 26.4.13 it spares those that hold a token, up to the second limit.
_MAX_PARAMETER_LENGTH = 4_000
_MAX_TOKEN_LENGTH = 20_000
_OVER_THE_LIMIT = f"over {_MAX_TOKEN_LENGTH} characters"
_MAX_VALUES = 900  # It fails on a form of over 1,000 fields.

_HEADER_SAFE = re.compile(r"[!-~]+")
_INVALID_IDENTITY = "Invalid identity"


def obtain_token(
    realm: Realm, username: str | None = None, password: str | None = None, scope: str | None = None
) -> Flow[Tokens]:
    """Run the password grant or, with no user, the client credentials grant."""
    if username is None and password is not None:
        raise ValueError("a password needs a username")
    grant = "client_credentials" if username is None else "password"
    form = {"grant_type": grant, "username": username, "password": password, "scope": scope}
    return _read_tokens(realm, (yield from realm.call_as_client(TOKEN_ENDPOINT, form)))


def sign_in_through(realm: Realm, public_client: str, username: str, password: str) -> Flow[Tokens]:
    """Run the password grant at a public client."""
    form = {"grant_type": "password", "client_id": public_client, "username": username, "password": password}
    return _read_tokens(realm, (yield from realm.call("POST", TOKEN_ENDPOINT, form=form)))


def refresh(realm: Realm, refresh_token: str) -> Flow[Tokens]:
    """Run the refresh token grant."""
    form = {"grant_type": "refresh_token", "refresh_token": refresh_token}
    return _read_tokens(realm, (yield from realm.call_as_client(TOKEN_ENDPOINT, form)))


def authorize(
    realm: Realm,
    token: str,
    permissions: Iterable[str] = (),
    ticket: str | None = None,
    claims: Claims | None = None,
    rpt: str | None = None,
    audience: str | None = None,
    submit_request: bool | None = None,
    limit: int | None = None,
) -> Flow[Tokens]:
    """Run the UMA grant for an RPT."""
    if wire.is_rpt(token):
        raise ValueError(
            "pass the access token, and an RPT as `rpt=`: as the bearer, it can end the user's session"
        )
    asked = _checked_permissions(permissions)
    for name, values in {"permissions": asked, "ticket": [ticket or ""], "rpt": [rpt or ""]}.items():
        if _count_fitting(values) < len(values):
            raise ValueError(
                f"{name} is over {_MAX_PARAMETER_LENGTH} characters or {_MAX_VALUES} items, "
                "so Keycloak would ignore it"
            )
    if audience is None and ticket is None:
        audience = realm.client_id
    form = _uma_form(audience, claims, permission=asked, ticket=ticket, rpt=rpt)
    form |= {"submit_request": submit_request, "response_permissions_limit": limit}
    reply = yield from realm.call("POST", TOKEN_ENDPOINT, form=form, bearer=checked_token(token))
    _raise_refusal(realm, reply, audience)
    return realm.read(reply, wire.read_tokens)


def entitlements(
    realm: Realm, token: str, permissions: Iterable[str] = (), *, claims: Claims | None = None
) -> Flow[list[Permission]]:
    """Run the UMA grant for a list of the granted permissions, which is empty for a denial."""
    # `response_mode=decision` would be true when any one part is granted.
    form = _uma_form(realm.client_id, claims, response_mode="permissions")
    token, asked = checked_token(token), _checked_permissions(permissions)
    if _count_fitting(asked) < len(asked):
        return (yield from _ask_in_batches(realm, token, form, asked))
    return (yield from _ask(realm, token, form | {"permission": asked}))


def introspect(realm: Realm, token: str) -> Flow[Introspection]:
    """Ask whether a token is active, and which permissions it holds (RFC 7662)."""
    form = {"token": token, "token_type_hint": "requesting_party_token"}
    reply = yield from realm.call_as_client(TOKEN_ENDPOINT + "/introspect", form)
    _raise_if_client_refused(realm, reply)
    return realm.read(reply, wire.read_introspection)


def user_info_status(realm: Realm, token: str) -> Flow[int]:
    """The status with which the UserInfo endpoint answers a token. It is 200 only for a live one."""
    reply = yield from realm.call("GET", "/protocol/openid-connect/userinfo", bearer=checked_token(token))
    return reply.status


def check_ticket_length(realm: Realm, ticket: str) -> Flow[None]:
    """Raise `ClaimsTooLargeError` if the ticket is so long that this server would not redeem it."""
    if len(ticket) > _MAX_PARAMETER_LENGTH:
        form = _uma_form(ticket=ticket, submit_request=False, response_mode="decision")
        reply = yield from realm.call_as_client(TOKEN_ENDPOINT, form)
        if reply.status != 200 and error_code(reply) != "access_denied":
            raise realm.refusal(reply, ClaimsTooLargeError)


def is_unknown_name_error(error: KeycloakError) -> bool:
    """Whether the server refused a request because its first resource or its scopes do not exist."""
    return error.status == 400 and error.error in ("invalid_resource", "invalid_scope")


def checked_token(token: str) -> str:
    """Return `token`, or raise `InvalidTokenError` if it cannot be sent in a header."""
    # With an empty `subject_token` the server would judge our service account instead.
    if not _HEADER_SAFE.fullmatch(token):
        raise InvalidTokenError("the token is empty, or has characters that no token has")
    return token


def _checked_permissions(permissions: Iterable[str]) -> list[str]:
    asked = wire.as_list(permissions)
    if not all(permission.strip("#") for permission in asked):
        raise ValueError("a permission needs a resource or a scope")
    return asked


def _count_fitting(values: list[str]) -> int:
    """Count how many of the first values fit in one parameter. Java counts UTF-16 units."""
    length = 0
    for count, value in enumerate(values):
        length += len(value.encode("utf-16-le", "surrogatepass")) // 2
        if length > _MAX_PARAMETER_LENGTH or count == _MAX_VALUES:
            return count
    return len(values)


def _ask(realm: Realm, token: str, form: dict[str, Any]) -> Flow[list[Permission]]:
    """Make one UMA grant call for the holder of `token`.

    A server that drops a long `subject_token` evaluates our service account instead. So a long token goes as
    the bearer, or else the answer must show whom the server evaluated.
    """
    read = wire.read_permissions
    if len(token) <= _MAX_PARAMETER_LENGTH:
        reply = yield from realm.call_as_client(TOKEN_ENDPOINT, form | {"subject_token": token})
    elif len(token) <= _MAX_TOKEN_LENGTH and ("claim_token" in form or wire.is_rpt(token)):
        # Keycloak ends the session of an RPT that is sent as the bearer, and takes no claims with a public
        # client's token. So this goes as the subject, and an RPT in return says who was judged.
        for_rpt = {"subject_token": token, "response_mode": None}
        reply = yield from realm.call_as_client(TOKEN_ENDPOINT, form | for_rpt)
        read = functools.partial(wire.read_rpt_of, token, realm.client_id)
        if error_code(reply) == "access_denied" and not realm.reads_long_tokens:
            yield from _check_long_tokens_are_read(realm)
    elif wire.is_rpt(token):
        raise TokenTooLongError(f"the server cannot be asked about an RPT of {_OVER_THE_LIMIT}")
    else:
        reply = yield from realm.call("POST", TOKEN_ENDPOINT, form=form, bearer=token)
        if "claim_token" in form and (reply.status, error_code(reply)) == (403, "invalid_grant"):
            raise TokenTooLongError(f"claims cannot go with a public client's token of {_OVER_THE_LIMIT}")
    try:
        _raise_refusal(realm, reply, realm.client_id)
    except AccessDeniedError as error:
        if is_realm_closed(error):
            raise
        return []
    permissions = realm.read(reply, read)
    if len(pushed := form.get("claim_token", "")) > _MAX_PARAMETER_LENGTH:
        _check_claims_arrived(json.loads(base64.b64decode(pushed)), permissions)
    return permissions


def _check_long_tokens_are_read(realm: Realm) -> Flow[None]:
    """Raise `ServerUnavailableError` if the server drops a long `subject_token`.

    A denial does not say who was evaluated. But a server that reads a long token refuses a false one.
    """
    # With no audience, one that drops it stops before it judges anyone.
    form = _uma_form(subject_token="x" * (_MAX_PARAMETER_LENGTH + 1))
    reply = yield from realm.call_as_client(TOKEN_ENDPOINT, form)
    if error_description(reply) != _INVALID_IDENTITY:
        raise ServerUnavailableError(f"{realm.url} has ignored a long token; upgrade Keycloak", reply.status)
    realm.reads_long_tokens = True


def _check_claims_arrived(claims: dict[str, list[str]], permissions: list[Permission]) -> None:
    for name, values in claims.items():
        is_echoed = all(each.claims.get(name, frozenset()).issuperset(values) for each in permissions)
        if not is_echoed and not name.startswith("kc."):
            raise ClaimsTooLargeError("the server ignored the claims, which are too long for this release")


def _ask_in_batches(
    realm: Realm, token: str, form: dict[str, Any], asked: list[str]
) -> Flow[list[Permission]]:
    """Ask for many permissions in several calls. As in one call, only the first name must exist."""
    granted: dict[str | None, Permission] = {}
    waiting = asked
    while waiting:
        # The very first has proved to exist. With it in front, unknown names cost no call of their own.
        lead = asked[:1] if waiting is not asked and _count_fitting([asked[0], waiting[0]]) == 2 else []
        size = _count_fitting(lead + waiting[:_MAX_VALUES]) - len(lead)
        try:
            if size == 0:
                raise KeycloakError("the permission is too long to name a resource", 400, "invalid_resource")
            for new in (yield from _ask(realm, token, form | {"permission": lead + waiting[:size]})):
                granted[new.resource_id] = _merge(granted.get(new.resource_id, new), new)
        except KeycloakError as error:
            if waiting is asked or not is_unknown_name_error(error):
                raise
            size = 1
        waiting = waiting[size:]
    return list(granted.values())


def _merge(one: Permission, other: Permission) -> Permission:
    claims = {name: values | one.claims.get(name, values) for name, values in other.claims.items()}
    return replace(one, scopes=one.scopes | other.scopes, claims=MappingProxyType({**one.claims, **claims}))


def _uma_form(audience: str | None = None, claims: Claims | None = None, **fields: Any) -> dict[str, Any]:
    form = {"grant_type": "urn:ietf:params:oauth:grant-type:uma-ticket", "audience": audience}
    if claims:
        form["claim_token"] = base64.b64encode(json.dumps(wire.write_claims(claims)).encode()).decode()
        form["claim_token_format"] = "urn:ietf:params:oauth:token-type:jwt"
    return form | fields


def raise_unless_issued(realm: Realm, reply: Reply) -> None:
    """Raise for a grant that failed by the user's fault or the client's."""
    if error_code(reply) == "invalid_grant":
        raise realm.refusal(reply, InvalidTokenError)
    _raise_if_client_refused(realm, reply)


def _read_tokens(realm: Realm, reply: Reply) -> Tokens:
    raise_unless_issued(realm, reply)
    return realm.read(reply, wire.read_tokens)


def _raise_if_client_refused(realm: Realm, reply: Reply) -> None:
    """Raise for a wrong signed JWT or a disabled grant, which get 400 where a wrong secret gets 401."""
    if error_code(reply) in ("invalid_client", "unauthorized_client"):
        raise realm.credentials_refused(reply)


def _raise_refusal(realm: Realm, reply: Reply, audience: str | None) -> None:
    status, code = reply.status, error_code(reply)
    description = error_description(reply)
    # A failure to authenticate us can have the status and the code of a user's dead token.
    is_our_identity = code == "unauthorized_client" and description != _INVALID_IDENTITY
    is_our_switch = audience == realm.client_id and "does not support permissions" in description
    if is_our_identity or is_our_switch or (status, code) == (400, "invalid_client"):
        raise realm.credentials_refused(reply)
    if (status, code) == (403, "access_denied"):
        raise realm.refusal(reply, AccessDeniedError)
    if status == 403 and code in ("invalid_ticket", "invalid_rpt"):
        raise realm.refusal(reply, InvalidTokenError)
    if status in (400, 401) and code in ("unauthorized_client", "invalid_grant", "invalid_token"):
        raise realm.refusal(reply, InvalidTokenError)
    if status == 413 or (code == "invalid_request" and "'claim_token' is longer" in description):
        raise realm.refusal(reply, ClaimsTooLargeError)
