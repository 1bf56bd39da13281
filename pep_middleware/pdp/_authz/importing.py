"""Imports settings into a running resource server, and says what that changed."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...config.errors import ConfigError
from ...engine.document import Node
from .exporting import exported_policy, exported_resource
from .server import Server
from .settings import read_settings

_Entries = dict[tuple[str, str], Mapping[str, Any]]
"""Scopes, resources, policies and permissions as in an export, by kind and id."""


def import_settings(server: Server, settings: Node) -> list[str]:
    """Add or replace each entry, as Keycloak does, and return a line for each change.

    Any fault or warning noted on `settings` raises `ConfigError` and changes nothing. A key that was
    ignored could turn a policy into one that always grants.
    """
    dry_run = Server(server.realm, server.client, server.providers, server.sharing.now)
    dry_run.copy_tables(server)
    read_settings(dry_run, settings)
    report = settings.origin.report
    if problems := report.faults + report.warnings:
        raise ConfigError(*problems)

    switches = _switches(server)
    entries = _entries(server)
    shares = len(server.shares)
    read_settings(server, settings)
    changes = [
        *_changed_switches(switches, _switches(server), settings),
        *_changed_entries(entries, _entries(server)),
    ]
    if lost := shares - len(server.shares):
        changes.append(f"Shares and requests that went with a scope: {lost}")
    return changes


def _switches(server: Server) -> dict[str, str]:
    return {
        "policyEnforcementMode": server.mode,
        "decisionStrategy": server.strategy,
        "allowRemoteResourceManagement": str(server.remote_management).lower(),
    }


def _changed_switches(before: dict[str, str], after: dict[str, str], settings: Node) -> Iterator[str]:
    for key, value in after.items():
        if value == before[key]:
            continue
        if settings[key].present:
            yield f"Changed {key} from {before[key]} to {value}"
        else:
            yield f"Reset {key} from {before[key]} to {value}, because the settings leave it out"


def _entries(server: Server) -> _Entries:
    entries: _Entries = {("scope", name): {"name": name} for name in server.scopes}
    for resource in server.resources.values():
        entries["resource", resource.id] = exported_resource(server.realm, resource)
    for policy in server.policies.values():
        if policy.owner is None:
            kind = "permission" if policy.is_permission else "policy"
            members = exported_policy(server, policy)
            config = members.pop("config")
            entries[kind, policy.id] = config | members
    return entries


def _changed_entries(before: _Entries, after: _Entries) -> Iterator[str]:
    for (kind, id), new in after.items():
        old = before.get((kind, id))
        if old is None:
            yield f"Added the {kind} {new['name']!r}"
        elif old != new:
            keys = sorted(key for key in {*old, *new} if old.get(key) != new.get(key))
            yield f"Changed the {kind} {old['name']!r}: {', '.join(keys)}"
