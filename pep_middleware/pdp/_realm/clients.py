"""Reads the clients of an export, and makes their service accounts."""

import re

from ...engine.document import Node
from . import stock
from .client_scopes import give_listed_scopes, read_mappers
from .model import OPENID_CONNECT, Client, Realm, User, new_id, stable_id

_OTHER_PROTOCOLS = ("saml", "docker-v2", "oid4vc")


def client_entries(export: Node) -> list[Node]:
    """Return the export's clients, with those under Keycloak 1's two keys in today's form."""
    entries = [
        node if node["clientId"].present else node.holding({**node.members(), "clientId": node["id"].value})
        for node in export["clients"].items()
    ]
    third_party = {"consentRequired": True, "fullScopeAllowed": False}
    for key, implied in (("applications", {}), ("oauthClients", third_party)):
        for node in export[key].items():
            entries.append(node.holding({**node.members(), **implied, "clientId": node["name"].name()}))
            if node["claims"].present and not node["protocolMappers"].present:
                node["claims"].warn(
                    "the mappers that Keycloak makes of this are not modelled, so tokens lack their claims; "
                    "list them under protocolMappers"
                )
    return entries


def read_client(realm: Realm, node: Node) -> Client:
    client_id = node["clientId"].name()
    if client_id in realm.clients:
        node["clientId"].fault(f"the client {client_id!r} is defined twice")
    confidential = is_resource_server(node)
    grants_only = node["directGrantsOnly"]  # Before Keycloak 1.7. It outranks both newer switches.
    standard_flow = not grants_only.flag(not node["standardFlowEnabled"].flag(True))
    protocol = node["protocol"].text() or OPENID_CONNECT
    is_openid = protocol not in _OTHER_PROTOCOLS
    if is_openid and protocol != OPENID_CONNECT:
        node["protocol"].warn_of_refusal(f"the protocol {protocol!r} is unknown; write {OPENID_CONNECT!r}")
    if node["id"].text() in realm.clients_by_id and client_id not in realm.clients:
        node["id"].warn_of_refusal("another client has this id")
    client = Client(
        id=node["id"].text() or stable_id(realm.name, "client", client_id),
        client_id=client_id,
        enabled=node["enabled"].flag(True),
        is_openid=is_openid,
        public=node["publicClient"].flag() and not confidential,
        bearer_only=node["bearerOnly"].flag() and not confidential,
        secret=_secret(node),
        authenticator=node["clientAuthenticatorType"].text("client-secret"),
        direct_grants=grants_only.flag(node["directAccessGrantsEnabled"].flag()) and is_openid,
        standard_flow=standard_flow and is_openid,
        needs_consent=node["consentRequired"].flag(),
        full_scope=node["fullScopeAllowed"].flag(not node["consentRequired"].flag()),
        token_lifespan=_token_lifespan(realm, node["attributes"]["access.token.lifespan"]),
        attributes={key: value.text() for key, value in node["attributes"].entries()},
        root_url=node["rootUrl"].text(),
        redirect_uris=[uri for uri in node["redirectUris"].texts() if uri.strip()],
        web_origins=_web_origins(node),
        mappers=read_mappers(node),
    )
    if is_openid:
        give_listed_scopes(realm, client, node)
    if any(scope.name == stock.OFFLINE_ACCESS for scope in client.default_scopes):
        effect = "a user without that role cannot sign in there, though `token` gives them a token"
        node.warn(f"offline_access is a default scope of {client_id!r}, so {effect}", is_advice=True)
    realm.clients[client_id] = realm.clients_by_id[client.id] = client
    return client


def add_stock_client(realm: Realm, client_id: str) -> None:
    client = read_client(realm, Node({"clientId": client_id, **stock.CLIENTS[client_id]}))
    for name, included in stock.CLIENT_ROLES.get(client_id, {}).items():
        realm.ensure_role(name, client).composites += [realm.ensure_role(each, client) for each in included]


def find_client(realm: Realm, client_id: str, place: Node) -> Client | None:
    """Return the client that `place` refers to, or else note a fault there."""
    if client_id not in realm.clients:
        place.not_found("client", client_id, realm.clients)
    return realm.clients.get(client_id)


def is_resource_server(node: Node) -> bool:
    """Return whether a client is a resource server. Settings make it one, whatever the switch says."""
    is_on = node["authorizationServicesEnabled"].flag() or node["authorizationSettings"].present
    return is_on and node["clientId"].text() not in stock.ADMIN_CLIENTS


def add_service_account(realm: Realm, client: Client, node: Node) -> bool:
    """Make the account that the export leaves out, and return whether it did. One that is off is unlinked."""
    if not (node["serviceAccountsEnabled"].flag() or is_resource_server(node)):
        client.service_account = None
        return False
    if client.service_account is not None:
        return False
    username = f"service-account-{client.client_id}".lower()
    if username in realm.users:
        node.fault(
            f"the user {username!r} has the name of its service account; give it a serviceAccountClientId"
        )
    client.service_account = User(
        stable_id(realm.name, "user", username),
        username,
        attributes={"username": [username]},
        roles=list(realm.default_roles),
        groups=list(realm.default_groups),
    )
    realm.add_user(client.service_account)
    if scope := realm.client_scopes.get("service_account"):
        client.optional_scopes = [each for each in client.optional_scopes if each is not scope]
        client.add_scope(scope, is_default=True)
    return True


def allow_protection(realm: Realm, client: Client) -> None:
    """Give a resource server's new service account the role that the Protection API asks for."""
    assert client.service_account is not None
    client.service_account.roles.append(realm.ensure_role(stock.UMA_PROTECTION, client))


def _token_lifespan(realm: Realm, node: Node) -> int:
    text = node.text().strip()
    if re.fullmatch(r"[+-]?\d{1,10}", text):
        return realm.session_lifespan if int(text) == -1 else int(text)
    if text:
        node.tolerate("the value must be a whole number", "Keycloak takes the realm's lifespan")
    return realm.token_lifespan


def _secret(node: Node) -> str | None:
    if node["publicClient"].flag() and is_resource_server(node):
        effect = "Keycloak makes it confidential with no secret, and it cannot authenticate"
        node["publicClient"].warn(f"a resource server cannot be public, so {effect}; set it to false")
        return new_id()
    secret = node["secret"].text()
    if node["secret"].present and not secret.strip():
        needs_none = node["publicClient"].flag() or (
            node["bearerOnly"].flag() and not is_resource_server(node)
        )
        if not needs_none and node["clientAuthenticatorType"].text() in ("", "client-secret"):
            node["secret"].warn("the secret is empty, so the client cannot authenticate", is_advice=True)
        return new_id()
    return secret if secret.strip("*") else None


def _web_origins(node: Node) -> list[str]:
    origins = node["webOrigins"].texts() if node["webOrigins"].present else ["+"]
    if "+" in origins:
        origins.remove("+")
        # Only a `+` that is written out reaches the addresses that are relative to the root.
        root = node["rootUrl"].text() if node["webOrigins"].present else ""
        for uri in (root + uri if uri.startswith("/") else uri for uri in node["redirectUris"].texts()):
            if uri.startswith(("http://", "https://")):
                origins.append("/".join(uri.split("/")[:3]))
    return sorted({origin for origin in origins if origin.strip()})
