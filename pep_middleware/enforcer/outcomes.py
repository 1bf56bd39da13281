"""The three outcomes that an adapter acts on: allowed, denied, and answered in the app's place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..attributes.errors import MalformedBodyError
from ..attributes.responses import Response, filter_response, needs_filtering
from ..runtime.flows import Call, Flow
from .attribute_rules.requests import headers_for_the_app
from .context import RequestContext
from .decision import Decision, Headers, Reason, Refused
from .pipeline import Pipeline
from .request.values import LARGE_BODY
from .responses.headers import merged
from .responses.refusals import render
from .state import EvaluationState


@dataclass(slots=True)
class OwnResponse:
    """What the middleware sends in the app's place."""

    decision: Decision
    page: bytes | None
    cookie_headers: Headers = ()
    """What must be added to it, or to its replacement."""
    ends_app_session: bool = False
    """Whether the adapter must end the framework's own session."""
    replacement: Any = None
    """The framework's response to send instead, if `on_deny` gave one."""

    def render(self) -> tuple[int, list[tuple[str, str]], bytes]:
        status, headers, body = render(self.decision, self.page)
        return status, merged(headers, self.cookie_headers), body


class Answered(OwnResponse):
    """The middleware is the endpoint, as for a CORS preflight or a back-channel logout."""


class Denied(OwnResponse):
    """The request is refused."""


class ResponseCheck:
    """Passes the app's response through a request's attribute rules. `deny` withholds it."""

    def __init__(self, state: EvaluationState, deny: Callable[[Exception], Flow[Denied]]) -> None:
        self._filters, self._method, self._deny = state.filters, state.request.method, deny
        self._if_none_match = state.request.header("if-none-match")
        self.request_headers = headers_for_the_app(state.request, state.filters)
        """The request headers that the app gets in place of the caller's. None removes one."""

    def holds_back(self, status: int, headers: Iterable[tuple[str, str]]) -> bool:
        """Whether a response that starts so must go through `apply`."""
        return needs_filtering(self._filters, status, headers)

    def apply(self, response: Response) -> Flow[Response | Denied]:
        """What to send in place of a response that was held back."""
        arguments = response, self._filters, self._method, self._if_none_match
        is_compressed = any(name.lower() == "content-encoding" for name, _ in response.headers)
        try:
            if len(response.body) < LARGE_BODY and not is_compressed:
                return filter_response(*arguments)
            filtered: Response = yield Call(filter_response, *arguments)
            return filtered
        except MalformedBodyError as error:
            cause: Exception = Refused(
                Reason.UNFILTERABLE_RESPONSE, f"the app's response was withheld: {error}"
            )
        except Exception as error:
            cause = error
        return (yield from self._deny(cause))


@dataclass(slots=True)
class Allowed:
    """The request goes on to the app."""

    context: RequestContext
    headers: Headers
    """What the app's response must carry."""
    pipeline: Pipeline
    response_check: ResponseCheck | None = None
