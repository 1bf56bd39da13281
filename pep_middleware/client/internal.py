"""What the enforcer needs of the client. Not part of the public API."""

from typing import TypeVar

from ..keycloak.realm import Realm


class BaseClient:
    """The state that the sync and the async client have in common."""

    def __init__(self, realm: Realm) -> None:
        self._realm = realm

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._realm.client_id!r} at {self._realm.url}>"


Client = TypeVar("Client", bound=BaseClient)


def client_for(realm: Realm, client_class: type[Client]) -> Client:
    """Make a client on an enforcer's connections, so that the enforcer sees the client's changes."""
    client = client_class.__new__(client_class)
    BaseClient.__init__(client, realm)
    return client
