"""Finds users, clients and resource servers by name, with errors that name the fix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ..engine.document import no_such
from ..engine.request import Attributes
from ._authz.server import Server
from ._errors import PDPError
from ._oidc.issuer import Bearer
from ._oidc.login import Login, check_scope
from ._realm import stock
from ._realm.model import Client, Role, User
from ._state import State


def find_user(state: State, username: str) -> User:
    user = state.realm.find_user(username)
    if user is None:
        raise PDPError(no_such("user", username, state.realm.users))
    return user


def find_server(state: State, client_id: str | None) -> Server:
    if client_id is not None:
        if client_id not in state.servers:
            raise PDPError(no_such("resource server", client_id, state.servers))
        return state.servers[client_id]
    if not state.servers:
        raise PDPError("the realm has no resource server: no client has authorizationServicesEnabled")
    if len(state.servers) > 1:
        raise PDPError(f"the realm has several resource servers; name one of {', '.join(state.servers)}")
    return next(iter(state.servers.values()))


def sign_in(
    state: State, username: str, client_id: str | None, scope: str | None, *, keep_session: bool
) -> Bearer:
    user = find_enabled_user(state, username)
    return bearer_of(state, user, find_client(state, client_id, user), scope or "", keep_session=keep_session)


def find_enabled_user(state: State, username: str) -> User:
    user = find_user(state, username)
    if not user.enabled:
        raise PDPError(f'the user {username!r} is disabled; as in Keycloak, a user needs "enabled": true')
    return user


def find_client(state: State, client_id: str | None, user: User) -> Client:
    if client_id is not None and client_id not in state.realm.clients:
        raise PDPError(no_such("client", client_id, state.realm.clients))
    client = _usual_client(state, user) if client_id is None else state.realm.clients[client_id]
    if not client.enabled:
        raise PDPError(f"the client {client.client_id!r} is disabled")
    if not client.is_openid:
        raise PDPError(f"the client {client.client_id!r} gets no tokens: its protocol is not OpenID Connect")
    return client


def bearer_of(
    state: State, user: User, client: Client, scope: str, *, keep_session: bool, roles: Iterable[Role] = ()
) -> Bearer:
    """Return the holder of a new access token. `roles` are added to the token, and not to the user."""
    check_scope(client, scope or None)
    session = None
    if keep_session and user is not client.service_account:
        session = state.issuer.start_session(user, client, scope)
    login = replace(Login.of(user, client, scope), by_client_credentials=user is client.service_account)
    return Bearer(state.issuer.access_claims(login.with_roles(roles), session), user, client, session)


def _usual_client(state: State, user: User) -> Client:
    """Return the default client for a user.

    That is a service account's own client, else the first that takes passwords, else the first that signs in.
    """

    def rank(client: Client) -> tuple[bool, ...]:
        is_stock = client.client_id in (*stock.CLIENTS, *stock.ADMIN_CLIENTS)
        unusable = client.bearer_only or not (client.enabled and client.is_openid)
        return (
            client.service_account is not user,
            unusable,
            is_stock,
            not client.direct_grants,
            not client.standard_flow,
        )

    return min(state.realm.clients.values(), key=rank)


def pushed_claims(claims: Mapping[str, str | Sequence[str]]) -> Attributes:
    pushed = {}
    for name, value in claims.items():
        values = list(value) if isinstance(value, list | tuple) else [value]
        pushed[name] = [item for item in values if isinstance(item, str)]
        if len(pushed[name]) < len(values):
            raise PDPError(f"the claim {name!r} must be a string or a list of strings")
    return pushed
