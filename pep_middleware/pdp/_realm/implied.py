"""Creates the users, roles, groups and clients that settings or `add_user` name, and the realm lacks."""

from ...engine.document import Node
from ...engine.policies import read_policy
from ...engine.policies.directory import Entity
from .clients import read_client
from .model import Client, ClientScope, Group, Realm, Role
from .users import read_user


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
    """Create the users, roles, groups, clients and client scopes that exported settings refer to."""
    directory = _CreatingDirectory(realm)
    for resource in settings["resources"].items():
        owner = resource["owner"] if isinstance(resource["owner"].value, str) else resource["owner"]["name"]
        if owner.text() and not realm.find_client(owner.text()):
            directory.resolve("user", owner.text())
    # A node of its own, since the reader of the settings reports their faults.
    for policy in Node(settings.value)["policies"].items():
        for entry in policy["config"]["groups"].embedded() if policy["type"].text() == "group" else ():
            if entry["id"].present and entry["path"].text():  # The id outranks the path, so it must be found.
                realm.groups_by_id.setdefault(entry["id"].text(), ensure_group(realm, entry["path"].text()))
        read_policy(policy, directory)


class _CreatingDirectory:
    """A `Directory` that creates whatever a policy names."""

    def __init__(self, realm: Realm) -> None:
        self._realm = realm

    def resolve(self, kind: str, reference: str) -> Entity | None:
        realm = self._realm
        if kind == "user" and not realm.find_user(reference):
            read_user(realm, Node({"username": reference, "enabled": True}))
        elif kind == "client scope" and reference not in realm.client_scopes:
            scope = realm.client_scopes[reference] = ClientScope(reference)
            realm.optional_scopes.append(scope)
            for client in realm.clients.values():
                client.optional_scopes.append(scope)
        elif ensure := {"client": ensure_client, "role": ensure_role, "group": ensure_group}.get(kind):
            ensure(realm, reference)
        return realm.resolve(kind, reference)

    def names(self, kind: str) -> list[str]:
        return []
