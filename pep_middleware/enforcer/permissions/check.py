"""The flow's last step: whether the caller holds, or the server grants, what the request needs."""

from collections.abc import Sequence

from ...keycloak.values import Permission, Resource
from ...runtime.flows import Flow
from ..components import Components
from ..decision import Reason, Refused
from ..state import EvaluationState, RequiredPermission
from ..tokens.verifier import Token
from .matching import PushedClaims, claims_match, cover, is_issued_for
from .uma import no_scope, uma_challenge

GRANTED_BY = {
    "token": "the RPT holds the permission",
    "server": "the server granted the permission",
    "cache": "the server granted the permission a moment ago",
}


def check_permissions(
    parts: Components,
    case: EvaluationState,
    token: Token,
    needs: list[RequiredPermission],
    *,
    gets_ticket: bool,
) -> Flow[None]:
    """Raises unless every need is met."""
    case.source = "token"
    at_hand: dict[Permission, None] = {}
    for need in needs:
        case.route, case.match, requirement = need.route, need.match, need.route.requirement
        own = own_permissions(token, need.match.resources, need.claims)
        at_hand |= dict.fromkeys(own)
        usable = [permission for permission in own if claims_match(permission, need.claims)]
        lacking = [resource for resource in need.resources if not cover(usable, resource, requirement)]
        if not lacking:
            continue
        if gets_ticket:
            detail = _lacks("token", need)
            raise (
                yield from uma_challenge(
                    parts.realm, parts.resolver.names, needs, Reason.PERMISSION_REQUIRED, detail
                )
            )
        if parts.settings.enforcement.user_managed_access:
            raise Refused(Reason.DENIED, _lacks("token", need))
        case.source = "server"
        grant, case.source = yield from parts.grants.obtain(token, lacking, requirement, need.claims)
        if grant is None:
            # Where there are several resources, only those that have the scopes are left by now.
            if not requirement.is_met_by(frozenset(lacking[0].scopes)):
                raise no_scope(need.route)
            raise Refused(Reason.DENIED, _lacks("server's answer", need))
        case.rely_until(grant.expires)
        at_hand |= dict.fromkeys(grant.value)
    if case.source == "token":
        yield from parts.sessions.confirm(case, token, needs[0].resources)
    case.need, case.permissions = needs[0], tuple(at_hand)


def own_permissions(token: Token, resources: Sequence[Resource], claims: PushedClaims) -> list[Permission]:
    """Those of the token's permissions that count here. Any on these resources must fit the claims."""
    if not is_issued_for(token.permissions, resources):
        return []
    return [
        each
        for each in token.permissions
        if claims_match(each, claims) or not is_issued_for([each], resources)
    ]


def _lacks(where: str, need: RequiredPermission) -> str:
    requirement = need.route.requirement
    joint = " or " if requirement.any_scope else " and "
    scopes = joint.join(map(repr, requirement.scopes)) or "a permission"
    names = " and ".join(repr(resource.name) for resource in need.resources)
    return f"the {where} lacks {scopes} on {names}" + (" for the pushed claims" if need.claims else "")
