"""Who is calling: nobody that we know, or the holder of a verified token."""

from dataclasses import dataclass

from ..decision import Reason, Refused
from .token import Token


@dataclass(slots=True)
class Verified:
    """A caller with a valid token."""

    token: Token
    has_session: bool = False
    """Whether the token came from the cookie of `sign-in`."""


@dataclass(slots=True)
class Anonymous:
    """A caller with no valid token. `reason` and `detail` say why, wherever one is needed."""

    reason: Reason = Reason.NO_TOKEN
    detail: str = "the request has no token"
    has_session: bool = False
    """Whether a token that is not valid came from the cookie of `sign-in`."""
    token: None = None

    def refusal(self) -> Refused:
        return Refused(self.reason, self.detail)


Caller = Verified | Anonymous
