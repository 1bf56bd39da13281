"""What remains of a decided request: all that its `AuthorizationContext` and the decision cache need."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..attributes.responses import ResponseFilter
from ..keycloak.errors import without_tokens
from ..keycloak.values import Resource
from .components import Components
from .decision import Decision, Headers, make_decision, new_id
from .permissions.check import GRANTED_BY
from .state import EvaluationState, PushedClaims
from .tokens.verifier import Token


@dataclass(slots=True)
class Authorization:
    """The members are those of `EvaluationState`. It holds no request, so that many can share it."""

    components: Components
    decision: Decision
    """That of the first request, which may have had another token."""
    token: Token | None
    resources: tuple[Resource, ...]
    namesakes: frozenset[str]
    claims: PushedClaims
    filters: tuple[ResponseFilter, ...]
    response_headers: Headers
    path_parameters: Mapping[str, str]
    expires: float
    _logged_claims: Mapping[str, tuple[str, ...] | None]

    @classmethod
    def of(
        cls, components: Components, state: EvaluationState, decision: Decision, parameters: Mapping[str, str]
    ) -> "Authorization":
        facts = state.token, state.resources, state.namesakes, state.claims or {}, state.filters
        # Copies, because this request's hooks and handler can change the originals.
        rest = state.response_headers, {**parameters}, state.expires, {**decision.claims}
        return cls(components, decision, *facts, *rest)

    def for_token(self, token: Token, alive_until: float) -> "Authorization":
        """The same for another token, which has the same `access_claims`."""
        facts = self.resources, self.namesakes, self.claims, self.filters, self.response_headers
        expires = min(self.expires, token.expires, token.verified_by.expires, alive_until)
        return Authorization(
            self.components, self.decision, token, *facts, self.path_parameters, expires, self._logged_claims
        )

    def decision_for(self, path: str, duration: float = 0.0) -> Decision:
        """The decision of a later request that this one was cached for."""
        changes: dict[str, object] = {"id": new_id(), "path": without_tokens(path), "duration": duration}
        changes["subject"], changes["claims"] = self.token and self.token.subject, {**self._logged_claims}
        if self.decision.source == "server":
            changes |= {"source": "cache", "detail": GRANTED_BY["cache"]}
        return make_decision(vars(self.decision) | changes)
