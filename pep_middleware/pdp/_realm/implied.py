"""Makes the users, roles, groups and clients that something names but cannot define."""

from ...engine.document import Node
from .clients import read_client
from .loading import read_user
from .model import Client, ClientScope, Group, Realm, Role


def ensure_client(realm: Realm, client_id: str) -> Client:
    return realm.find_client(client_id) or read_client(realm, Node({"clientId": client_id}))


def ensure_role(realm: Realm, reference: str) -> Role:
    client_id, slash, name = reference.partition("/")
    if role := realm.find_role(reference):
        return role
    return realm.ensure_role(name, ensure_client(realm, client_id)) if slash else realm.ensure_role(reference)


def ensure_group(realm: Realm, path: str) -> Group:
    first, *rest = path.strip("/").split("/")
    group = realm.ensure_group(first, None)
    for name in rest:
        group = realm.ensure_group(name, group)
    return group


def add_referenced_entities(realm: Realm, settings: Node) -> None:
    """Exported settings refer to a directory that they do not carry."""
    for resource in settings["resources"].items():
        owner = _reference(resource["owner"], "name")
        if owner and not realm.find_client(owner):
            _ensure_user(realm, owner)
    for policy in settings["policies"].items():
        config = policy["config"]
        match policy["type"].text():
            case "user":
                for item in config["users"].embedded():
                    _ensure_user(realm, item.text())
            case "client":
                for item in config["clients"].embedded():
                    ensure_client(realm, item.text())
            case "role":
                for item in config["roles"].embedded():
                    ensure_role(realm, _reference(item, "id"))
            case "group":
                for item in config["groups"].embedded():
                    ensure_group(realm, _reference(item, "path"))
            case "client-scope":
                for item in config["clientScopes"].embedded():
                    _ensure_client_scope(realm, _reference(item, "id"))


def _reference(item: Node, key: str) -> str:
    return item.text() if isinstance(item.value, str) else item[key].text()


def _ensure_user(realm: Realm, username: str) -> None:
    if not realm.find_user(username):
        read_user(realm, Node({"username": username, "enabled": True}))


def _ensure_client_scope(realm: Realm, name: str) -> None:
    if name not in realm.client_scopes:
        scope = realm.client_scopes[name] = ClientScope(name)
        realm.optional_scopes.append(scope)
        for client in realm.clients.values():
            client.optional_scopes.append(scope)
