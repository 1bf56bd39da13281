"""Changes what one user shares, by making and withdrawing the same shares as `permission/ticket` does."""

from collections.abc import Mapping, Sequence

from ...engine.settings import Resource
from .._am.conditions import Expression
from .._errors import Refusal
from .._realm.model import Realm, new_id
from .delegation import scopes_held
from .server import Server
from .shares import Grant, Share
from .sharing import approve, approve_request, withdraw

# The scopes of each recipient. None stands for the whole of a resource that has no scopes.
Scopes = Sequence[str | None]
ScopesByRecipient = Mapping[str, Scopes]


def set_shares(
    realm: Realm, server: Server, resource: Resource, grantor: str, wanted: ScopesByRecipient
) -> None:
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
        approve(realm, server, _share_to_approve(server, resource, grantor, recipient, scope))
    for pair, share in existing.items():
        if pair not in pairs:
            withdraw(server, share)
    if policy := server.sharing.on(resource).get(grantor):
        policy.grants = {recipient: policy.grants[recipient] for recipient in wanted}
        for recipient, grant in policy.grants.items():
            grant.shares = {scope: grant.shares[scope] for scope in wanted[recipient]}
        server.sharing.new_revision(policy)


def set_scopes(
    realm: Realm, server: Server, resource: Resource, grantor: str, recipient: str, scopes: Scopes
) -> Grant:
    """Like `set_shares`, for one recipient. There must be a scope."""
    before = server.sharing.on(resource).get(grantor)
    wanted = {other: list(grant.shares) for other, grant in before.grants.items()} if before else {}
    set_shares(realm, server, resource, grantor, {**wanted, recipient: scopes})
    return server.sharing.on(resource)[grantor].grants[recipient]


def save_grant(
    realm: Realm,
    server: Server,
    resource: Resource,
    grantor: str,
    recipient: str,
    scopes: Scopes,
    condition: Expression | None,
) -> None:
    """Set the recipient's scopes and their terms, and put them in force."""
    grant = set_scopes(realm, server, resource, grantor, recipient, scopes)
    grant.active, grant.condition = True, condition
    server.sharing.new_revision(grant)
    # They may have asked again while the share was lapsed.
    for share in server.shares_of(resource, recipient):
        waits = share.grantor == grantor and share.scope in scopes and not share.granted
        if waits and not server.sharing.has_lapsed(grant.shares[share.scope]):
            approve_request(realm, server, share)


def revoke_grant(server: Server, grant: Grant) -> None:
    for share in list(grant.shares.values()):
        withdraw(server, share)


def _check(server: Server, resource: Resource, grantor: str, scopes: list[str | None]) -> None:
    held = None if grantor == resource.owner else scopes_held(server.sharing, resource, grantor)
    # First, so that a stranger learns nothing about the resource.
    if held == set():
        raise Refusal(403, "Only the owner, or someone who holds its scopes, can share this resource.")
    if not resource.owner_managed:
        raise Refusal(400, "Invalid UMA policy. The resource must be registered with ownerManagedAccess.")
    for scope in scopes:
        if scope is None and resource.scopes:
            raise Refusal(400, "Invalid UMA policy permission. It needs at least one scope.")
        if scope is not None and scope not in resource.scopes:
            raise Refusal(400, f"Invalid UMA policy permission. The resource has no scope {scope!r}.")
    for scope in scopes:
        if held is not None and scope not in held:
            raise Refusal(403, f"You cannot share the scope {scope!r}, because you do not hold it.")


def _share_to_approve(
    server: Server, resource: Resource, grantor: str, recipient: str, scope: str | None
) -> Share:
    """The owner's share answers a request that waits for it."""
    for share in server.shares_of(resource, recipient):
        if share.scope == scope and share.grantor == grantor:
            return share
    share = Share(new_id(), resource, scope, recipient, False, None if grantor == resource.owner else grantor)
    server.save_share(share)
    return share
