"""User-managed access: requests, approvals, and the permissions that approvals stand for."""

import json
from collections.abc import Iterable

from .._evaluation import Permission
from .._realm.model import Realm, new_id
from .model import Policy, Resource, Share
from .questions import PermissionRequest
from .server import Server


def submit_requests(
    server: Server, requester: str, wishes: Iterable[PermissionRequest], granted: Iterable[Permission]
) -> None:
    """Ask the owners for whatever a ticket named and the evaluation did not grant."""
    held = {permission.resource_id: permission.scopes for permission in granted}
    for wish in wishes:
        resource = server.resources.get(wish.resource)
        if resource is None or not resource.owner_managed or resource.owner in (requester, server.id):
            continue
        missing: list[str | None] = [s for s in wish.scopes if s not in held.get(resource.id, ())]
        if not wish.scopes and resource.id not in held:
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
    share.granted = True
    server.sharing.add(share)
    permission = _permission_behind(server, share)
    if permission is None:
        requester = realm.users_by_id.get(share.requester)
        name = requester.username if requester else share.requester
        only_them = Policy(
            new_id(),
            f"Shared with {name}",
            "user",
            config={"users": json.dumps([name])},
            rule=lambda context, _: context.identity == share.requester,
        )
        permission_id = share.permission_id
        permission = Policy(
            permission_id, permission_id, "uma", policies=[only_them], owner=share.resource.owner
        )
        permission.resources[share.resource] = None
    if share.scope is not None and share.scope not in permission.scopes:
        permission.scopes.append(share.scope)
    server.save_policy(permission)


def withdraw(server: Server, share: Share) -> None:
    server.delete_share(share)
    permission = _permission_behind(server, share)
    if share.granted and permission:
        left = {other.scope for other in server.shares_of(share.resource, share.requester) if other.granted}
        permission.scopes = [scope for scope in permission.scopes if scope != share.scope or scope in left]
        if not left:
            server.delete_policy(permission)


def shares_behind(server: Server, permission: Policy) -> list[Share]:
    """The approved requests that this permission stands for, if any."""
    shares = (share for resource in permission.resources for share in server.shares_of(resource))
    return [share for share in shares if share.granted and share.permission_id == permission.id]


def _permission_behind(server: Server, share: Share) -> Policy | None:
    return server.policies.get(share.permission_id)
