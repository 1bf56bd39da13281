"""Builds and changes a running realm from Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from ..config.errors import ConfigError, nearest
from ..config.text import one_line
from ..engine.document import Node, no_such
from ..engine.settings import PERMISSION_TYPES
from ._authz.exporting import export_settings
from ._authz.settings import nesting_fault, read_applied, read_owner, read_policy, read_resource
from ._errors import PDPError
from ._lookups import find_server
from ._policies.providers import CONFIG_KEYS
from ._realm.implied import ensure_group, ensure_role
from ._realm.model import Realm, new_id
from ._realm.users import read_user
from ._state import State


def add_user(realm: Realm, draft: Node, password: str | None) -> None:
    """Add a user from `username`, `attributes`, `roles` and `groups`. A fault raises `ConfigError`."""
    if (username := draft["username"].name()).lower() in realm.users:
        draft.fault(f"the user {username!r} exists already")
    values = draft["attributes"].attributes()
    role_names, paths = draft["roles"].texts(), draft["groups"].texts()
    if realm.declares_roles:  # A misspelt name would let a test that expects a refusal pass.
        for name in role_names:
            if realm.find_role(name) is None:
                draft["roles"].fault(no_such("role", name, realm.roles))
        for path in paths:
            if not realm.find_group(path):
                draft["groups"].fault(no_such("group", path, realm.groups))
    draft.raise_faults()
    entry = {"username": username, "enabled": True, "attributes": values}
    user = read_user(realm, Node(entry | {"credentials": [{"value": password}] if password else []}))
    user.has_required_actions = False
    user.roles = [*realm.default_roles, *(ensure_role(realm, name) for name in role_names)]
    user.groups = [
        *realm.default_groups,
        *(realm.find_group(path) or ensure_group(realm, path) for path in paths),
    ]


class ResourceServer:
    """Changes one resource server of a running `ReferencePDP`. Get it from `ReferencePDP.resource_server`.

    Each `set_` method adds an entry, or replaces the entry of that name. A bad change raises `ConfigError`
    and changes nothing.

    Example::

        api = pdp.resource_server()
        api.set_resource("Report", scopes=["view"], uris=["/reports/*"])
        api.set_policy("Only bob", "user", users=["bob"])
        api.set_permission("View reports", resources=["Report"], policies=["Only bob"])
    """

    def __init__(self, client_id: str, state: Callable[[], AbstractContextManager[State]]) -> None:
        self._client_id = client_id
        self._state = state

    def __repr__(self) -> str:
        return f"<ResourceServer {one_line(self._client_id)}>"

    def set_resource(
        self,
        name: str,
        *,
        scopes: Iterable[str] = (),
        uris: Iterable[str] = (),
        type: str | None = None,
        owner: str | None = None,
        owner_managed: bool = False,
        attributes: Mapping[str, str | Sequence[str]] | None = None,
    ) -> str:
        """Add or replace a resource, and return its id.

        `owner` is a username; with none, the server owns the resource. `owner_managed` lets the owner share
        it. Raises `ConfigError` for an unknown owner, or a value of the wrong type.
        """
        draft = {"name": name, "scopes": as_list(scopes), "uris": as_list(uris), "type": type, "owner": owner}
        node = Node(
            draft | {"ownerManagedAccess": owner_managed, "attributes": attributes}, f"resource {name!r}"
        )
        with self._state() as state:
            server = find_server(state, self._client_id)
            resource = read_resource(server, node, read_owner(server, node["owner"]))
            node.raise_faults()
            existing = server.resource_named(name, resource.owner)
            if existing or resource.id in server.resources:
                resource = replace(resource, id=existing.id if existing else new_id())
            server.save_resource(resource)
            return resource.id

    def set_policy(
        self,
        name: str,
        type: str,
        /,
        *,
        policies: Iterable[str] = (),
        logic: str = "POSITIVE",
        strategy: str = "UNANIMOUS",
        **config: Any,
    ) -> None:
        """Add or replace a policy. `config` has the keys that the type has in an export.

        `logic` is `POSITIVE` or `NEGATIVE`. An `aggregate` combines the votes of `policies` under `strategy`:
        `UNANIMOUS`, `AFFIRMATIVE` or `CONSENSUS`. Raises `ConfigError` for an unknown key, a reference to
        something that does not exist, or a cycle of aggregates.

        Example::

            api.set_policy("Office hours", "time", hour=9, hourEnd=17)
        """
        if type in PERMISSION_TYPES:
            raise ConfigError(f"{type!r} is a type of permission; use set_permission")
        applied = as_list(policies)
        if applied and type != "aggregate":
            raise ConfigError(f"policy {name!r}: only an aggregate applies other policies")
        # A misspelt key would be ignored, and a time policy with no bounds always grants.
        for key in config:
            if key not in CONFIG_KEYS.get(type, config):
                near = nearest(key, CONFIG_KEYS[type], cutoff=0.6)
                advice = f"; did you mean {near!r}?" if near else ""
                raise ConfigError(f"policy {name!r}: the type {type!r} has no key {key!r}{advice}")
        self._set(name, type, logic, strategy, config | {"applyPolicies": applied})

    def set_permission(
        self,
        name: str,
        *,
        policies: Iterable[str],
        resources: Iterable[str] = (),
        resource_type: str | None = None,
        scopes: Iterable[str] = (),
        strategy: str = "UNANIMOUS",
    ) -> None:
        """Add or replace a permission, which combines the votes of `policies` under `strategy`.

        With `scopes` it is a scope permission, and otherwise a resource permission. `resources` are ids, or
        names of the server's own resources. Raises `ConfigError` for an unknown name, or if the permission
        has no resources, resource type or scopes.
        """
        links = {"applyPolicies": policies, "resources": resources, "scopes": scopes}
        config = {key: as_list(names) for key, names in links.items()}
        if not (config["resources"] or config["scopes"] or resource_type):
            raise ConfigError(f"permission {name!r}: give it resources, a resource_type or scopes")
        kind = "scope" if config["scopes"] else "resource"
        self._set(name, kind, "POSITIVE", strategy, {**config, "defaultResourceType": resource_type})

    def remove_resource(self, name_or_id: str) -> None:
        """Remove a resource, its shares, and the permissions that name no other resource.

        Raises `PDPError` if there is no such resource.
        """
        with self._state() as state:
            server = find_server(state, self._client_id)
            if (resource := server.find_resource(name_or_id)) is None:
                known = (each.name for each in server.resources_owned_by(server.id))
                raise PDPError(no_such("resource", name_or_id, known))
            server.delete_resource(resource)

    def remove_policy(self, name: str) -> None:
        """Remove a policy or a permission, and whatever is then left with no policy to apply.

        Raises `PDPError` if nothing has this name.
        """
        with self._state() as state:
            server = find_server(state, self._client_id)
            policy = server.policy_named(name)
            if policy is None:
                known = (each.name for each in server.policies.values())
                raise PDPError(no_such("policy or permission", name, known))
            server.delete_policy(policy.id)

    def export(self) -> dict[str, Any]:
        """Return the settings in the form that Keycloak imports. What users have shared is left out."""
        with self._state() as state:
            return export_settings(find_server(state, self._client_id))

    def _set(self, name: str, kind: str, logic: str, strategy: str, config: dict[str, Any]) -> None:
        draft = {"name": name, "type": kind, "logic": logic, "decisionStrategy": strategy, "config": config}
        node = Node(draft, f"policy {name!r}")
        with self._state() as state:
            server = find_server(state, self._client_id)
            policy = read_policy(server, node)
            policy = replace(policy, applied=read_applied(server, node))
            existing = server.policy_named(name)
            if existing and existing.is_permission != policy.is_permission:
                node.fault("a policy and a permission cannot share a name")
            if kind == "aggregate":
                graph = {p: server.applied_by(p) for p in server.policies.values() if p.type == "aggregate"}
                if found := nesting_fault(graph | {existing or policy: server.applied_by(policy)}):
                    node.fault(found[1])
            node.raise_faults()
            if existing:
                policy = replace(policy, id=existing.id, owner=existing.owner)
            elif policy.id in server.policies:
                policy = replace(policy, id=new_id())
            server.save_policy(policy)


def as_list(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
