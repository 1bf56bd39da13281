"""An admission, and the findings that a decision is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...attributes.responses import ResponseFilter
from ...config.rules import Rule
from ...keycloak.errors import without_tokens
from ...keycloak.values import Permission, Resource
from ..decision import Decision, Headers, Reason, new_id
from ..paths.matcher import PathMatch
from ..permissions.matching import PushedClaims
from ..request.raw import RawRequest
from ..resources.listing import ResourceMatch
from ..tokens.caller import Caller

GRANTED_BY = {
    "token": "the RPT holds the permission",
    "server": "the server granted the permission",
    "cache": "the server granted the permission a moment ago",
    "local": "the local copy of the policies grants the permission",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Admission:
    """The steps' verdict that a request may go on. It holds no request and no token, so it can be cached."""

    decision: Decision
    """That of the first request."""
    expires: float = 0.0
    """Until when it may serve other requests."""
    needs_token: bool = True
    confirms_session: bool = False
    """Whether Keycloak saw the token."""
    rule: Rule | None = None
    resources: tuple[Resource, ...] = ()
    shadowed_ids: frozenset[str] = frozenset()
    """The ids of the permissions' resources whose names mean another resource."""
    claims: PushedClaims | None = None
    """None if the config has claims for this path, which the steps did not need."""
    filters: tuple[ResponseFilter, ...] = ()
    """The attribute rules that the app's response must pass through."""

    def decision_for(self, path: str, duration: float) -> Decision:
        """The decision on one of the requests that it serves."""
        claims = dict(self.decision.claims)  # Hooks can change it.
        return replace(
            self.decision, id=new_id(), path=without_tokens(path), duration=duration, claims=claims
        )

    def as_cached(self) -> "Admission":
        if self.decision.source != "server":
            return self
        return replace(self, decision=replace(self.decision, source="cache", detail=GRANTED_BY["cache"]))


class Findings:
    """How far the steps got. Only the pipeline writes it, and the decision and `explain` read it."""

    path_matches: Sequence[PathMatch] = ()
    """One for each way in which a router may read the path."""
    path_match: PathMatch | None = None
    """The one that decides."""
    resource_match: ResourceMatch | None = None
    scopes: tuple[str, ...] = ()
    claims: PushedClaims | None = None
    source = "config"
    note = ""
    """Under `policy-sync`: the policies that denied, or why the server was asked."""

    _earlier: Decision | None = None

    def copy(self, decision: Decision) -> None:
        """Take the rule, the resources and the scopes from an admission that is being taken back."""
        self._earlier = decision
        self.source = decision.source
        self.scopes = decision.scopes

    def look_at(self, path_match: PathMatch, resource_match: ResourceMatch | None = None) -> None:
        self.path_match = path_match
        self.resource_match = resource_match
        self.scopes = path_match.requirement.scopes

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self.resource_match.resources if self.resource_match else ()

    def decision(
        self,
        request: RawRequest,
        caller: Caller,
        reason: Reason,
        detail: str,
        *,
        allowed: bool,
        id: str = "",
        permissions: tuple[Permission, ...] = (),
        status: int | None = None,
        headers: Headers = (),
        duration: float = 0.0,
        dry_run: bool = False,
        logs_claim_values: bool = False,
    ) -> Decision:
        matched = (self.path_match and self.path_match.rule) or self.resource_match
        rule = matched.pattern.text if matched else None
        resources = tuple(resource.name for resource in self.resources)
        question = None
        if self._earlier is not None:
            question = self._earlier.question
            rule = self._earlier.rule
            resources = self._earlier.resources
        return Decision(
            id=id,
            question=question,
            allowed=allowed,
            reason=reason.value,
            detail=detail,
            source=self.source,
            method=request.method,
            path=without_tokens(request.path),
            subject=caller.token.subject if caller.token else None,
            rule=rule,
            resources=resources,
            scopes=self.scopes,
            permissions=permissions,
            status=status,
            headers=headers,
            claims=claims_for_record(self.claims or {}, with_values=logs_claim_values),
            duration=duration,
            dry_run=dry_run,
        )


def claims_for_record(claims: PushedClaims, *, with_values: bool) -> dict[str, tuple[str, ...] | None]:
    if not with_values:
        return dict.fromkeys(claims)
    return {name: tuple(map(without_tokens, values)) for name, values in claims.items()}
