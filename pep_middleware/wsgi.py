"""The policy enforcer for Flask and any other WSGI app."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, Unpack
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from .attributes.replies import Response, collect
from .config.sources import DEFAULT_FILE
from .enforcer.context import CONTEXT_KEY, AuthorizationContext
from .enforcer.gate import Gate, Refusal
from .enforcer.options import Config, Keywords
from .enforcer.request.cgi import caller_of, change_headers, variable_for
from .enforcer.request.wsgi import WsgiRequest, routed_path
from .enforcer.responses.cors import Headers, not_yet_in
from .runtime.flows import run

__all__ = ["PolicyEnforcerMiddleware"]


class PolicyEnforcerMiddleware:
    """Calls `app` only for the requests that Keycloak's policy admits.

    `config` is a file name, a mapping, a list of those, or a function from the request to one of them.
    Raises `ConfigError` if it is bad. Building the middleware makes no network call.
    """

    def __init__(
        self, app: WSGIApplication, config: Config = DEFAULT_FILE, **keywords: Unpack[Keywords]
    ) -> None:
        self.app = app
        self._gate = Gate(config, keywords, is_async=False)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path, caller = routed_path(environ), caller_of(environ)
        result = self._gate.repeat(path, caller) or run(self._gate.check(WsgiRequest(environ, path), caller))
        if not isinstance(result, AuthorizationContext):
            return _refuse(result, environ, start_response)
        environ[CONTEXT_KEY] = result
        if result._filters:
            return self._filter(result, environ, start_response)
        added = result._headers
        return self.app(environ, _adding(added, start_response) if added else start_response)

    def _filter(
        self, context: AuthorizationContext, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        changes = self._gate.headers_for_the_app(context)
        as_sent = {name: environ.get(variable_for(name)) for name in changes}
        change_headers(environ, changes)
        status, response = _held(self.app, environ)
        change_headers(environ, as_sent)  # Middleware outside this one may apply them to what is left.
        if self._gate.holds_back(context, response.status, response.headers):
            filtered = run(self._gate.filter(context, response))
            if isinstance(filtered, Refusal):
                return _refuse(filtered, environ, start_response)
            status, response = (
                status if filtered.status == response.status else _line(filtered.status),
                filtered,
            )
        _adding(context._headers, start_response)(status, response.headers)
        return [response.body]


def _refuse(refusal: Refusal, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    if refusal.replacement is not None:
        replacement: WSGIApplication = refusal.replacement
        return replacement(environ, start_response)
    status, headers, body = refusal.render()
    start_response(_line(status), headers)
    return [body]


def _line(status: int) -> str:
    return f"{status} {HTTPStatus(status).phrase}"


def _held(app: WSGIApplication, environ: WSGIEnvironment) -> tuple[str, Response]:
    """Runs the app, and lets nothing of its response out."""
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
