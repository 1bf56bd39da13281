"""Placeholders for the users whom the admin console's partial export names, and leaves out."""

from collections.abc import Iterator

from ...engine.document import Node
from .clients import client_entries
from .model import Realm, User, stable_id


def add_placeholders(realm: Realm, export: Node) -> None:
    """Add a placeholder for each user whom a partial export names.

    In a file that has users, or that Keycloak did not write, an unknown name stays a fault.
    """
    accounts = {client.service_account for client in realm.clients.values()}
    if not export["keycloakVersion"].present or not accounts.issuperset(realm.users.values()):
        return
    # A node of its own, since the reader of the settings reports their faults.
    for name in _named_users(Node(export.value)):
        if name and not realm.find_user(name):
            user = User(stable_id(realm.name, "user", name.lower()), name.lower(), is_placeholder=True)
            realm.placeholders[user.username] = realm.users_by_id[user.id] = user


def _named_users(export: Node) -> Iterator[str]:
    for client in client_entries(export):
        settings = client["authorizationSettings"]
        for resource in settings["resources"].items():
            owner = resource["owner"]["name"].text()
            if owner != client["clientId"].text():
                yield owner
        for policy in settings["policies"].items():
            if policy["type"].text() == "user":
                yield from (item.text() for item in policy["config"]["users"].embedded())
