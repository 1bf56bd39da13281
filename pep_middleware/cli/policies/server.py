"""One resource server in Keycloak's admin API."""

import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...config.credentials.client import ClientSecret
from ...config.loading import Settings, load
from ...keycloak import admin
from ...keycloak.errors import CredentialsRefusedError, KeycloakError
from ...keycloak.protection import find_resources
from ...keycloak.realm import Realm
from ...runtime.flows import run
from ..console import BadInput
from .loading import Loaded, load_settings

ADMIN_ID = "KEYCLOAK_ADMIN_CLIENT_ID"
ADMIN_SECRET = "KEYCLOAK_ADMIN_CLIENT_SECRET"

_NO_SECRET = "the app's secret is not set"
_LEAST_TIMEOUT_MILLIS = 120_000  # Keycloak is slow to export thousands of resources.


@dataclass(frozen=True)
class Snapshot:
    """A server's settings, and the ids of its scopes, resources and policies by their keys in the file."""

    loaded: Loaded
    ids: Mapping[str, Mapping[str, str]]


class Server:
    """Calls as the administrator's client that the environment names. Reading may use the app's own."""

    def __init__(self, config: Sequence[str], *, writes: bool = False) -> None:
        settings = load(list(config), fallback_secret=_NO_SECRET)
        self.client_id = settings.server.resource
        self._app = Realm(settings)
        self._realm = Realm(_as_administrator(settings, writes))
        self.realm_name = self._realm.name
        self.description = f"the client {self.client_id!r} at {self._realm.url}"
        self._sign_in()
        self._path = admin.server_path(self._find_uuid())

    def call(self, method: str, path: str, document: Any = None, **query: Any) -> Any:
        """Call a path under the resource server's, and return the reply's JSON."""
        self._realm.breaker.reset()  # A 500 can mean an unknown name, and must not stop the clearing up.
        reply = run(admin.call(self._realm, method, self._path + path, query=query, document=document))
        if reply.status == 403:
            raise self._lacks("manage-authorization")
        return self._realm.read(reply, lambda value: value)

    def delete(self, path: str) -> None:
        try:
            self.call("DELETE", path)
        except KeycloakError as error:
            if error.status != 404:  # Keycloak deletes a permission along with its last resource.
                raise

    def read(self) -> Snapshot:
        """Read everything but users' shares. The export has no ids, so the lists supply them."""
        exported = self.call("GET", "/settings")
        policy_ids = {each["name"]: each["id"] for each in self.call("GET", "/policy", max=-1)}
        scope_ids = {each["name"]: each["id"] for each in self.call("GET", "/scope", max=-1)}
        listed = self.call("GET", "/resource", max=-1, deep=False)
        resource_ids = {self._name_and_owner(each): each["_id"] for each in listed}
        # An app may delete a record between the two calls.
        exported["resources"] = [
            each | {"_id": resource_ids[self._name_and_owner(each)]}
            for each in exported["resources"]
            if self._name_and_owner(each) in resource_ids
        ]
        self._link_namesakes_by_id(exported, policy_ids)
        loaded = load_settings(exported, self.client_id)
        by_key = {key: resource.id for key, resource in loaded.resources.items()}
        return Snapshot(loaded, {"scope": scope_ids, "resource": by_key, "policy": policy_ids})

    def _name_and_owner(self, resource: Mapping[str, Any]) -> tuple[str, str]:
        return resource["name"], resource.get("owner", {}).get("name", self.client_id)

    def _link_namesakes_by_id(self, exported: Mapping[str, Any], policy_ids: Mapping[str, str]) -> None:
        """The export names a permission's resources, though several owners may use one name."""
        counts = Counter(resource["name"] for resource in exported["resources"])
        for policy in exported["policies"]:
            config = policy.get("config", {})
            if any(counts[name] > 1 for name in json.loads(config.get("resources", "[]"))):
                linked = self.call(
                    "GET", admin.item_path("/policy", policy_ids[policy["name"]]) + "/resources"
                )
                config["resources"] = json.dumps([each["_id"] for each in linked])

    def _sign_in(self) -> None:
        try:
            run(self._realm.protection_token())
        except CredentialsRefusedError:
            raise BadInput(
                f"{self._realm.url} refused the client {self._realm.client_id!r}; set {ADMIN_ID} and "
                f"{ADMIN_SECRET} to those of a client in this realm that has Service account roles on"
            ) from None

    def _find_uuid(self) -> str:
        """Look the client up. Without the right to, ask who owns the app's resources."""
        reply = run(admin.call(self._realm, "GET", "/clients", query={"clientId": self.client_id}))
        if reply.status != 403 and (found := self._realm.read(reply, list)):
            return str(found[0]["id"])
        try:
            own = run(find_resources(self._app, owner=self.client_id, limit=1))
        except KeycloakError as error:
            cause = error.log_message
        else:
            if own and own[0].owner:
                return own[0].owner
            cause = "it has no resource yet"
        raise self._lacks("view-clients", f"Or let the app's client tell its own id, which failed: {cause}")

    def _lacks(self, role: str, *more: str) -> BadInput:
        caller = self._realm.client_id
        if caller == self.client_id:
            fix = f"set {ADMIN_ID} and {ADMIN_SECRET} to a client that has manage-authorization"
        else:
            fix = "assign it under Service account roles, and keep it in the client's scope"
        return BadInput(f"the client {caller!r} lacks the role {role} of realm-management; {fix}", *more)


def _as_administrator(settings: Settings, writes: bool) -> Settings:
    client_id = os.environ.get(ADMIN_ID)
    secret = os.environ.get(ADMIN_SECRET)
    timeout = max(settings.server.socket_timeout_millis, _LEAST_TIMEOUT_MILLIS)
    server = settings.server.model_copy(update={"socket_timeout_millis": timeout})
    if not (client_id or secret or writes):
        return replace(settings, server=server)
    if not (client_id and secret):
        raise BadInput(f"set {ADMIN_ID} and {ADMIN_SECRET} to an administrator's client in the same realm")
    if writes and client_id == server.resource:
        raise BadInput(f"{ADMIN_ID} is the app's own client, which must not be able to change its policies")
    server = server.model_copy(update={"resource": client_id})
    return replace(settings, server=server, credentials=ClientSecret(secret))
