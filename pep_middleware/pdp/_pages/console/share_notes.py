"""Puts the shares behind an evaluation into words: who gave them, and why one does not count."""

from collections.abc import Collection
from datetime import UTC, datetime

from ....engine.results import ResourceResult
from ....engine.settings import Resource
from ..._am.conditions import Environment, expiry_of
from ..._authz.caller import Caller
from ..._authz.server import Server
from ..._authz.shares import Grant


def share_notes(caller: Caller, result: ResourceResult, asked: Collection[Resource]) -> list[str]:
    """Return a sentence for each share that the user has of the result's resource."""
    # A denial has only its resource's name, which several owners can use.
    namesakes = caller.server.resources_called(result.resource_name or "")
    resources = [each for each in namesakes if each.name == result.resource_name]
    if result.permission:
        resources = [each for each in resources if each.id == result.permission.resource_id]
    elif asked:
        resources = [each for each in resources if each in asked]
    notes = []
    for resource in resources:
        label = ""
        if len(resources) > 1:
            label = f"On the one that {caller.server.realm.name_of(resource.owner)} owns: "
        notes += [label + note for note in _notes_on(caller, resource)]
    return notes


def _notes_on(caller: Caller, resource: Resource) -> list[str]:
    server, name_of = caller.server, caller.server.realm.name_of
    environment = Environment(caller.now, caller.bearer.client.client_id)
    live = server.sharing.live(resource, environment)
    scopes: dict[tuple[str, str], list[str]] = {}
    for share in server.shares_of(resource, caller.identity):
        if share.granted and (grant := server.sharing.grant_of(share)):
            but = "" if share in live else f", but {_cause(server, grant, environment)}"
            scopes.setdefault((share.grantor, but), []).append(share.scope or "it")
    return [
        f"{name_of(grantor)} shared {', '.join(given)} with {name_of(caller.identity)}{but}."
        for (grantor, but), given in scopes.items()
    ]


def _cause(server: Server, grant: Grant, environment: Environment) -> str:
    if not grant.active:
        return "it is switched off"
    if grant.holds(environment):
        return f"{server.realm.name_of(grant.policy.grantor)} no longer holds it"
    expiry = expiry_of(grant.condition)
    if expiry is not None and expiry <= environment.now:
        return f"it expired at {datetime.fromtimestamp(expiry, UTC):%Y-%m-%d %H:%M} UTC"
    return "its conditions do not hold for this client at this time"


def share_names(server: Server, resource: Resource) -> dict[str, str]:
    """Name each permission that stands for one person's shares, by those who gave them. The keys are ids."""
    givers: dict[str, dict[str, None]] = {}
    for share in server.shares_of(resource):
        if share.granted:
            giver = server.realm.name_of(share.reshared_by) if share.reshared_by else "the owner"
            givers.setdefault(share.permission_id, {})[giver] = None
    return {key: f"Shared by {' and '.join(names)}" for key, names in givers.items()}
