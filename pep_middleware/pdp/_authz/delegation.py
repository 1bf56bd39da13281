"""Which shares count: those that a chain of shares, each within its terms, leads to from the owner.

It is worked out at each decision and never stored. So a withdrawal, an expiry or a restoration reaches all
that depends on it with no bookkeeping, and a cycle keeps nothing alive.
"""

from dataclasses import replace

from .._am.conditions import Environment
from .model import Context, Policy, Resource, Share
from .server import Server
from .shares import SharingPolicies


def live_shares(sharing: SharingPolicies, resource: Resource, environment: Environment) -> set[Share]:
    """Every link must admit the client, or sharing on would be a way round a `ClientId` condition."""
    policies = sharing.on(resource)
    if resource.owner not in policies:
        return set()
    roots = policies[resource.owner].grants.values()
    pending = [share for grant in roots if grant.holds(environment) for share in grant.shares.values()]
    live = set(pending)
    followed: set[tuple[str, str | None]] = set()
    while pending:
        share = pending.pop()
        if share.requester not in policies or (share.requester, share.scope) in followed:
            continue
        followed.add((share.requester, share.scope))
        for grant in policies[share.requester].grants.values():
            if (onward := grant.shares.get(share.scope)) and grant.holds(environment):
                live.add(onward)
                pending.append(onward)
    return live


def live_now(sharing: SharingPolicies, resource: Resource) -> set[Share]:
    """Through any client."""
    return live_shares(sharing, resource, Environment(sharing.now(), None))


def scopes_held(sharing: SharingPolicies, resource: Resource, identity: str) -> set[str | None]:
    """What a recipient may share on: whatever they hold now, through any client."""
    return {share.scope for share in live_now(sharing, resource) if share.requester == identity}


def shares_in_force(server: Server, context: Context) -> list[Share]:
    """Those of the user who asks."""
    sharing, environment, shares = (
        server.sharing,
        _environment(context),
        server.shares_granted_to(context.identity),
    )
    passed_on = {share.resource for share in shares if share.reshared_by}
    live = {share for resource in passed_on for share in live_shares(sharing, resource, environment)}
    return [
        share
        for share in shares
        if share in live
        or (not share.reshared_by and (grant := sharing.grant_of(share)) and grant.holds(environment))
    ]


def permissions_in_force(server: Server, context: Context, resource: Resource) -> list[Policy]:
    """The resource's permissions as they would be if every share that does not count were withdrawn."""
    permissions, policies = server.permissions_on(resource), server.sharing.on(resource)
    if not policies:
        return permissions
    live = live_shares(server.sharing, resource, _environment(context))
    grants = (grant for policy in policies.values() for grant in policy.grants.values())
    dead = {share.requester: share for g in grants for share in g.shares.values() if share not in live}
    narrowed: dict[str, Policy | None] = {}
    for recipient, share in dead.items():
        if permission := server.policies.get(share.permission_id):
            given = [other for other in server.shares_of(resource, recipient) if other.granted]
            kept = {other.scope for other in given if other in live}
            lost = {other.scope for other in given} - kept
            scopes = [scope for scope in permission.scopes if scope not in lost]
            narrowed[permission.id] = replace(permission, scopes=scopes) if kept else None
    return [left for permission in permissions if (left := narrowed.get(permission.id, permission))]


def _environment(context: Context) -> Environment:
    return Environment(context.now, context.bearer.client.client_id)
