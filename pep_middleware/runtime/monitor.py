"""How the calls to one server have gone, for readiness and for metrics."""

import math
import time
from collections.abc import Callable
from typing import Literal

from .process_state import ProcessState

Outcome = Literal["answered", "unavailable", "not_sent"]
OnCall = Callable[[str, Outcome, float], None]
"""Gets the endpoint's name, the outcome, and the seconds that the call took."""


class Monitor(ProcessState):
    """Keeps what the latest calls have shown. It takes no lock, because the next call corrects a race."""

    on_call: OnCall | None = None

    def reset(self) -> None:
        self.called_at = -math.inf
        """When the latest call ended, by the monotonic clock."""
        self.failure = ""
        """Why the latest call got no answer from the server, if it got none."""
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
