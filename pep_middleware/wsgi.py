"""The policy enforcer for Flask and any other WSGI app."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Any, Never
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.wsgi import ClosingIterator

from .attributes.responses import Response, collect
from .config.sources import DEFAULT_FILE
from .enforcer.connections.watch import is_event_stream
from .enforcer.context import CONTEXT_KEY, RequestContext
from .enforcer.context.errors import WerkzeugDenial
from .enforcer.decision import Headers
from .enforcer.enforcer import Enforcer
from .enforcer.hooks.options import ClaimProvider, Config, FindToken, OnDecision, OnDeny
from .enforcer.outcomes import Allowed, Answered, ResponseCheck
from .enforcer.request.cgi import changed_headers
from .enforcer.request.wsgi import WsgiRequest
from .enforcer.responses.app_sessions import end_app_session
from .enforcer.responses.headers import merged
from .keycloak.http import HttpClients
from .runtime.flows import run
from .runtime.process_state import DecisionPoint

__all__ = ["PolicyEnforcerMiddleware"]


class PolicyEnforcerMiddleware:
    """WSGI middleware that calls `app` only for the requests that the policy admits.

    Building it makes no network call. Each hook may be a plain or an async function.

    Args:
        app: The app to protect.
        config: A file name, a mapping, a list of those to merge, or a function from the request to one.
        token_source: Returns the caller's token, or None, when the request's headers and cookies have none.
        claim_providers: Claim information points by name. Each gets its block of the config, and the request.
        on_deny: Returns the framework's response for a refusal, or None for the usual one.
        on_decision: Is told of every decision. What it returns or raises changes nothing.
        telemetry: Reports each decision to OpenTelemetry, as a span and in metrics.
        pdp: A `ReferencePDP` that answers in Keycloak's place, for tests.
        http_client: Your own `httpx.Client`. Its TLS and proxy settings replace the config's.

    Raises:
        ConfigError: The config is bad, or a keyword is unknown.

    Example:

        app.wsgi_app = PolicyEnforcerMiddleware(app.wsgi_app, config="keycloak.json")
    """

    def __init__(
        self,
        app: WSGIApplication,
        config: Config = DEFAULT_FILE,
        *,
        token_source: FindToken | None = None,
        claim_providers: Mapping[str, ClaimProvider] | None = None,
        on_deny: OnDeny[WSGIApplication] | None = None,
        on_decision: OnDecision | None = None,
        telemetry: bool = False,
        pdp: DecisionPoint | None = None,
        http_client: HttpClients | None = None,
        **unknown: Never,
    ) -> None:
        hooks = {"token_source": token_source, "on_deny": on_deny, "on_decision": on_decision}
        others = {
            "claim_providers": claim_providers,
            "telemetry": telemetry,
            "pdp": pdp,
            "http_client": http_client,
        }
        self.app = app
        self._enforcer = Enforcer(config, hooks | others | unknown, is_async=False)
        if "flask" in sys.modules:
            from .flask import add_can_to_templates

            add_can_to_templates(app)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = WsgiRequest(environ)
        outcome = run(self._enforcer.decide(request))
        if not isinstance(outcome, Allowed):
            if outcome.ends_app_session:
                outcome.cookie_headers += end_app_session(self.app, request)
            return _respond(outcome, environ, start_response)
        environ[CONTEXT_KEY] = outcome.context
        outcome.context.raise_as(WerkzeugDenial)
        outcome.context.records.hold()
        try:
            return self._serve(request, outcome, start_response)
        finally:
            run(outcome.context.records.release())

    def _serve(
        self, request: WsgiRequest, outcome: Allowed, start_response: StartResponse
    ) -> Iterable[bytes]:
        environ = request.native
        if outcome.response_check is not None:
            return self._filter(request, outcome, outcome.response_check, start_response)
        content_types: list[str] = []

        def start(status: str, headers: list[tuple[str, str]], *more: Any, **keywords: Any) -> Any:
            content_types.append(
                next((value for name, value in headers if name.lower() == "content-type"), "")
            )
            return _adding(outcome.headers, start_response)(status, headers, *more, **keywords)

        chunks = self._call_app(outcome.context, environ, start)
        if chunks is None:
            return self._refuse(request, outcome, start_response)
        # A generator starts its response later, so it may be an event stream too.
        if outcome.is_watched and (not content_types or is_event_stream(content_types[-1])):
            return ClosingIterator(
                self._watched(outcome, chunks, content_types), getattr(chunks, "close", None)
            )
        return chunks

    def _watched(
        self, allowed: Allowed, chunks: Iterable[bytes], content_types: list[str]
    ) -> Iterator[bytes]:
        """The chunks, or if they are an event stream only those that come before access ends."""
        rest = iter(chunks)
        yield from islice(rest, 1)
        if content_types and is_event_stream(content_types[-1]):
            rest = self._enforcer.watch(allowed).limit(rest)
        for chunk in rest:  # noqa: UP028 (`yield from` would close the app's generator twice.)
            yield chunk

    def _call_app(
        self, context: RequestContext, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes] | None:
        """Run the app. Return None if a handler's question has failed, and the handler did not catch that."""
        is_open = True
        is_withheld = False

        def start_unless_refused(
            status: str, headers: list[tuple[str, str]], *more: Any, **keywords: Any
        ) -> Any:
            nonlocal is_open, is_withheld
            if is_open and status >= "400":
                is_withheld = context.is_refused_by(int(status.split()[0]), dict(headers))
            if is_withheld:
                return lambda _: None
            is_open = False
            return start_response(status, headers, *more, **keywords)

        try:
            chunks = self.app(environ, start_unless_refused)
        except Exception as error:
            if is_open and context.is_refused_with(error):
                return None
            raise
        is_open = False  # A generator starts its response later, when it can no longer be replaced.
        if not is_withheld:
            return chunks
        if hasattr(chunks, "close"):
            chunks.close()
        return None

    def _refuse(
        self, request: WsgiRequest, allowed: Allowed, start_response: StartResponse
    ) -> Iterable[bytes]:
        return _respond(run(self._enforcer.refuse(allowed)), request.native, start_response)

    def _filter(
        self,
        request: WsgiRequest,
        allowed: Allowed,
        response_check: ResponseCheck,
        start_response: StartResponse,
    ) -> Iterable[bytes]:
        environ = request.native
        with changed_headers(environ, response_check.request_headers):
            whole = _buffered(lambda start: self._call_app(allowed.context, environ, start))
        if whole is None:
            return self._refuse(request, allowed, start_response)
        status, response = whole
        if response_check.holds_back(response.status, response.headers):
            filtered = run(self._enforcer.filter(allowed, response_check, response))
            if isinstance(filtered, Answered):
                return _respond(filtered, environ, start_response)
            if filtered.status != response.status:
                status = _line(filtered.status)
            response = filtered
        _adding(allowed.headers, start_response)(status, response.headers)
        return [response.body]


def _respond(response: Answered, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    if response.replacement is not None:
        replacement: WSGIApplication = response.replacement
        return replacement(environ, _adding(response.cookie_headers, start_response))
    status, headers, body = response.render()
    start_response(_line(status), headers)
    return [body]


def _line(status: int) -> str:
    return f"{status} {HTTPStatus(status).phrase}"


def _buffered(call_app: Callable[[StartResponse], Iterable[bytes] | None]) -> tuple[str, Response] | None:
    """Run the app, and let nothing of its response out. Return None if the call does."""
    started: list[Any] = []
    body = bytearray()

    def start(status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
        started[:] = status, headers
        body.clear()  # A second call replaces the response with an error.
        return body.extend

    if (chunks := call_app(start)) is None:
        return None
    try:
        collect(chunks, body)
    finally:
        if hasattr(chunks, "close"):
            chunks.close()
    status, headers = started
    return status, Response(int(status.split()[0]), list(headers), bytes(body))


def _adding(added: Headers, start_response: StartResponse) -> StartResponse:
    if not added:
        return start_response

    def start(status: str, headers: list[tuple[str, str]], *exc_info: Any, **keywords: Any) -> Any:
        return start_response(status, merged(headers, added), *exc_info, **keywords)

    return start
