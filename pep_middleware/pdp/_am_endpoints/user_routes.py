"""One user's `/uma/policies`, and `/policies`, which holds the terms for each of their recipients."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from ...engine.document import Node, without_none
from ...engine.settings import Resource
from .._am.conditions import read_condition
from .._am.definitions import POLICY_KEYS, read_actions
from .._authz.server import Server
from .._authz.shares import Grant, SharingPolicy
from .._authz.sharing import revoke_grant, set_scopes, set_shares
from .._authz.uris import java_hash
from .._errors import Refusal
from .._realm.model import User
from .._state import State
from .crest import Collection, Json
from .queries import Field, member

T = TypeVar("T")
_Policy = tuple[Server, SharingPolicy]
_NamedGrant = tuple[str, Server, Grant]


class _OfUser(Collection[T]):
    """A collection of what one user has shared."""

    def __init__(self, state: State, user: User) -> None:
        self._state, self._realm, self._user = state, state.realm, user
        self._grantor = state.realm.identity_of(user)

    def _username(self, identity: str) -> str:
        return self._realm.user_with_identity(identity).username

    def _policies(self) -> list[_Policy]:
        servers = self._state.servers.values()
        return [(server, policy) for server in servers for policy in server.sharing.made_by(self._grantor)]


_UMA_FILTERS: Mapping[str, Field] = {
    "resourceServer": member(".resourceServer"),
    "permissions/subject": lambda row, name: any(p["subject"] == name.lower() for p in row["permissions"]),
}


class UmaPolicies(_OfUser[_Policy]):
    """`/uma/policies`: one item for each resource that the user shares."""

    filter_fields = _UMA_FILTERS
    sort_keys = ("policyId", "name")
    id_key = "policyId"

    def listed(self) -> list[Json]:
        return [
            _without(self.to_json(item), "_rev") | {".resourceServer": item[0].client.client_id}
            for item in self._policies()
        ]

    def find(self, key: str) -> _Policy | None:
        for server, resource in self._resources(key):
            if policy := server.sharing.on(resource).get(self._grantor):
                return server, policy
        return None

    def not_found(self, key: str) -> str:
        return f"UMA Policy not found, {key}"

    def mismatch(self) -> str:
        return "Policy ID does not match policy ID in the body."

    def to_json(self, item: _Policy) -> Json:
        _, policy = item
        permissions = [
            {"subject": self._username(recipient), "scopes": list(filter(None, grant.shares))}
            for recipient, grant in policy.grants.items()
        ]
        key, name, revision = policy.resource.id, policy.resource.name, str(policy.revision)
        return {"_id": key, "_rev": revision, "policyId": key, "name": name, "permissions": permissions}

    def create(self, key: str, body: Node) -> Json:
        wanted, resources = self._wanted(body), self._resources(key)
        if not resources:
            raise Refusal(400, f"Invalid UMA policy. No resource is registered with the ID {key}.")
        server, resource = resources[0]
        set_shares(server, resource, self._grantor, wanted)
        return {"_id": key, "_rev": str(server.sharing.on(resource)[self._grantor].revision)}

    def update(self, item: _Policy, body: Node) -> Json:
        server, policy = item
        set_shares(server, policy.resource, self._grantor, self._wanted(body))
        return _without(self.to_json(item), "name")

    def delete(self, item: _Policy) -> None:
        server, policy = item
        set_shares(server, policy.resource, self._grantor, {})

    def _resources(self, key: str) -> list[tuple[Server, Resource]]:
        """Return each server's resource with this id: the user's own first, then one shared with the user."""
        found = [(s, s.resources[key]) for s in self._state.servers.values() if key in s.resources]
        return sorted(
            found, key=lambda f: (f[1].owner != self._grantor, not f[0].shares_of(f[1], self._grantor))
        )

    def _wanted(self, body: Node) -> dict[str, list[str | None]]:
        _require(body, "UMA policy", "policyId", "permissions")
        # A condition that was sent here and ignored would leave a share that never ends.
        body.refuse_other_keys(("_id", "_rev", "policyId", "name", "permissions"))
        wanted: dict[str, list[str | None]] = {}
        for permission in body["permissions"].items():
            _require(permission, "UMA policy permission", "subject", "scopes")
            permission.refuse_other_keys(("subject", "scopes"))
            name = permission["subject"].name()
            scopes: list[str | None] = [scope.name() for scope in permission["scopes"].items()]
            if user := self._realm.users.get(name.lower()):
                wanted.setdefault(self._realm.identity_of(user), []).extend(scopes or [None])
            elif name:
                permission["subject"].fault(f"there is no user {name!r}")
        body.raise_faults()
        if not wanted:
            raise Refusal(400, "Invalid UMA policy. It needs a permission; to share nothing, delete it.")
        return wanted


_GRANT_FILTERS = {name: member(name) for name in ("name", "applicationName")}


class Grants(_OfUser[_NamedGrant]):
    """`/policies`: one item for each resource and recipient, with its terms."""

    filter_fields = _GRANT_FILTERS
    sort_keys = tuple(_GRANT_FILTERS)
    id_key = "name"

    def listed(self) -> list[Json]:
        return list(map(self.to_json, self._named()))

    def find(self, key: str) -> _NamedGrant | None:
        return next((item for item in self._named() if item[0] == key), None)

    def not_found(self, key: str) -> str:
        return f"Policy not found, {key}"

    def to_json(self, item: _NamedGrant) -> Json:
        name, server, grant = item
        author = f"id={self._user.username},ou=user,o={self._realm.name}"
        return without_none(
            {
                "_id": name,
                "_rev": str(grant.revision),
                "name": name,
                "active": grant.active,
                "description": grant.description,
                "resources": [f"uma://{grant.policy.resource.id}"],
                "applicationName": server.client.client_id,
                "actionValues": dict.fromkeys(filter(None, grant.shares), True),
                "subject": {"type": "Uma", "claimValue": self._username(grant.recipient)},
                "condition": grant.condition and grant.condition.written,
                "resourceTypeUuid": "",
                "lastModifiedBy": author,
                "lastModifiedDate": _date(grant.modified),
                "createdBy": author,
                "creationDate": _date(grant.created),
            }
        )

    def create(self, key: str, body: Node) -> Json:
        raise Refusal(404, f"{self.not_found(key)}. Sharing through /uma/policies creates it.")

    def update(self, item: _NamedGrant, body: Node) -> Json:
        _, server, grant = item
        current = self.to_json(item)
        body.refuse_other_keys(POLICY_KEYS)
        for key in ("resources", "applicationName", "subject"):
            if body[key].present and body[key].value != current[key]:
                body[key].fault("cannot be changed")
        scopes: Sequence[str | None] = list(grant.shares)
        if body["actionValues"].present:
            scopes = [scope for scope, on in read_actions(body["actionValues"]).items() if on] or [None]
        active, description = body["active"].flag(grant.active), body["description"].text(grant.description)
        condition = read_condition(body["condition"])
        body.raise_faults()
        set_scopes(server, grant.policy.resource, self._grantor, grant.recipient, scopes)
        grant.active, grant.description, grant.condition = active, description, condition
        server.sharing.new_revision(grant)
        return self.to_json(item)

    def delete(self, item: _NamedGrant) -> None:
        _, server, grant = item
        revoke_grant(server, grant)

    def _named(self) -> list[_NamedGrant]:
        found = [(self._name(g), server, g) for server, p in self._policies() for g in p.grants.values()]
        # Two user names can have one hash.
        uses = Counter(name for name, _, _ in found)
        return [
            (name if uses[name] == 1 else f"{name}-{self._username(grant.recipient)}", server, grant)
            for name, server, grant in found
        ]

    def _name(self, grant: Grant) -> str:
        """Return a grant's name, which as in AM ends with Java's hash code of the recipient's name."""
        resource, code = grant.policy.resource, java_hash(self._username(grant.recipient))
        return f"{resource.name} - {self._user.username} - {resource.id}-{code}"


def _require(node: Node, what: str, *keys: str) -> None:
    for key in keys:
        if not node[key].present:
            raise Refusal(400, f"Invalid {what}. Missing required attribute, '{key}'.")


def _without(shown: Json, key: str) -> Json:
    return {name: value for name, value in shown.items() if name != key}


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
