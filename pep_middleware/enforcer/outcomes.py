"""The two outcomes that an adapter acts on: the request goes on to the app, or is answered in its place."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from ..attributes.errors import MalformedBodyError
from ..attributes.responses import Response, ResponseFilter, filter_response, needs_filtering
from ..runtime.flows import Call, Flow
from .admissions.admission import Admission
from .context import RequestContext
from .context.questions import Failure
from .decision import Decision, Headers, Reason, Refused
from .permissions.attributes import headers_for_the_app
from .request.raw import RawRequest
from .request.recorded import RecordedRequest
from .request.values import LARGE_BODY
from .responses.exchange import Exchange
from .responses.headers import merged
from .responses.refusals import render


@dataclass(slots=True)
class Answered:
    """The middleware sends a refusal, or is itself the endpoint."""

    decision: Decision
    page: bytes | None = None
    cookie_headers: Headers = ()
    """What must be added to the response, or to its replacement."""
    ends_app_session: bool = False
    """Whether the adapter must end the framework's own session."""
    replacement: Any = None
    """The framework's response to send instead, if `on_deny` gave one."""

    def render(self) -> tuple[int, list[tuple[str, str]], bytes]:
        status, headers, body = render(self.decision, self.page)
        return status, merged(headers, self.cookie_headers), body


class ResponseCheck:
    """Passes the app's response through a request's attribute rules."""

    def __init__(self, request: RawRequest, filters: tuple[ResponseFilter, ...]) -> None:
        self._filters = filters
        self._method = request.method
        self._if_none_match = request.header("if-none-match")
        self.request_headers = headers_for_the_app(RecordedRequest(request), filters)
        """The request headers that the app gets in place of the caller's. None removes one."""

    def holds_back(self, status: int, headers: Iterable[tuple[str, str]]) -> bool:
        """Whether a response that starts so must go through `apply`."""
        return needs_filtering(self._filters, status, headers)

    def apply(self, response: Response) -> Flow[Response]:
        """What to send in place of a response that was held back. Raises if it must be withheld."""
        arguments = response, self._filters, self._method, self._if_none_match
        is_compressed = any(name.lower() == "content-encoding" for name, _ in response.headers)
        try:
            if len(response.body) < LARGE_BODY and not is_compressed:
                return filter_response(*arguments)
            filtered: Response = yield Call(filter_response, *arguments)
            return filtered
        except MalformedBodyError as error:
            raise Refused(Reason.UNFILTERABLE_RESPONSE, f"the app's response was withheld: {error}") from None


class Judge(Protocol):
    """What admitted a request, and may have to take that back."""

    def refuse(self, allowed: "Allowed", failure: Failure) -> Flow[Answered]: ...

    def judge_again(self, allowed: "Allowed") -> Flow[Decision | None]: ...


@dataclass(slots=True, kw_only=True)
class Allowed:
    """The request goes on to the app."""

    context: RequestContext
    headers: Headers
    """What the app's response must carry."""
    exchange: Exchange
    admission: Admission
    judge: Judge
    response_check: ResponseCheck | None = None
    is_watched: bool = False
    """Whether a WebSocket or an event stream must be closed when access ends."""
