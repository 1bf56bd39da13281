"""`authentication`: a path or a method demands an `acr`, or a recent sign-in (RFC 9470)."""

import math

from ..decision import Reason, Refused
from ..paths.matcher import PathMatch
from ..tokens.caller import Anonymous, Caller
from ..tokens.token import Token


def check_authentication(path_match: PathMatch, caller: Caller, now: float) -> float:
    """Until when the caller's sign-in meets the path's demand. Raises `Refused` if it does not."""
    demand = path_match.authentication
    if demand is None:
        return math.inf
    if isinstance(caller, Anonymous):
        raise Refused(caller.reason, caller.detail, authentication=demand)
    reason = Reason.INSUFFICIENT_USER_AUTHENTICATION
    if demand.acr and caller.token.copy_claims().get("acr") not in demand.acr:
        raise Refused(reason, "A stronger sign-in is required.", authentication=demand)
    if is_too_old(caller.token, demand.max_age, now):
        raise Refused(reason, "A more recent sign-in is required.", authentication=demand)
    return _recent_until(caller.token, demand.max_age)


def is_too_old(token: Token, max_age: int | None, now: float) -> bool:
    return not now < _recent_until(token, max_age)


def _recent_until(token: Token, max_age: int | None) -> float:
    if max_age is None:
        return math.inf
    signed_in = token.copy_claims().get("auth_time")
    if not isinstance(signed_in, int | float):
        return -math.inf
    return min(signed_in, token.issued_at) + max_age
