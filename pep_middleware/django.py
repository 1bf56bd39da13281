"""The policy enforcer for Django, sync or async."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

from .attributes.replies import MAX_REPLY_BYTES, Response, collect
from .config.errors import ConfigError
from .config.extras import needs_package
from .config.sources import DEFAULT_FILE
from .enforcer.context import CONTEXT_KEY, AuthorizationContext
from .enforcer.decision import Reason, Refused
from .enforcer.gate import Gate, Refusal
from .enforcer.options import Keywords
from .enforcer.request.base import body_cut_short, is_longer, rooted
from .enforcer.request.cgi import CgiRequest, caller_of, change_headers, variable_for
from .runtime.flows import run, run_async

try:
    from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
    from django.conf import settings
    from django.core.exceptions import RequestDataTooBig
    from django.core.handlers.asgi import ASGIRequest
    from django.http import HttpRequest, HttpResponse, HttpResponseBase, UnreadablePostError
    from django.utils.cache import patch_vary_headers
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{__name__} {needs_package('Django', 'django')}", name=error.name) from error

__all__ = ["PolicyEnforcerMiddleware"]


class PolicyEnforcerMiddleware:
    """Lets only the requests that Keycloak's policy admits go on to their view.

    `settings.POLICY_ENFORCER` holds the keywords of the WSGI and ASGI middlewares, such as `config`.
    Raises `ConfigError` if they are bad. Building the middleware makes no network call.
    """

    sync_capable = True
    async_capable = True

    def __init__(self, get_response: Callable[[HttpRequest], Any]) -> None:
        given = getattr(settings, "POLICY_ENFORCER", {})
        if not isinstance(given, Mapping):
            raise ConfigError(
                'POLICY_ENFORCER must be a dict, such as {"config": BASE_DIR / "keycloak.json"}'
            )
        keywords = dict(given)
        config = keywords.pop("config", DEFAULT_FILE)
        self.get_response = get_response
        self._is_async = iscoroutinefunction(get_response)
        self._gate = Gate(config, cast(Keywords, keywords), is_async=self._is_async)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: HttpRequest) -> Any:
        if self._is_async:
            return self._call_async(request)
        caller = _caller(request)
        result = self._gate.repeat(rooted(request.path_info), caller) or run(
            self._gate.check(_DjangoRequest(request), caller)
        )
        if not isinstance(result, AuthorizationContext):
            return _response(result)
        request.META[CONTEXT_KEY] = result
        if not result._filters:
            return _with_headers(self.get_response(request), result)
        with _changed_headers(request, self._gate.headers_for_the_app(result)):
            response = self.get_response(request)
            if not self._gate.holds_back(result, response.status_code, response.items()):
                return _with_headers(response, result)
            whole = _whole(response)
        return _replace(response, run(self._gate.filter(result, whole)), result)

    async def _call_async(self, request: HttpRequest) -> HttpResponseBase:
        caller = _caller(request)
        result: AuthorizationContext | Refusal | None = self._gate.repeat(rooted(request.path_info), caller)
        if result is None:
            result = await run_async(self._gate.check(_DjangoRequest(request), caller), _in_request_thread)
        if not isinstance(result, AuthorizationContext):
            return _response(result)
        request.META[CONTEXT_KEY] = result
        if not result._filters:
            return _with_headers(await self.get_response(request), result)
        with _changed_headers(request, self._gate.headers_for_the_app(result)):
            response = await self.get_response(request)
            if not self._gate.holds_back(result, response.status_code, response.items()):
                return _with_headers(response, result)
            whole = await _whole_async(response)
        return _replace(
            response, await run_async(self._gate.filter(result, whole), _in_request_thread), result
        )


@contextmanager
def _changed_headers(request: HttpRequest, changes: dict[str, str | None]) -> Iterator[None]:
    """Only for the view. Middleware outside this one may apply the caller's headers to what is left."""

    def change(headers: dict[str, str | None]) -> None:
        change_headers(request.META, headers)
        vars(request).pop("headers", None)  # A cached view of META.

    as_sent = {name: request.META.get(variable_for(name)) for name in changes}
    change(changes)
    try:
        yield
    finally:
        change(as_sent)


def _whole(response: Any) -> Response:
    body = bytearray()
    collect(response, body)
    return Response(response.status_code, list(response.items()), bytes(body))


async def _whole_async(response: Any) -> Response:
    if not response.streaming:
        return _whole(response)
    if not response.is_async:
        return await sync_to_async(_whole)(response)
    body = bytearray()
    async for chunk in response:
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            break
    return Response(response.status_code, list(response.items()), bytes(body))


def _replace(original: Any, outcome: Response | Refusal, context: AuthorizationContext) -> HttpResponseBase:
    """A new response, because the view's may keep the whole record, as in `data` or `context_data`."""
    if isinstance(outcome, Refusal):
        response = _response(outcome)
    else:
        response = HttpResponse(outcome.body, status=outcome.status, headers=dict(outcome.headers))
        response.cookies = original.cookies
        _with_headers(response, context)
    # Not `original.close()`, which would also signal the end of the request.
    response._resource_closers += original._resource_closers  # type: ignore[attr-defined]
    if getattr(original, "_has_been_logged", False):
        _mark_as_logged(response)
    return response


def _caller(request: HttpRequest) -> Hashable:
    scheme = request.scope.get("scheme") if isinstance(request, ASGIRequest) else None
    return request.method, scheme, caller_of(request.META)


async def _in_request_thread(function: Callable[[], Any]) -> Any:
    # Hooks may use the session or the ORM, whose connections Django ties to this thread.
    return await sync_to_async(function)()


def _with_headers(response: HttpResponseBase, context: AuthorizationContext) -> HttpResponseBase:
    for name, value in context._headers:
        if name == "Vary":
            patch_vary_headers(response, [value])
        else:
            response.setdefault(name, value)
    return response


def _response(refusal: Refusal) -> HttpResponseBase:
    response: HttpResponseBase | None = refusal.replacement
    if response is None:
        status, headers, body = refusal.render()
        response = HttpResponse(body, status=status, headers=dict(headers))
    if response.status_code >= 500:
        # We have logged it. Django would mail each one to ADMINS, and Django 4.2 with the token.
        _mark_as_logged(response)
    return response


def _mark_as_logged(response: HttpResponseBase) -> None:
    response._has_been_logged = True  # type: ignore[attr-defined]


class _DjangoRequest(CgiRequest):
    def __init__(self, request: HttpRequest) -> None:
        self.native = request
        self._variables = request.META
        self.method = (request.method or "").upper()
        self.path = rooted(request.path_info)

    @property
    def mount_point(self) -> str:
        return str(self._variables.get("SCRIPT_NAME") or "").rstrip("/")

    @property
    def secure(self) -> bool:
        # Not `is_secure()`, which can be set to believe a forwarding header.
        scheme = self.native.scope.get("scheme") if self._is_asgi else self._variables.get("wsgi.url_scheme")
        return scheme in ("https", "wss")

    @property
    def _is_asgi(self) -> bool:
        return isinstance(self.native, ASGIRequest)

    def _query_string(self) -> bytes:
        query: str = self._variables.get("QUERY_STRING") or ""
        return query.encode("utf-8" if self._is_asgi else "latin-1", "replace")

    def _read_body(self, limit: int) -> bytes | None:
        if is_longer(self._header("content-length"), limit):
            return None
        try:
            body: bytes = self.native.body
        except RequestDataTooBig:
            detail = "The body is too large to be judged: Django's DATA_UPLOAD_MAX_MEMORY_SIZE is the limit."
            raise Refused(Reason.BODY_TOO_LARGE, detail) from None
        except (UnreadablePostError, ValueError):
            raise body_cut_short() from None
        return body if len(body) <= limit else None

    def _is_response(self, value: object) -> bool:
        return isinstance(value, HttpResponseBase)
