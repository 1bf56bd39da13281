"""Which shares count: those that a chain of shares, each within its terms, leads to from the owner.

It is worked out at each decision and never stored. So a withdrawal, an expiry or a restoration reaches all
that depends on it with no bookkeeping, and a cycle keeps nothing alive.
"""

from ...engine.settings import Resource
from .._am.conditions import Environment
from .shares import Share, SharingPolicies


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
