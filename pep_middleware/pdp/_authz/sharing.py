"""Changes to shares: requests, approvals, withdrawals, and the UMA permissions that approvals stand for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...engine.results import Result
from ...engine.settings import Policy, Resource
from .._am.conditions import Expression
from .._errors import Refusal
from .._realm.model import Realm, new_id
from .server import Server
from .shares import Grant, Share

Scopes = Sequence[str | None]
"""None stands for the whole of a resource that has no scopes."""


def submit_requests(server: Server, requester: str, result: Result) -> None:
    """Ask the owners for whatever a ticket named and the evaluation did not grant."""
    held = {each.permission.resource_id: each.permission.scopes for each in result.results if each.permission}
    for request in result.requested:
        resource = server.resources.get(request.resource)
        if resource is None or not resource.owner_managed or resource.owner in (requester, server.id):
            continue
        missing: list[str | None] = [s for s in request.scopes if s not in held.get(resource.id, ())]
        if not request.scopes and resource.id not in held:
            missing = [*resource.scopes] or [None]
        for scope in missing:
            known = scope is None or scope in server.scopes
            if known and find_share(server, resource, scope, requester) is None:
                server.save_share(Share(new_id(), resource, scope, requester))


def find_share(server: Server, resource: Resource, scope: str | None, requester: str) -> Share | None:
    """Return the request to the owner or the owner's share, unless that share has lapsed."""
    for share in server.shares_of(resource, requester):
        if share.scope == scope and not share.reshared_by and not server.sharing.has_lapsed(share):
            return share
    return None


def approve_request(server: Server, share: Share) -> None:
    """Approve a request. The approval replaces lapsed shares, whose terms would make it void."""
    if not share.granted and (grant := server.sharing.grant_of(share)):
        if all(map(server.sharing.has_lapsed, grant.shares.values())):
            revoke_grant(server, grant)
        elif renewed := grant.shares.get(share.scope):
            # The terms were extended while the request waited.
            server.sharing.add(share)
            server.delete_share(renewed)
    approve(server, share)


def approve(server: Server, share: Share) -> None:
    """Grant a share, and add its scope to the UMA permission for its requester."""
    share.granted = True
    server.sharing.add(share)
    permission = server.policies.get(share.permission_id) or _new_permission(server.realm, share)
    if share.scope is not None and share.scope not in permission.scopes:
        permission = replace(permission, scopes=(*permission.scopes, share.scope))
    server.save_policy(permission)


def _new_permission(realm: Realm, share: Share) -> Policy:
    key, requester, resource = share.permission_id, share.requester, share.resource
    name = realm.users_by_id[requester].username if requester in realm.users_by_id else requester
    policy = Policy(new_id(), f"Shared with {name}", "user", config={"users": json.dumps([name])})
    policy = replace(policy, rule=lambda question: question.identity.id == requester)
    return Policy(key, key, "uma", embedded=(policy,), resources=(resource.id,), owner=resource.owner)


def withdraw(server: Server, share: Share) -> None:
    """Delete a request or a share. The requester's UMA permission goes with their last share."""
    server.delete_share(share)
    if share.granted and (permission := server.policies.get(share.permission_id)):
        left = {other.scope for other in server.shares_of(share.resource, share.requester) if other.granted}
        server.remove_scopes(permission, {share.scope} - left)
        if not left:
            server.delete_policy(permission.id)


def set_shares(server: Server, resource: Resource, grantor: str, wanted: Mapping[str, Scopes]) -> None:
    """Make the grantor's shares of the resource exactly those wanted. A refusal changes nothing."""
    before = server.sharing.on(resource).get(grantor)
    grants = before.grants.values() if before else ()
    existing = {(share.requester, share.scope): share for grant in grants for share in grant.shares.values()}
    pairs = dict.fromkeys((recipient, scope) for recipient, scopes in wanted.items() for scope in scopes)
    added = [pair for pair in pairs if pair not in existing]
    # Only what is new is checked, so that someone who has lost a scope can still take it from others.
    if added:
        _check(server, resource, grantor, list(dict.fromkeys(scope for _, scope in added)))
    # Adding first keeps a recipient's terms when all their scopes are exchanged.
    for recipient, scope in added:
        approve(server, _share_to_approve(server, resource, grantor, recipient, scope))
    for pair, share in existing.items():
        if pair not in pairs:
            withdraw(server, share)
    if policy := server.sharing.on(resource).get(grantor):
        policy.grants = {recipient: policy.grants[recipient] for recipient in wanted}
        for recipient, grant in policy.grants.items():
            grant.shares = {scope: grant.shares[scope] for scope in wanted[recipient]}
        server.sharing.new_revision(policy)


def set_scopes(server: Server, resource: Resource, grantor: str, recipient: str, scopes: Scopes) -> Grant:
    """Set the scopes that one recipient has from the grantor. There must be at least one."""
    before = server.sharing.on(resource).get(grantor)
    wanted = {other: list(grant.shares) for other, grant in before.grants.items()} if before else {}
    set_shares(server, resource, grantor, {**wanted, recipient: scopes})
    return server.sharing.on(resource)[grantor].grants[recipient]


def save_grant(
    server: Server,
    resource: Resource,
    grantor: str,
    recipient: str,
    scopes: Scopes,
    condition: Expression | None,
) -> None:
    """Set the recipient's scopes and their terms, and put them in force."""
    grant = set_scopes(server, resource, grantor, recipient, scopes)
    grant.active, grant.condition = True, condition
    server.sharing.new_revision(grant)
    # They may have asked again while the share was lapsed.
    for share in server.shares_of(resource, recipient):
        waits = share.grantor == grantor and share.scope in scopes and not share.granted
        if waits and not server.sharing.has_lapsed(grant.shares[share.scope]):
            approve_request(server, share)


def revoke_grant(server: Server, grant: Grant) -> None:
    for share in list(grant.shares.values()):
        withdraw(server, share)


def _check(server: Server, resource: Resource, grantor: str, scopes: list[str | None]) -> None:
    held = {share.scope for share in server.sharing.live(resource) if share.requester == grantor}
    is_owner = grantor == resource.owner
    # First, so that a stranger learns nothing about the resource.
    if not (is_owner or held):
        raise Refusal(403, "Only the owner, or someone who holds its scopes, can share this resource.")
    if not resource.owner_managed:
        raise Refusal(400, "Invalid UMA policy. The resource must be registered with ownerManagedAccess.")
    for scope in scopes:
        if scope is None and resource.scopes:
            raise Refusal(400, "Invalid UMA policy permission. It needs at least one scope.")
        if scope is not None and scope not in resource.scopes:
            raise Refusal(400, f"Invalid UMA policy permission. The resource has no scope {scope!r}.")
    for scope in scopes:
        if not is_owner and scope not in held:
            raise Refusal(403, f"You cannot share the scope {scope!r}, because you do not hold it.")


def _share_to_approve(
    server: Server, resource: Resource, grantor: str, recipient: str, scope: str | None
) -> Share:
    """Return the request that waits for this share, or else a new share."""
    for share in server.shares_of(resource, recipient):
        if share.scope == scope and share.grantor == grantor:
            return share
    share = Share(new_id(), resource, scope, recipient, False, None if grantor == resource.owner else grantor)
    server.save_share(share)
    return share
