"""Naming what policies refer to. Keycloak stores ids, and a token holds names."""

import json
from typing import Any, NamedTuple

from ...keycloak import admin, wire
from ...keycloak.errors import KeycloakError
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from .snapshot import PolicyRecord, Reference

_NO_SUCH_ROLE = "Could not find role with id"
_VIEW_CLIENTS = "'view-clients', which is best not given because it shows every client's secret"


class _Kind(NamedTuple):
    config_key: str
    collection: str
    rights: str


_KINDS = {
    "role": _Kind("roles", "/roles-by-id", f"'view-realm', or for a client's role {_VIEW_CLIENTS}"),
    "group": _Kind("groups", "/groups", "'view-users'"),
    "client": _Kind("clients", "/clients", _VIEW_CLIENTS),
    "client-scope": _Kind("clientScopes", "/client-scopes", _VIEW_CLIENTS),
}


class References:
    """Looks each id up once. One serves one read, because names change."""

    def __init__(self, realm: Realm, server_id: str) -> None:
        self._realm = realm
        self._server_id = server_id
        self._found: dict[tuple[str, str], Reference | str] = {
            ("client", server_id): Reference(server_id, realm.client_id)
        }

    def add_to(self, policy: PolicyRecord) -> Flow[PolicyRecord]:
        """The policy with its `references`, or else with a `problem`."""
        config = dict(policy.config)
        if policy.type == "regex" and config.get("targetContextAttributes", "").lower() == "true":
            return policy._replace(problem=(yield from self._context_problem(policy)))
        if policy.type not in _KINDS or (policy.type == "group" and not config.get("groupsClaim")):
            return policy
        try:
            entries = wire.expect(json.loads(config.get(_KINDS[policy.type].config_key, "")), list)
            ids = [each if isinstance(each, str) else wire.required(each, "id") for each in entries]
        except (ValueError, RecursionError):
            return policy._replace(problem="has a config that is not understood")
        references = []
        for id in ids:
            if isinstance(found := (yield from self._find(policy.type, id)), str):
                return policy._replace(problem=found)
            references.append(found)
        return policy._replace(references=tuple(references))

    def _find(self, kind: str, id: str) -> Flow[Reference | str]:
        if (kind, id) not in self._found:
            self._found[kind, id] = yield from self._fetch(kind, id)
        return self._found[kind, id]

    def _fetch(self, kind: str, id: str) -> Flow[Reference | str]:
        def read(data: Any) -> tuple[Reference, str | None]:
            name = wire.required(data, "clientId" if kind == "client" else "name")
            is_of_a_client = kind == "role" and wire.expect(data.get("clientRole"), bool)
            reference = Reference(id, name, wire.required(data, "path") if kind == "group" else "")
            return reference, wire.required(data, "containerId") if is_of_a_client else None

        try:
            path = admin.item_path(_KINDS[kind].collection, id)
            reference, client_uuid = yield from admin.get(self._realm, path, read)
        except KeycloakError as error:
            if error.error == _NO_SUCH_ROLE:
                return Reference(id, "")
            if error.status == 404:  # Keycloak's versions differ on what that means.
                return f"refers to a {kind} that does not exist"
            if error.status == 403:
                return f"refers to a {kind} whose name we may not read; that takes {_KINDS[kind].rights}"
            raise
        if client_uuid is None:
            return reference
        client = yield from self._find("client", client_uuid)
        return client if isinstance(client, str) else reference._replace(client_id=client.name)

    def _context_problem(self, policy: PolicyRecord) -> Flow[str]:
        """Keycloak 22 stores `targetContextAttributes` and ignores it. Only the policy's own form tells."""
        path = admin.item_path(admin.server_path(self._server_id) + "/policy/regex", policy.id)
        try:
            form = yield from admin.get(self._realm, path, lambda data: wire.expect(data, dict))
        except KeycloakError as error:
            if error.status != 404:
                raise
            form = {}
        is_read = form.get("targetContextAttributes") is True
        return (
            "" if is_read else "is meant for a pushed claim, which this Keycloak's regex policy cannot read"
        )
