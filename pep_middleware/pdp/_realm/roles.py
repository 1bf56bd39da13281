"""Reads the roles of an export. What the default role holds depends on which roles the export declares."""

from itertools import count

from ...engine.document import Node, with_effect
from . import stock
from .client_scopes import scope_name
from .clients import find_client
from .model import Client, ClientScope, Realm, Role


def add_default_role(realm: Realm, export: Node) -> None:
    given = export["defaultRole"]
    if given.present:
        role = _define(realm, given, None)
        if given["composites"].present:
            given["composites"].warn("Keycloak ignores these; give them to the same role under roles.realm")
    else:
        # Keycloak takes a declared role of the usual name for another role, and numbers its own.
        usual, taken = f"default-roles-{realm.name.lower()}", _declared_names(export)
        names = (f"{usual}-{number}" if number else usual for number in count())
        role = realm.ensure_role(next(name for name in names if name not in taken))
    realm.default_roles = [role]


def add_stock_default(realm: Realm, name: str) -> Role:
    """Make one of Keycloak's own realm roles. It becomes a default only if it did not exist."""
    if name not in realm.roles:
        realm.default_roles[0].composites.append(realm.ensure_role(name))
    return realm.roles[name]


def add_offline_access(realm: Realm, export: Node) -> None:
    """Make the role and the client scope `offline_access`, unless the export declares both."""
    name = stock.OFFLINE_ACCESS
    has_scope = any(node["name"].text() == name for node in export["clientScopes"].items())
    if not (has_scope and name in _declared_names(export)):
        role = add_stock_default(realm, name)
        if not has_scope:
            realm.client_scopes[name] = ClientScope(name, roles=[role])
            realm.optional_scopes.append(realm.client_scopes[name])


def read_roles(realm: Realm, export: Node) -> None:
    declared = []
    default, offline = realm.default_roles[0], realm.roles.get(stock.OFFLINE_ACCESS)
    for node in export["roles"]["realm"].items():
        name = node["name"].text()
        if offline and name == offline.name:  # Keycloak has made its own, and skips this entry.
            if node["composites"].members():
                node["composites"].warn(
                    "Keycloak ignores these, as the export has no client scope of this name"
                )
        else:
            declared.append((default if name == default.name else _define(realm, node, None), node))
    for client_id, nodes in export["roles"].first_of("client", "application").entries():
        if client := find_client(realm, client_id, nodes):
            declared += [(_define(realm, node, client), node) for node in nodes.items()]
    for role, node in declared:
        role.composites += _existing(realm.roles, node["composites"]["realm"])
        for client_id, names in node["composites"].first_of("client", "application").entries():
            if client := find_client(realm, client_id, names):
                role.composites += _existing(client.roles, names)


def read_old_default_roles(realm: Realm, export: Node, clients: list[tuple[Client, Node]]) -> None:
    """Read the lists that the realm and each client had before Keycloak 13."""
    for client, node in [(None, export), *clients]:
        if not export["defaultRole"].present:
            realm.default_roles[0].composites += _ensured(realm, node["defaultRoles"], client)
        elif node["defaultRoles"].items():
            node["defaultRoles"].warn("Keycloak ignores this list, as the realm has a defaultRole")


def read_scope_mappings(realm: Realm, export: Node) -> None:
    mappings: list[tuple[Client | None, Node]] = [(None, node) for node in export["scopeMappings"].items()]
    for client_id, nodes in export.first_of("clientScopeMappings", "applicationScopeMappings").entries():
        if owner := find_client(realm, client_id, nodes):
            mappings += [(owner, node) for node in nodes.items()]
    for owner, node in mappings:
        roles, target = _ensured(realm, node["roles"], owner), node.first_of("clientScope", "clientTemplate")
        if node["client"].present:
            if client := find_client(realm, node["client"].text(), node["client"]):
                client.scope_roles += roles
        elif (name := scope_name(target.name())) in realm.client_scopes:
            realm.client_scopes[name].roles += roles
        elif name not in realm.saml_scopes:
            target.not_found("client scope", name, realm.client_scopes)


def granted_roles(realm: Realm, holder: Node) -> list[Role]:
    """Return the roles of a user or a group."""
    roles = _ensured(realm, holder["realmRoles"], None)
    for client_id, names in holder.first_of("clientRoles", "applicationRoles").entries():
        if client := find_client(realm, client_id, names):
            roles += _ensured(realm, names, client)
    return roles


def complete_admin_roles(realm: Realm) -> None:
    """Give `realm-management` the roles that it lacks. `realm-admin` includes only those that are new."""
    client = realm.clients["realm-management"]
    admin = realm.ensure_role("realm-admin", client)
    admin.composites += [
        realm.ensure_role(name, client) for name in stock.ADMIN_ROLES if name not in client.roles
    ]
    for name, included in stock.ADMIN_ROLES.items():
        client.roles[name].composites += [client.roles[each] for each in included]


def _declared_names(export: Node) -> set[str]:
    return {node["name"].text() for node in export["roles"]["realm"].items()}


def _define(realm: Realm, node: Node, client: Client | None) -> Role:
    name = node["name"].name()
    if name in (client.roles if client else realm.roles):
        node["name"].warn_of_refusal(f"the role {name!r} exists already")
    role = realm.ensure_role(name, client)
    if node["id"].present:
        if realm.roles_by_id.get(node["id"].text(), role) is not role:
            node["id"].warn_of_refusal("another role has this id")
        realm.roles_by_id[node["id"].text()] = role
    return role


def _existing(known: dict[str, Role], names: Node) -> list[Role]:
    for name in names.items():
        if name.text() == stock.UMA_AUTHORIZATION and name.text() not in known:
            name.fault("Keycloak makes this role last, so a composite can include it only if it is declared")
        elif name.text() not in known:
            name.not_found("role", name.text(), known)
    return [known[name] for name in names.texts() if name in known]


def _ensured(realm: Realm, names: Node, client: Client | None) -> list[Role]:
    """Return the roles with these names. As in Keycloak, one that does not exist is created."""
    known, roles = client.roles if client else realm.roles, []
    for item in names.items():
        name = item.text().strip()
        if (
            name not in known
            and realm.declares_roles
            and name not in (stock.UMA_AUTHORIZATION, stock.UMA_PROTECTION)
        ):
            item.note(with_effect(item.no_such("declared role", name, known), "Keycloak makes a new one"))
        roles.append(realm.ensure_role(name, client))
    return roles
