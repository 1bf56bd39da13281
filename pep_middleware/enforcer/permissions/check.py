"""Whether the caller's RPT holds, or a decision source grants, the required permissions."""

from collections.abc import Callable, Sequence

from ...keycloak.values import Permission, Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..state import EvaluationState, PushedClaims, RequiredPermission
from ..tokens.sessions import Sessions
from ..tokens.verifier import Token
from .matching import claims_match, grants, grants_all, is_issued_for
from .required import no_scope
from .source import SourceFor
from .uma import uma_challenge

GRANTED_BY = {
    "token": "the RPT holds the permission",
    "server": "the server granted the permission",
    "cache": "the server granted the permission a moment ago",
    "local": "the local copy of the policies grants the permission",
}


class PermissionCheck:
    """Under UMA only an RPT counts, and others get a ticket. Otherwise the source is asked too."""

    def __init__(self, source_for: SourceFor, sessions: Sessions, uses_uma: bool) -> None:
        self._source_for = source_for
        self._sessions = sessions
        self._uses_uma = uses_uma

    def check(
        self, state: EvaluationState, required: list[RequiredPermission], *, gets_ticket: Callable[[], bool]
    ) -> Flow[None]:
        """Put the caller's permissions in the state. Raises `Refused` if one is lacking."""
        token = state.token_for_access_claims()
        if token is None:
            raise (yield from self._challenge(state, required, Reason.NO_TOKEN, "the request has no token"))
        state.source, has_server_seen_token = "token", False
        at_hand: dict[Permission, None] = {}
        for each in required:
            state.path_match, state.resource_match = each.path_match, each.resource_match
            requirement = each.path_match.requirement
            usable = usable_permissions(token, each.resource_match.resources, each.claims)
            at_hand |= dict.fromkeys(usable)
            fitting = [permission for permission in usable if claims_match(permission, each.claims)]
            lacking = [resource for resource in each.resources if not grants(fitting, resource, requirement)]
            if not lacking:
                continue
            if gets_ticket():
                raise (
                    yield from self._challenge(
                        state, required, Reason.PERMISSION_REQUIRED, _lacks("token", each)
                    )
                )
            if self._uses_uma and not state.has_session:  # A browser cannot exchange a ticket.
                raise Refused(Reason.DENIED, _lacks("token", each))
            state.source = "server"
            grant = yield from self._source_for(state.resolver).decide(
                token, lacking, requirement, each.claims
            )
            state.source, state.note = grant.source, grant.note
            state.was_token_read |= not grant.is_for_any_holder
            has_server_seen_token |= grant.source != "local"
            if not grants_all(grant.permissions, lacking, requirement):
                if not has_server_seen_token:
                    yield from self._sessions.confirm(token, lacking)  # A dead token gets 401, not 403.
                # Where there are several resources, only those that have the scopes are left by now.
                if not requirement.is_met_by(lacking[0].scopes):
                    raise no_scope(requirement)
                if grant.source == "local":
                    raise Refused(Reason.DENIED, f"{_lacks('local answer', each)}: {grant.note}")
                raise Refused(Reason.DENIED, _lacks("server's answer", each))
            state.expire_at(grant.expires)
            at_hand |= dict.fromkeys(grant.permissions)
        if not has_server_seen_token:
            state.use((yield from self._sessions.confirm(token, required[0].resources)))
        state.required, state.permissions = required[0], tuple(at_hand)

    def _challenge(
        self, state: EvaluationState, required: list[RequiredPermission], reason: Reason, detail: str
    ) -> Flow[Refused]:
        wanted = [(each.resources, each.path_match.requirement, each.claims) for each in required]
        refused = yield from uma_challenge(self._source_for(state.resolver), wanted, reason, detail)
        if refused.challenge is not None:
            # The names are looked up now, so that the retry with the RPT needs no call.
            resources = [resource for each in required for resource in each.resources]
            yield from state.resolver.names.namesakes(
                [Permission(each.id, each.name) for each in resources], resources
            )
        return refused


def usable_permissions(token: Token, resources: Sequence[Resource], claims: PushedClaims) -> list[Permission]:
    """Those of the token's permissions that count here. Any on these resources must match the claims."""
    if not is_issued_for(token.permissions, resources):
        return []
    return [
        each
        for each in token.permissions
        if claims_match(each, claims) or not is_issued_for([each], resources)
    ]


def _lacks(where: str, required: RequiredPermission) -> str:
    requirement = required.path_match.requirement
    joint = " or " if requirement.any_scope else " and "
    scopes = joint.join(map(repr, requirement.scopes)) or "a permission"
    names = " and ".join(repr(resource.name) for resource in required.resources)
    text = f"the {where} lacks {scopes} on {names}"
    if required.claims:
        text += " for the pushed claims"
    if requirement.needs_every_scope:
        text += " (a method that is not listed needs every scope, unless 'unlisted-methods' is ALLOW)"
    return text
