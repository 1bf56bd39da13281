"""Reads the directory of a realm export, with the defaults that Keycloak's import applies."""

from ...engine.document import Node
from . import stock
from .clients import (
    migrate_client_scopes,
    read_client,
    read_client_scopes,
    set_up_service_account,
)
from .model import Client, Group, Realm, Role, User, stable_id
from .partial import add_placeholders


def read_realm(export: Node) -> Realm:
    realm = Realm(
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
    )
    read_client_scopes(realm, export)
    clients = [(read_client(realm, node), node) for node in export["clients"].items()]
    _add_stock_clients(realm)
    migrate_client_scopes(realm, export)
    _read_roles(realm, export)
    _read_scope_mappings(realm, export)
    for node in export["groups"].items():
        _read_group(realm, node, None)
    realm.default_groups = _groups(realm, export["defaultGroups"])
    for node in export["users"].items():
        read_user(realm, node)
    for client, node in clients:
        set_up_service_account(realm, client, node)
    add_placeholders(realm, export)
    return realm


def read_user(realm: Realm, node: Node) -> User:
    username = node["username"].name().lower()
    if username in realm.users:
        node["username"].fault(f"the user {username!r} is defined twice")
    profile = {
        "username": username,
        "email": node["email"].text().lower(),
        "firstName": node["firstName"].text(),
        "lastName": node["lastName"].text(),
    }
    user = User(
        id=node["id"].text() or stable_id(realm.name, "user", username),
        username=username,
        enabled=node["enabled"].flag(),
        email_verified=node["emailVerified"].flag(),
        attributes=node["attributes"].attributes() | {key: [text] for key, text in profile.items() if text},
        roles=_granted_roles(realm, node),
        groups=_groups(realm, node["groups"]),
        has_required_actions=bool(node["requiredActions"].items()),
    )
    if user.id in realm.users_by_id and realm.find_user(username) is None:
        node["id"].fault("another user has this id")
    for credential in node["credentials"].items():
        if credential["type"].text("password") == "password":
            user.password = {key: credential[key].text() for key in ("value", "secretData", "credentialData")}
            user.has_required_actions |= credential["temporary"].flag()
    link = node["serviceAccountClientId"]
    if link.present and (client := _client(realm, link.text(), link)):
        client.service_account = user
    realm.add_user(user)
    return user


def _add_stock_clients(realm: Realm) -> None:
    for client_id, settings in stock.CLIENTS.items():
        if client_id not in realm.clients:
            client = read_client(realm, Node({"clientId": client_id, **settings}))
            for name, included in stock.CLIENT_ROLES.get(client_id, {}).items():
                realm.ensure_role(name, client).composites += [realm.ensure_role(n, client) for n in included]


def _read_roles(realm: Realm, export: Node) -> None:
    everyone = [realm.ensure_role("offline_access"), realm.ensure_role("uma_authorization")]
    default = realm.ensure_role(export["defaultRole"]["name"].text(f"default-roles-{realm.name.lower()}"))
    realm.default_roles = [default]
    declared = [(realm.ensure_role(node["name"].name()), node) for node in export["roles"]["realm"].items()]
    for client_id, nodes in export["roles"]["client"].entries():
        if client := _client(realm, client_id, nodes):
            declared += [(realm.ensure_role(node["name"].name(), client), node) for node in nodes.items()]
    for role, node in declared:
        if node["id"].present:
            realm.roles_by_id[node["id"].text()] = role
        role.composites += _declared_roles(realm, node["composites"]["realm"], None)
        for client_id, names in node["composites"]["client"].entries():
            if client := _client(realm, client_id, names):
                role.composites += _declared_roles(realm, names, client)
    if all(role is not default for role, _ in declared):
        account = realm.clients["account"].roles
        default.composites += everyone
        default.composites += [
            account[name] for name in ("view-profile", "manage-account") if name in account
        ]
    default.composites += map(realm.ensure_role, export["defaultRoles"].texts())


def _declared_roles(realm: Realm, names: Node, client: Client | None) -> list[Role]:
    known = client.roles if client else realm.roles
    for name in names.items():
        if name.text() not in known:
            name.not_found("role", name.text(), known)
    return [known[name] for name in names.texts() if name in known]


def _granted_roles(realm: Realm, holder: Node) -> list[Role]:
    """Return the roles of a user or a group. As in Keycloak, a role that does not exist is created."""
    roles = [realm.ensure_role(name) for name in holder["realmRoles"].texts()]
    for client_id, names in holder["clientRoles"].entries():
        if client := _client(realm, client_id, names):
            roles += [realm.ensure_role(name, client) for name in names.texts()]
    return roles


def _read_scope_mappings(realm: Realm, export: Node) -> None:
    mappings: list[tuple[Client | None, Node]] = [(None, node) for node in export["scopeMappings"].items()]
    for client_id, nodes in export["clientScopeMappings"].entries():
        if owner := _client(realm, client_id, nodes):
            mappings += [(owner, node) for node in nodes.items()]
    declared = {node["name"].text() for node in export["clientScopes"].items()}
    for owner, node in mappings:
        roles = [realm.ensure_role(name, owner) for name in node["roles"].texts()]
        if node["client"].present:
            if client := _client(realm, node["client"].text(), node["client"]):
                client.scope_roles += roles
        elif (name := node["clientScope"].name()) in realm.client_scopes:
            realm.client_scopes[name].roles += roles
        elif name not in declared:
            node["clientScope"].not_found("client scope", name, realm.client_scopes)


def _read_group(realm: Realm, node: Node, parent: Group | None) -> None:
    group = realm.ensure_group(node["name"].name(), parent)
    group.roles += _granted_roles(realm, node)
    group.attributes |= node["attributes"].attributes()
    if node["id"].present:
        realm.groups_by_id[node["id"].text()] = group
    for child in node["subGroups"].items():
        _read_group(realm, child, group)


def _groups(realm: Realm, paths: Node) -> list[Group]:
    groups = []
    for path in paths.items():
        if group := realm.find_group(path.text()):
            groups.append(group)
        else:
            path.not_found("group", path.text(), realm.groups)
    return groups


def _client(realm: Realm, client_id: str, place: Node) -> Client | None:
    if client_id not in realm.clients:
        place.not_found("client", client_id, realm.clients)
    return realm.clients.get(client_id)
