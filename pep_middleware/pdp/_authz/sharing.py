"""User-managed access: requests, approvals, and the permissions that approvals stand for."""

import json
from dataclasses import replace

from ...engine.results import Result
from ...engine.settings import Policy, Resource
from .._realm.model import Realm, new_id
from .server import Server
from .shares import Share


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
    """A request to the owner, or the owner's share. One that has lapsed can be asked for again."""
    for share in server.shares_of(resource, requester):
        if share.scope == scope and not share.reshared_by and not server.sharing.has_lapsed(share):
            return share
    return None


def approve_request(realm: Realm, server: Server, share: Share) -> None:
    """The approval takes the place of lapsed shares, whose terms would make it void."""
    if not share.granted and (grant := server.sharing.grant_of(share)):
        if all(map(server.sharing.has_lapsed, grant.shares.values())):
            for lapsed in list(grant.shares.values()):
                withdraw(server, lapsed)
        elif renewed := grant.shares.get(share.scope):
            # The terms were extended while the request waited.
            server.sharing.add(share)
            server.delete_share(renewed)
    approve(realm, server, share)


def approve(realm: Realm, server: Server, share: Share) -> None:
    """Grant a share, and add its scope to the UMA permission for its requester."""
    share.granted = True
    server.sharing.add(share)
    permission = server.policies.get(share.permission_id) or _new_permission(realm, share)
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
