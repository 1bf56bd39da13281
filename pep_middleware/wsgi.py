"""The policy enforcer for Flask and any other WSGI app."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, Never
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from .attributes.responses import Response, collect
from .config.sources import DEFAULT_FILE
from .enforcer.context import CONTEXT_KEY
from .enforcer.decision import Headers
from .enforcer.enforcer import Enforcer
from .enforcer.options import ClaimProvider, Config, FindToken, OnDecision, OnDeny
from .enforcer.outcomes import Allowed, OwnResponse, ResponseCheck
from .enforcer.request.cgi import changed_headers
from .enforcer.request.wsgi import WsgiRequest
from .enforcer.responses.cors import not_yet_in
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

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = WsgiRequest(environ)
        outcome = self._enforcer.cached(request) or run(self._enforcer.decide(request))
        if not isinstance(outcome, Allowed):
            return _respond(outcome, environ, start_response)
        environ[CONTEXT_KEY] = outcome.context
        if outcome.response_check is not None:
            return self._filter(outcome.response_check, outcome.headers, environ, start_response)
        return self.app(
            environ, _adding(outcome.headers, start_response) if outcome.headers else start_response
        )

    def _filter(
        self,
        response_check: ResponseCheck,
        added: Headers,
        environ: WSGIEnvironment,
        start_response: StartResponse,
    ) -> Iterable[bytes]:
        with changed_headers(environ, response_check.request_headers):
            status, response = _buffered(self.app, environ)
        if response_check.holds_back(response.status, response.headers):
            filtered = run(response_check.apply(response))
            if isinstance(filtered, OwnResponse):
                return _respond(filtered, environ, start_response)
            if filtered.status != response.status:
                status = _line(filtered.status)
            response = filtered
        _adding(added, start_response)(status, response.headers)
        return [response.body]


def _respond(
    response: OwnResponse, environ: WSGIEnvironment, start_response: StartResponse
) -> Iterable[bytes]:
    if response.replacement is not None:
        replacement: WSGIApplication = response.replacement
        return replacement(environ, start_response)
    status, headers, body = response.render()
    start_response(_line(status), headers)
    return [body]


def _line(status: int) -> str:
    return f"{status} {HTTPStatus(status).phrase}"


def _buffered(app: WSGIApplication, environ: WSGIEnvironment) -> tuple[str, Response]:
    """Run the app, and let nothing of its response out."""
    started: list[Any] = []
    body = bytearray()

    def start(status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Any:
        started[:] = status, headers
        body.clear()  # A second call replaces the response with an error.
        return body.extend

    chunks = app(environ, start)
    try:
        collect(chunks, body)
    finally:
        if hasattr(chunks, "close"):
            chunks.close()
    status, headers = started
    return status, Response(int(status.split()[0]), list(headers), bytes(body))


def _adding(added: Headers, start_response: StartResponse) -> StartResponse:
    def start(status: str, headers: list[tuple[str, str]], *exc_info: Any, **keywords: Any) -> Any:
        missing = not_yet_in(added, (name for name, _ in headers))
        return start_response(status, [*headers, *missing], *exc_info, **keywords)

    return start
