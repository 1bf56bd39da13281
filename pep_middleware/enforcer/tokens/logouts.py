"""The sessions and tokens that have ended while their tokens still verify, and back-channel logout."""

import threading
from collections import OrderedDict
from typing import Any

from ...keycloak.events import Logout
from ...runtime.process_state import ProcessState
from ..shared_cache.events import KEPT_SECONDS
from .token import Token, check_times, invalid

MAX_KEPT = 100_000

_NODE_SKEW_SECONDS = 5  # Between the clocks of Keycloak's own nodes.

_EVENT = "http://schemas.openid.net/event/backchannel-logout"


def read_logout(claims: dict[str, Any], now: float, leeway: float) -> Logout:
    """The logout in a logout token. `aud` is not checked: it is the client that the user signed in to."""
    events = claims.get("events")
    is_logout = isinstance(events, dict) and _EVENT in events and claims.get("typ") in ("Logout", None)
    if not is_logout or "nonce" in claims:
        raise invalid("The token is not a logout token.")
    at = claims.get("iat")
    if isinstance(at, bool) or not isinstance(at, int | float):
        raise invalid("The logout token has no time of issue.")
    check_times({"exp": at + 120, **claims}, now, leeway)  # Older servers leave `exp` out.
    for claim in ("sid", "sub"):
        if isinstance(value := claims.get(claim), str) and value:
            return Logout(claim, value, at)
    raise invalid("The logout token names no session and no user.")


class Logouts(ProcessState):
    """The recent logouts, and the tokens that a recheck has found dead."""

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._ended_at: OrderedDict[tuple[str, str | None], float] = OrderedDict()
        self._forgotten_up_to = 0.0

    def add(self, logout: Logout, now: float) -> bool:
        """Record a logout, and return whether it was not yet known."""
        key, ended_at = (logout.claim, logout.value), self._ended_at
        with self._lock:
            if logout.at <= ended_at.get(key, 0):
                return False
            ended_at[key] = logout.at
            ended_at.move_to_end(key)
            while ended_at:
                oldest = next(iter(ended_at.values()))
                if len(ended_at) <= MAX_KEPT and oldest >= now - KEPT_SECONDS:
                    break
                self._forgotten_up_to = max(self._forgotten_up_to, oldest)
                ended_at.popitem(last=False)
        return True

    def check(self, token: Token) -> None:
        """Raises `Refused` if the token or its session is known to have ended."""
        if self._ended_at and self._has_ended(token):
            raise invalid("The token has been logged out or revoked.")

    def _has_ended(self, token: Token) -> bool:
        if ("token", token.digest) in self._ended_at:
            return True
        # A later token comes from a new sign-in, or from an offline session that outlives the logout.
        of_session = self._ended_at.get(("sid", token.session))
        if of_session is not None and token.issued_at <= of_session + _NODE_SKEW_SECONDS:
            return True
        of_user = self._ended_at.get(("sub", token.subject))
        return of_user is not None and token.issued_at <= of_user

    def is_complete_until(self, token: Token) -> float:
        """After this time, the token's logout may have been forgotten."""
        if token.issued_at <= self._forgotten_up_to + _NODE_SKEW_SECONDS:
            return 0.0
        return token.issued_at + KEPT_SECONDS - 2 * _NODE_SKEW_SECONDS
