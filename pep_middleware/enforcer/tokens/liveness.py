"""Asking Keycloak whether a token is still alive, by the call that writes least to its events and log."""

from ...keycloak.errors import InvalidTokenError, KeycloakError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import entitlements, introspect, is_unknown_name_error, user_info_status
from ...runtime.flows import Flow
from .token import Token, grant_code, has_openid_scope

# Keycloak checks the token before it finds that there is no such resource, and evaluates nothing.
_NO_RESOURCE = "pep-middleware-token-check"
_MAX_INTROSPECTED_LENGTH = 4000  # Some releases drop a longer parameter.


def confirm(realm: Realm, token: Token) -> Flow[None]:
    """Raises `InvalidTokenError` unless the server calls the token active, as `INTROSPECT` demands."""
    if not token.is_addressed_to_us:  # Introspection would call it inactive.
        yield from _by_uma_grant(realm, token)
    elif not (yield from introspect(realm, token.raw)).active:
        raise InvalidTokenError("the token is no longer active")


def recheck(realm: Realm, token: Token, *, tests_own_client: bool) -> Flow[None]:
    """Raises `InvalidTokenError` for a dead token, and another `KeycloakError` if that cannot be told.

    Introspection and UserInfo write nothing for a live token, but their refusals have many causes. So those
    go on to the UMA grant. With `tests_own_client`, one call needs our credentials.
    """
    claims = token.copy_claims()
    # On older servers, only the UMA grant obeys the realm's not-before.
    if grant_code(claims) is not None and len(token.raw) <= _MAX_INTROSPECTED_LENGTH:
        try:
            if (token.is_addressed_to_us or tests_own_client) and (
                yield from introspect(realm, token.raw)
            ).active:
                return
            if has_openid_scope(claims) and (yield from user_info_status(realm, token.raw)) == 200:
                return
        except KeycloakError as error:
            if error.status is None:  # There was no answer, so another call would only wait too.
                raise
    yield from _by_uma_grant(realm, token)


def _by_uma_grant(realm: Realm, token: Token) -> Flow[None]:
    try:
        yield from entitlements(realm, token.raw, [_NO_RESOURCE])
    except KeycloakError as error:
        if not is_unknown_name_error(error):
            raise
