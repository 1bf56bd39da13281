"""What remains of a decided request: all that its `AuthorizationContext` and the decision cache need."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..attributes.responses import ResponseFilter
from ..config.rules import Rule
from ..keycloak.errors import without_tokens
from ..keycloak.values import Resource
from .components import Components
from .decision import Decision, Headers, Reason, make_decision, new_id
from .permissions.check import GRANTED_BY
from .state import EvaluationState, PushedClaims
from .tokens.verifier import Token

_NO_TOKEN = Reason.NO_TOKEN, "the request has no token"


@dataclass(slots=True)
class Authorization:
    """The members are those of `EvaluationState`. It holds no request, so that many can share it."""

    components: Components
    decision: Decision
    """That of the first request, which may have had another token."""
    token: Token | None
    expires: float
    rule: Rule | None
    resources: tuple[Resource, ...]
    namesakes: frozenset[str]
    claims: PushedClaims
    lacks_claims: bool
    """Whether the config has claims to push for this path, which the decision did not need."""
    filters: tuple[ResponseFilter, ...]
    response_headers: Headers
    path_parameters: Mapping[str, str]
    _logged_claims: Mapping[str, tuple[str, ...] | None]
    no_token: tuple[Reason, str] = _NO_TOKEN
    has_session: bool = False

    @classmethod
    def of(
        cls, components: Components, state: EvaluationState, decision: Decision, parameters: Mapping[str, str]
    ) -> "Authorization":
        rule = state.path_match.rule if state.path_match else None
        lacks_claims = state.claims is None and bool(components.claims.points_for(rule))
        facts = rule, state.resources, state.namesakes, state.claims or {}, lacks_claims, state.filters
        # Copies, because this request's hooks and handler can change the originals.
        rest = state.response_headers, {**parameters}, {**decision.claims}
        no_token = (state.no_token.reason, state.no_token.detail) if state.no_token else _NO_TOKEN
        return cls(
            components, decision, state.token, state.expires, *facts, *rest, no_token, state.has_session
        )

    def for_token(self, token: Token, alive_until: float) -> "Authorization":
        """The same for another token, which has the same `access_claims`."""
        expires = min(self.expires, token.expires, token.verified_by.expires, alive_until)
        facts = self.rule, self.resources, self.namesakes, self.claims, self.lacks_claims, self.filters
        rest = self.response_headers, self.path_parameters, self._logged_claims
        return Authorization(self.components, self.decision, token, expires, *facts, *rest)

    def decision_for(self, path: str, duration: float = 0.0) -> Decision:
        """The decision of a later request that this one was cached for."""
        changes: dict[str, object] = {"id": new_id(), "path": without_tokens(path), "duration": duration}
        changes["subject"], changes["claims"] = self.token and self.token.subject, {**self._logged_claims}
        if self.decision.source == "server":
            changes |= {"source": "cache", "detail": GRANTED_BY["cache"]}
        return make_decision(vars(self.decision) | changes)
