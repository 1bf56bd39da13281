"""Reads the clients and client scopes of an export."""

from ...engine.document import Node
from . import stock
from .model import Client, ClientScope, Mapper, Realm, User, stable_id

_SCOPES_SINCE_VERSION = {"acr": 18, "basic": 25}


def read_client_scopes(realm: Realm, export: Node) -> None:
    default = export["defaultDefaultClientScopes"].texts()
    optional = export["defaultOptionalClientScopes"].texts()
    if not export["clientScopes"].present or export["attributes"]["CreateDefaultClientScopes"].flag():
        realm.client_scopes.update(stock.client_scopes())
        default, optional = [*stock.DEFAULT_SCOPES, *default], [*stock.OPTIONAL_SCOPES, *optional]
    for node in export["clientScopes"].items():
        if node["protocol"].text("openid-connect") == "openid-connect":
            listed = node["attributes"]["include.in.token.scope"].flag(True)
            scope = ClientScope(node["name"].name().replace(" ", "_"), listed, _mappers(node))
            realm.client_scopes[scope.name] = realm.client_scopes_by_id[node["id"].text(scope.name)] = scope
    if "offline_access" not in realm.client_scopes:
        offline = ClientScope("offline_access", roles=[realm.ensure_role("offline_access")])
        realm.client_scopes[offline.name] = offline
        optional.append(offline.name)
    realm.default_scopes, realm.optional_scopes = _scopes(realm, default), _scopes(realm, optional)


def migrate_client_scopes(realm: Realm, export: Node) -> None:
    """Give an older export the client scopes for `sub` and `acr`, which once needed no mapper."""
    major = export["keycloakVersion"].text().partition(".")[0]
    for name, since in _SCOPES_SINCE_VERSION.items():
        if major.isdecimal() and int(major[:4]) < since and name not in realm.client_scopes:
            scope = realm.client_scopes[name] = stock.client_scopes()[name]
            realm.default_scopes.append(scope)
            for client in realm.clients.values():
                client.default_scopes.append(scope)


def read_client(realm: Realm, node: Node) -> Client:
    client_id = node["clientId"].name()
    if client_id in realm.clients:
        node["clientId"].fault(f"the client {client_id!r} is defined twice")
    secret = node["secret"].text()
    confidential = is_resource_server(node)
    lifespan = node["attributes"]["access.token.lifespan"].number(realm.token_lifespan)
    client = Client(
        id=node["id"].text() or stable_id(realm.name, "client", client_id),
        client_id=client_id,
        enabled=node["enabled"].flag(True),
        public=node["publicClient"].flag() and not confidential,
        bearer_only=node["bearerOnly"].flag() and not confidential,
        secret=secret if secret.strip("*") else None,
        authenticator=node["clientAuthenticatorType"].text("client-secret"),
        direct_grants=node["directAccessGrantsEnabled"].flag(),
        standard_flow=node["standardFlowEnabled"].flag(True) and node["protocol"].text() != "saml",
        full_scope=node["fullScopeAllowed"].flag(not node["consentRequired"].flag()),
        token_lifespan=realm.session_lifespan if lifespan == -1 else lifespan,
        attributes={key: value.text() for key, value in node["attributes"].entries()},
        root_url=node["rootUrl"].text(),
        redirect_uris=node["redirectUris"].texts(),
        web_origins=_web_origins(node),
        default_scopes=list(realm.default_scopes),
        optional_scopes=list(realm.optional_scopes),
        mappers=_mappers(node),
    )
    if node["defaultClientScopes"].present or node["optionalClientScopes"].present:
        client.default_scopes = _scopes(realm, node["defaultClientScopes"].texts())
        client.optional_scopes = _scopes(realm, node["optionalClientScopes"].texts())
    realm.clients[client_id] = realm.clients_by_id[client.id] = client
    return client


def is_resource_server(node: Node) -> bool:
    return node["authorizationServicesEnabled"].flag() and node["clientId"].text() not in stock.ADMIN_CLIENTS


def set_up_service_account(realm: Realm, client: Client, node: Node) -> None:
    """Make the account that the export leaves out, or unlink one that is switched off."""
    if not (node["serviceAccountsEnabled"].flag() or is_resource_server(node)):
        client.service_account = None
    elif client.service_account is None:
        username = f"service-account-{client.client_id}".lower()
        client.service_account = account = User(
            stable_id(realm.name, "user", username),
            username,
            attributes={"username": [username]},
            roles=list(realm.default_roles),
            groups=list(realm.default_groups),
        )
        realm.add_user(account)
        client.default_scopes += _scopes(realm, ["service_account"])
        if is_resource_server(node):
            account.roles.append(realm.ensure_role("uma_protection", client))


def _scopes(realm: Realm, names: list[str]) -> list[ClientScope]:
    # Exports list SAML scopes here too, and Keycloak passes over names that it does not know.
    return [realm.client_scopes[name] for name in dict.fromkeys(names) if name in realm.client_scopes]


def _mappers(owner: Node) -> list[Mapper]:
    return [
        Mapper(
            node["protocolMapper"].text(),
            {key: value.text() for key, value in node["config"].entries()},
            node["name"].text(),
        )
        for node in owner["protocolMappers"].items()
        if node["protocol"].text("openid-connect") == "openid-connect"
    ]


def _web_origins(node: Node) -> list[str]:
    origins = node["webOrigins"].texts() if node["webOrigins"].present else ["+"]
    if "+" in origins:
        origins.remove("+")
        # Only a `+` that is written out reaches the addresses that are relative to the root.
        root = node["rootUrl"].text() if node["webOrigins"].present else ""
        for uri in (root + uri if uri.startswith("/") else uri for uri in node["redirectUris"].texts()):
            if uri.startswith(("http://", "https://")):
                origins.append("/".join(uri.split("/")[:3]))
    return sorted(set(origins))
