"""What a change in My resources does beyond what its button says."""

from collections.abc import Iterable
from dataclasses import replace

from ....engine.settings import Policy
from ..._am.conditions import Environment
from ..._authz.caller import Caller
from ..._authz.server import Server
from ..._authz.shares import Share
from ..._lookups import bearer_of, find_client
from ..console.simulation import request_for, simulate
from .resource_views import ResourceView
from .session import Account


def of_giving(
    account: Account, view: ResourceView, recipient: str, scopes: Iterable[str | None]
) -> list[str]:
    """Say who gets access back, because the recipient once passed these scopes on."""
    lines = []
    for share in _revived(view, recipient, scopes):
        if view.concerns_me(share):
            who, giver = account.name_of(share.requester), account.name_of(share.grantor)
            lines.append(f"{who} gets {share.scope or 'it'} back, from {giver}.")
        else:
            lines.append(f"Others get access back, because {account.name_of(recipient)} once shared it on.")
    return list(dict.fromkeys(lines))


def _revived(view: ResourceView, recipient: str, scopes: Iterable[str | None]) -> list[Share]:
    """Return the reshares that would give someone a scope again, if the recipient held these."""
    sharing = view.server.sharing
    policies, now = sharing.on(view.resource), Environment(sharing.now(), None)
    holders = {(share.requester, share.scope) for share in view.live}
    pending = [(recipient, scope) for scope in scopes if (recipient, scope) not in holders]
    holders.update(pending)
    revived = []
    while pending:
        giver, scope = pending.pop()
        if giver not in policies:
            continue
        for grant in policies[giver].grants.values():
            if scope in grant.shares and grant.holds(now) and (grant.recipient, scope) not in holders:
                revived.append(grant.shares[scope])
                holders.add((grant.recipient, scope))
                pending.append((grant.recipient, scope))
    return revived


def of_revoking(account: Account, view: ResourceView, rule: Policy) -> list[str]:
    """Say what the owner herself loses with a rule. Owning a resource grants nothing."""
    state, server, user = account.ctx.state, view.server, account.session.user
    without = Server(server.realm, server.client, server.providers, server.sharing.now)
    without.copy_tables(server)
    without.mode = server.mode
    without.strategy = server.strategy
    without.delete_policy(rule.id)
    bearer = bearer_of(state, user, find_client(state, None, user), "", keep_session=False)
    caller = state.caller(server, bearer)
    if lost := _held(caller, view) - _held(replace(caller, server=without), view):
        return [f"You lose your own access: {', '.join(sorted(lost))}. This page cannot give it back."]
    return []


def _held(caller: Caller, view: ResourceView) -> set[str]:
    granted = simulate(caller, [request_for(caller.server, view.resource, [])]).permissions
    own = (each for each in granted if each.resource_id == view.resource.id)
    return {scope for each in own for scope in each.scopes or ["the whole resource"]}
