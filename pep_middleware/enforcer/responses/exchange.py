"""One request on its way to a response, and the response that the middleware may send in the app's place."""

import time
from dataclasses import dataclass
from functools import cached_property

from ..decision import Headers, Reason, new_id
from ..request.raw import RawRequest
from ..tokens.caller import Anonymous, Caller


class Exchange:
    """The request, its caller, and what the response must carry whatever is decided."""

    caller: Caller = Anonymous()
    headers: Headers = ()
    """For the app's response: CORS, and what keeps it private."""
    cookies: tuple[str, ...] = ()
    """The values of `Set-Cookie` headers. They stay out of the decision, which hooks see."""
    ends_app_session = False
    """Whether the framework's own session must end, because its user has signed out or another follows."""
    next: str | None = None
    """The URL that a sign-in was meant to lead to."""

    def __init__(self, request: RawRequest) -> None:
        self.request = request
        self.started = time.perf_counter()

    @cached_property
    def id(self) -> str:
        """That of the decision on a request that the app does not answer."""
        return new_id()

    def set_cookies(self, *cookies: str) -> None:
        self.cookies += cookies


@dataclass(frozen=True, slots=True)
class OwnResponse:
    """A refusal, or the answer of one of the middleware's endpoints."""

    reason: Reason
    detail: str
    status: int
    headers: Headers
    page: bytes | None = None
    """The body. With None, a refusal gets the usual problem document."""
