"""Loads one side of a comparison through the reference PDP, which reads it as Keycloak would."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...config.errors import ConfigError, Problem
from ...engine.document import Node, no_such
from ...engine.settings import PERMISSION_TYPES, AuthorizationSettings, Resource
from ...pdp.internal import Export, Exports, State, load_state, with_composites
from ...policy_file.from_settings import from_settings, resource_keys
from ...policy_file.model import Entry


class Person(NamedTuple):
    name: str
    roles: frozenset[str]
    groups: frozenset[str]


@dataclass(frozen=True)
class Loaded:
    """A resource server's settings. From a realm file, also its users and each role that includes another."""

    settings: AuthorizationSettings
    exported: Mapping[str, Any]
    owners: Mapping[str, str]
    is_realm: bool = False
    people: dict[str, Person] = field(default_factory=dict)
    composites: frozenset[tuple[str, str]] = frozenset()

    @cached_property
    def resources(self) -> dict[str, Resource]:
        """The resources by their keys in `file`."""
        keys = resource_keys(self.settings, self.owners)
        return {key: self.settings.resources[resource_id] for resource_id, key in keys.items()}

    @cached_property
    def file(self) -> Entry:
        return from_settings(self.settings, self.owners, dict(self.exported))


def load_file(path: str, realm: str | None = None, client_id: str | None = None) -> Loaded:
    """Load a policy, settings or realm file. Whatever Keycloak would drop from its settings is an error."""
    export = Exports(path).choose(realm, "--realm")
    return _load(export, client_id, is_strict=True)


def load_settings(settings: Mapping[str, Any], client_id: str) -> Loaded:
    """Load settings that are on a server, and so count as they are."""
    return _load(Exports(settings).choose(None), client_id, is_strict=False)


def _load(export: Export, client_id: str | None, *, is_strict: bool) -> Loaded:
    state = load_state(replace(export, client_id=client_id or export.client_id))
    client_id = _choose_client(state, export, client_id)
    node = _settings_node(export, client_id)
    depth = len(node.location)
    dropped = [
        warning
        for warning in state.report.warnings
        if is_strict and not warning.is_advice and warning.location[:depth] == node.location
    ]
    if problems := dropped or _policies_as_permissions(node):
        raise ConfigError(*problems)

    settings = state.servers[client_id].snapshot()
    owner_ids = {resource.owner for resource in settings.resources.values()} - {settings.id}
    loaded = Loaded(settings, node.members(), {each: state.realm.name_of(each) for each in owner_ids})
    if export.kind != "realm":
        return loaded
    return replace(loaded, is_realm=True, people=_people(state), composites=_composites(state))


def _choose_client(state: State, export: Export, client_id: str | None) -> str:
    names = [name for name in state.servers if name not in ("realm-management", "admin-permissions")]
    if client_id in state.servers:
        return client_id
    if client_id is not None:
        fault = no_such("resource server", client_id, names)
    elif len(names) == 1:
        return names[0]
    elif names:
        fault = f"holds the resource servers {', '.join(map(repr, names))}; choose one with --client"
    else:
        fault = "holds no resource server"
    raise ConfigError(Problem(fault, source=export.root.origin.source))


def _settings_node(export: Export, client_id: str) -> Node:
    if export.kind == "settings":
        return export.root
    if export.kind == "client":
        return export.root["authorizationSettings"]
    clients = export.root.first_of("clients", "applications").items()
    client = next(each for each in clients if each.first_of("clientId", "name").text() == client_id)
    return client["authorizationSettings"]


def _policies_as_permissions(settings: Node) -> list[Problem]:
    """Keycloak evaluates any policy that names a resource. Neither the engine nor a policy file has that."""
    return [
        Problem(f"the policy {each['name'].text()!r} names resources; move them to a permission")
        for each in settings["policies"].items()
        if each["type"].text() not in PERMISSION_TYPES
        and (each["config"]["resources"].embedded() or each["config"]["defaultResourceType"].text())
    ]


def _people(state: State) -> dict[str, Person]:
    return {
        name: Person(
            name,
            roles=frozenset(role.qualified_name for role in user.effective_roles()),
            groups=frozenset(group.path for group in user.groups),
        )
        for name, user in state.realm.users.items()
        if not name.startswith("service-account-")
    }


def _composites(state: State) -> frozenset[tuple[str, str]]:
    holders = (state.realm.roles, *(client.roles for client in state.realm.clients.values()))
    return frozenset(
        (role.qualified_name, included.qualified_name)
        for roles in holders
        for role in roles.values()
        for included in with_composites(role.composites)
    )
