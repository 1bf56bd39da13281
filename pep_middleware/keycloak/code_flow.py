"""The calls behind a browser's session: signing in, renewing tokens, and ending the session."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..runtime.flows import Flow
from . import wire
from .errors import InvalidTokenError
from .http import Reply
from .realm import TOKEN_ENDPOINT, Realm, error_code
from .token_endpoint import raise_unless_issued
from .values import Tokens


class Issued(NamedTuple):
    """The token endpoint's answer. `refresh_expires_in` is 0 if the refresh token has no end."""

    tokens: Tokens
    refresh_expires_in: float
    id_token: str | None

    def __repr__(self) -> str:
        return "<Issued>"


def push_request(realm: Realm, parameters: Mapping[str, str]) -> Flow[str]:
    """Push an authorization request (RFC 9126), and return its `request_uri`."""
    reply = yield from realm.call_as_client("/protocol/openid-connect/ext/par/request", parameters)
    _raise_if_refused(realm, reply)
    return realm.read(reply, lambda document: wire.required(document, "request_uri"))


def redeem_code(realm: Realm, code: str, verifier: str, redirect_uri: str) -> Flow[Issued]:
    """Run the authorization code grant. Raises `InvalidTokenError` if the code is refused."""
    return _grant(realm, "authorization_code", code=code, code_verifier=verifier, redirect_uri=redirect_uri)


def renew(realm: Realm, refresh_token: str) -> Flow[Issued]:
    """Run the refresh token grant. Raises `InvalidTokenError` if the session has ended."""
    return _grant(realm, "refresh_token", refresh_token=refresh_token)


def end_session(realm: Realm, refresh_token: str) -> Flow[None]:
    """End the user's session for all clients. Raises `InvalidTokenError` if the token is refused."""
    # Any call that reads the session during its logout, such as a recheck, can bring it back into Keycloak's
    # cache (keycloak/keycloak#51127). A second logout removes that, and writes nothing if there is none.
    for _ in range(2):
        reply = yield from realm.call_as_client(
            "/protocol/openid-connect/logout", {"refresh_token": refresh_token}
        )
        _raise_if_refused(realm, reply)
        realm.read(reply, lambda _: None)


def issuer_parameter(realm: Realm) -> Flow[str]:
    """`"required"` if the server says that it names itself in a callback (RFC 9207), or else `"optional"`."""
    reply = yield from realm.call("GET", "/.well-known/openid-configuration")
    document = realm.read(reply, lambda found: wire.expect(found, dict))
    return "required" if document.get("authorization_response_iss_parameter_supported") else "optional"


def _grant(realm: Realm, grant_type: str, **form: str) -> Flow[Issued]:
    reply = yield from realm.call_as_client(TOKEN_ENDPOINT, {"grant_type": grant_type, **form})
    _raise_if_refused(realm, reply)
    return realm.read(reply, _read)


def _raise_if_refused(realm: Realm, reply: Reply) -> None:
    """Raise `InvalidTokenError` for any OAuth error that is not about our client. Waiting would not help.

    Besides `invalid_grant`, Keycloak has `invalid_scope` for a missing consent, and `not_allowed` for an
    offline token without the role.
    """
    raise_unless_issued(realm, reply)
    if reply.status == 400 and error_code(reply):
        raise realm.refusal(reply, InvalidTokenError)


def _read(document: Any) -> Issued:
    tokens, lifespan = wire.read_tokens(document), document.get("refresh_expires_in")
    return Issued(tokens, lifespan if isinstance(lifespan, int) else 0, wire.text(document, "id_token"))
