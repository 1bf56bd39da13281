"""How the calls to one realm have gone, for readiness and for metrics."""

import math
import time
from collections.abc import Callable
from typing import Literal

from ..runtime.process_state import ProcessState

Outcome = Literal["answered", "unavailable", "not_sent"]
OnCall = Callable[[str, Outcome, float], None]
"""Gets the endpoint's name, the outcome, and the seconds that the call took."""

# The first whose path begins the call's gives the name.
_ENDPOINTS = (
    ("/protocol/openid-connect/token/introspect", "introspection"),
    ("/protocol/openid-connect/token", "token"),
    ("/protocol/openid-connect/userinfo", "userinfo"),
    ("/protocol/openid-connect/certs", "keys"),
    ("/.well-known/", "discovery"),
    ("/authz/protection/", "protection"),
)


def endpoint_name(path: str, *, is_admin_api: bool) -> str:
    """One of a few fixed words, since a path may hold an id."""
    if is_admin_api:
        return "admin"
    return next((name for start, name in _ENDPOINTS if path.startswith(start)), "other")


class Monitor(ProcessState):
    """Keeps what the latest calls have shown. It takes no lock, because the next call corrects a race."""

    on_call: OnCall | None = None

    def reset(self) -> None:
        self.called_at = -math.inf
        """When the latest call ended, by the monotonic clock."""
        self.failure = ""
        """Why the latest call got no answer from Keycloak, if it got none."""
        self.refusal = ""
        """Why the client's credentials were refused, if they were at their latest use."""
        self.was_accepted = False
        """Whether the credentials have ever been accepted."""

    def note_call(self, endpoint: str, outcome: Outcome, seconds: float, failure: str = "") -> None:
        self.called_at = time.monotonic()
        self.failure = failure
        if self.on_call is not None:
            self.on_call(endpoint, outcome, seconds)

    def note_accepted(self) -> None:
        self.was_accepted = True
        self.refusal = ""
