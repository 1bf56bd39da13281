"""Reads a realm export in the order of Keycloak's import. The order decides what exists for a later step."""

from collections.abc import Callable, Iterable

from ...engine.document import Node
from . import roles, stock
from .client_scopes import add_stock_scopes, read_client_scopes
from .clients import (
    add_service_account,
    add_stock_client,
    allow_protection,
    client_entries,
    is_resource_server,
    read_client,
)
from .migration import migrate
from .model import Client, Realm
from .partial import add_placeholders
from .users import read_groups, read_user


def read_realm(
    export: Node, more_users: Iterable[Node], read_server: Callable[[Realm, Client, Node], None]
) -> Realm:
    """Read a realm, with further lists of users. `read_server` gets each resource server's settings."""
    realm, entries = _read_options(export), client_entries(export)
    roles.add_default_role(realm, export)
    _add_stock_clients(realm, {node["clientId"].text(): node for node in entries})
    roles.add_offline_access(realm, export)
    add_stock_scopes(realm, export)

    read_client_scopes(realm, export)
    stock_ids = list(realm.clients)
    clients = [(read_client(realm, node), node) for node in entries]
    for client_id in stock_ids:  # The export's own clients come first in lists.
        realm.clients[client_id] = realm.clients.pop(client_id)
    roles.read_roles(realm, export)
    roles.read_old_default_roles(realm, export, clients)
    roles.read_scope_mappings(realm, export)
    read_groups(realm, export)
    for listed in (export["users"], *more_users):
        for node in listed.items():
            read_user(realm, node)

    with_new_account = {client for client, node in clients if add_service_account(realm, client, node)}
    add_placeholders(realm, export)
    realm.late_accounts = {client.service_account for client in with_new_account}
    for client, node in clients:
        if is_resource_server(node):
            if client in with_new_account:
                allow_protection(realm, client)
            read_server(realm, client, node["authorizationSettings"])
    realm.late_accounts = set()

    roles.complete_admin_roles(realm)
    if "admin-cli" not in realm.clients:
        add_stock_client(realm, "admin-cli")
    realm.ensure_role("delete-account", realm.clients["account"])
    roles.add_stock_default(realm, stock.UMA_AUTHORIZATION)
    if export["keycloakVersion"].present:
        migrate(realm, export["keycloakVersion"].text())
    return realm


def _read_options(export: Node) -> Realm:
    if not export["enabled"].present:
        export.note('it has no "enabled", so Keycloak imports it switched off; add "enabled": true')
    return Realm(
        name=export["realm"].name(),
        enabled=export["enabled"].flag(True),
        token_lifespan=export["accessTokenLifespan"].number(300),
        session_idle=export["ssoSessionIdleTimeout"].number(1800),
        session_lifespan=export["ssoSessionMaxLifespan"].number(36000),
        code_lifespan=export["accessCodeLifespan"].number(60),
        revokes_refresh_tokens=export["revokeRefreshToken"].flag(),
        refresh_token_max_reuse=export["refreshTokenMaxReuse"].number(0),
        declares_roles=export["roles"].present,
        login_with_email=export["loginWithEmailAllowed"].flag(True),
        verifies_email=export["verifyEmail"].flag() and _has_action(export, "VERIFY_EMAIL"),
        allows_duplicate_emails=export["duplicateEmailsAllowed"].flag(),
    )


def _has_action(export: Node, alias: str) -> bool:
    actions = export["requiredActions"]
    return not actions.present or any(
        each["alias"].text() == alias and each["enabled"].flag() for each in actions.items()
    )


def _add_stock_clients(realm: Realm, declared: dict[str, Node]) -> None:
    """Make those of Keycloak's own clients that the export lacks."""
    left_out = set(declared)
    if "account" in declared:
        left_out.add("account-console")
    elif "account-console" in declared:
        declared["account-console"].warn_of_refusal(
            "this client is listed without 'account'; list both or neither"
        )
    if "realm-management" in declared:  # Then it is made last, and so gets the export's default scopes.
        left_out.add("admin-cli")
    for client_id in stock.CLIENTS:
        if client_id not in left_out:
            add_stock_client(realm, client_id)
    if "account" not in declared:
        account = realm.clients["account"].roles
        realm.default_roles[0].composites += [account["view-profile"], account["manage-account"]]
