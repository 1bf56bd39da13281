"""`authentication`: a path or a method demands an `acr`, or a recent sign-in (RFC 9470)."""

import math
from collections.abc import Iterable

from ..decision import Reason, Refused
from ..paths.matcher import PathMatch
from ..state import EvaluationState
from ..tokens.verifier import Token


def check_authentication(
    state: EvaluationState, guarded: Iterable[PathMatch], no_token: Refused | None, now: float
) -> None:
    """Raises `Refused` unless the token meets each match's demand. The state keeps the one that it fails."""
    for path_match in guarded:
        if (demand := path_match.authentication) is None:
            continue
        state.path_match, state.authentication = path_match, demand
        if no_token is not None:
            raise no_token
        assert state.token is not None
        if demand.acr and state.token.copy_claims().get("acr") not in demand.acr:
            raise Refused(Reason.INSUFFICIENT_USER_AUTHENTICATION, "A stronger sign-in is required.")
        if is_too_old(state.token, demand.max_age, now):
            raise Refused(Reason.INSUFFICIENT_USER_AUTHENTICATION, "A more recent sign-in is required.")
        state.expire_at(_recent_until(state.token, demand.max_age))


def is_too_old(token: Token, max_age: int | None, now: float) -> bool:
    return not now < _recent_until(token, max_age)


def _recent_until(token: Token, max_age: int | None) -> float:
    if max_age is None:
        return math.inf
    signed_in = token.copy_claims().get("auth_time")
    if not isinstance(signed_in, int | float):
        return -math.inf
    return min(signed_in, token.issued_at) + max_age
