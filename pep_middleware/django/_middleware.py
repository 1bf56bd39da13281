"""The policy enforcer for Django, sync or async."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.utils.cache import patch_vary_headers

from ..attributes.caching import is_caching_header
from ..attributes.responses import MAX_RESPONSE_BYTES, Response, collect
from ..config.errors import ConfigError
from ..config.sources import DEFAULT_FILE
from ..enforcer.connections.watch import is_event_stream
from ..enforcer.context import CONTEXT_KEY, RequestContext
from ..enforcer.context.errors import PLACEHOLDER_HEADER
from ..enforcer.decision import Headers
from ..enforcer.enforcer import Enforcer
from ..enforcer.outcomes import Allowed, Answered, ResponseCheck
from ..enforcer.request.cgi import changed_headers
from ..enforcer.responses.headers import sets_cookie
from ..enforcer.responses.refusals import render
from ..enforcer.tokens.sources import bearer_token
from ..runtime.flows import run, run_async
from ._privacy import (
    cache_pages_by_caller,
    end_session,
    hide_tokens_in_error_reports,
    keep_cached_page_private,
)
from ._request import DjangoRequest, in_request_thread
from .users import has_token, read_option, restore_auser, set_user
from .view_call import begin_view, begin_view_async, finish_view, with_view_call

# Private to Django, which offers no other way. Tests fail if one changes.
_CLOSERS, _LOGGED, _NO_CSRF_CHECK = "_resource_closers", "_has_been_logged", "_dont_enforce_csrf_checks"


class PolicyEnforcerMiddleware:
    """Django middleware that lets only the requests that the policy admits go on to their view.

    `settings.POLICY_ENFORCER` holds the keywords of the WSGI middleware, such as `config`. With
    `"user": True`, or a function from the token's claims to a user, it also sets `request.user`. Building the
    middleware makes no network call.

    Raises:
        ConfigError: The config is bad, or a keyword is unknown.

    Example:

        MIDDLEWARE += ["pep_middleware.django.PolicyEnforcerMiddleware"]
        POLICY_ENFORCER = {"config": BASE_DIR / "keycloak.json"}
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
        self._find_user = read_option(keywords.pop("user", None), has_tenants=callable(config))
        cache_pages_by_caller()
        hide_tokens_in_error_reports()
        self.get_response = with_view_call(get_response)
        self._is_async = iscoroutinefunction(get_response)
        self._enforcer = Enforcer(config, keywords, is_async=self._is_async)
        if self._is_async:
            markcoroutinefunction(self)
        self.process_view = self._before_view_async if self._is_async else self._before_view

    def __call__(self, request: HttpRequest) -> Any:
        if self._is_async:
            return self._call_async(request)
        raw = DjangoRequest(request)
        outcome = run(self._enforcer.decide(raw))
        if not isinstance(outcome, Allowed):
            response = _response(outcome)
            if outcome.ends_app_session:
                end_session(request, response)
            return response
        self._admit(request, outcome)
        outcome.context.records.hold()
        try:
            return self._serve(request, outcome)
        finally:
            run(outcome.context.records.release())

    def _serve(self, request: HttpRequest, outcome: Allowed) -> HttpResponseBase:
        if (response_check := outcome.response_check) is None:
            response = self.get_response(request)
        else:
            with _changed_headers(request, response_check):
                response = self.get_response(request)
                if _needs_filtering(outcome, response_check, response):
                    whole = _whole(response)
                else:
                    response_check = None
        if response_check is not None:
            return _replace(
                response, run(self._enforcer.filter(outcome, response_check, whole)), outcome.headers
            )
        if _reports_failure(outcome.context, response):
            return _replace(response, run(self._enforcer.refuse(outcome)), ())
        return self._pass_on(request, response, outcome)

    async def _call_async(self, request: HttpRequest) -> HttpResponseBase:
        raw = DjangoRequest(request)
        outcome = await run_async(self._enforcer.decide(raw), in_request_thread)
        if not isinstance(outcome, Allowed):
            response = _response(outcome)
            if outcome.ends_app_session:
                await sync_to_async(end_session)(request, response)
            return response
        self._admit(request, outcome)
        outcome.context.records.hold()
        try:
            return await self._serve_async(request, outcome)
        finally:
            await run_async(outcome.context.records.release(), in_request_thread)

    async def _serve_async(self, request: HttpRequest, outcome: Allowed) -> HttpResponseBase:
        if (response_check := outcome.response_check) is None:
            response = await self.get_response(request)
        else:
            with _changed_headers(request, response_check):
                response = await self.get_response(request)
                if _needs_filtering(outcome, response_check, response):
                    whole = await _whole_async(response)
                else:
                    response_check = None
        if response_check is not None:
            return _replace(
                response,
                await run_async(self._enforcer.filter(outcome, response_check, whole), in_request_thread),
                outcome.headers,
            )
        if _reports_failure(outcome.context, response):
            return _replace(response, await run_async(self._enforcer.refuse(outcome), in_request_thread), ())
        return self._pass_on(request, response, outcome)

    def _pass_on(self, request: HttpRequest, response: Any, allowed: Allowed) -> HttpResponseBase:
        if allowed.is_watched and response.streaming and is_event_stream(response.get("Content-Type", "")):
            watch = self._enforcer.watch(allowed)
            if response.is_async:
                response.streaming_content = watch.limit_async(response.streaming_content, in_request_thread)
            else:
                response.streaming_content = watch.limit(response.streaming_content)
        keep_cached_page_private(request, response, allowed.headers)
        return _with_headers(response, allowed.headers)

    def process_exception(self, request: HttpRequest, exception: Exception) -> HttpResponse | None:
        """Keep Django from reporting a failed `require` as a fault of the app's."""
        context = request.META.get(CONTEXT_KEY)  # A subclass may let a request pass by.
        if context is None or not context.is_refused_with(exception):
            return None
        return HttpResponse(status=403, headers={PLACEHOLDER_HEADER: "1"})

    def process_template_response(self, request: HttpRequest, response: HttpResponseBase) -> HttpResponseBase:
        """Check the view's work before its response is rendered, and perhaps cached."""
        return finish_view(request, response)

    def _admit(self, request: HttpRequest, allowed: Allowed) -> None:
        request.META[CONTEXT_KEY] = allowed.context
        allowed.context.raise_as(PermissionDenied)
        if self._find_user is not None:
            set_user(request, allowed.context, self._find_user)
        # With no cookie, a browser has added nothing by itself, so there is nothing to forge.
        if request.method != "GET" and not request.META.get("HTTP_COOKIE"):
            token = bearer_token(request.META.get("HTTP_AUTHORIZATION"))
            if token is not None and token == allowed.context.token:
                setattr(request, _NO_CSRF_CHECK, True)

    def _restore_auser(self, request: HttpRequest) -> None:
        context = request.META.get(CONTEXT_KEY)
        if self._find_user is not None and context is not None and has_token(context):
            restore_auser(request)

    def _before_view(self, request: HttpRequest, view: object, *_: object) -> None:
        self._restore_auser(request)
        begin_view(request, view)

    async def _before_view_async(self, request: HttpRequest, view: object, *_: object) -> None:
        self._restore_auser(request)
        await begin_view_async(request, view)


def _reports_failure(context: RequestContext, response: HttpResponseBase) -> bool:
    return response.status_code >= 400 and context.is_refused_by(response.status_code, response.headers)


def _needs_filtering(allowed: Allowed, response_check: ResponseCheck, response: HttpResponseBase) -> bool:
    if _reports_failure(allowed.context, response):
        return False
    return response_check.holds_back(response.status_code, response.items())


@contextmanager
def _changed_headers(request: HttpRequest, response_check: ResponseCheck) -> Iterator[None]:
    vars(request).pop("headers", None)  # A cached view of META.
    try:
        with changed_headers(request.META, response_check.request_headers):
            yield
    finally:
        vars(request).pop("headers", None)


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
        if len(body) > MAX_RESPONSE_BYTES:
            break
    return Response(response.status_code, list(response.items()), bytes(body))


def _replace(original: Any, outcome: Response | Answered, added: Headers) -> HttpResponseBase:
    """A new response, because the view's may keep the whole record, as in `data` or `context_data`."""
    if isinstance(outcome, Answered):
        response = _response(outcome)
    else:
        response = HttpResponse(outcome.body, status=outcome.status, headers=dict(outcome.headers))
        response.cookies = original.cookies
        _with_headers(response, added)
    # Not `original.close()`, which would also signal the end of the request.
    vars(response)[_CLOSERS] += vars(original)[_CLOSERS]
    if getattr(original, _LOGGED, False):
        _mark_as_logged(response)
    return response


def _with_headers(response: HttpResponseBase, added: Headers) -> HttpResponseBase:
    if sets_cookie(added):
        for name in list(response.headers):
            if is_caching_header(name):
                del response[name]
    for name, value in added:
        if name == "Vary":
            patch_vary_headers(response, [value])
        elif name == "Set-Cookie":
            response.cookies.load(value)
        else:
            response.setdefault(name, value)
    return response


def _response(own: Answered) -> HttpResponseBase:
    response: HttpResponseBase | None = own.replacement
    if response is None:
        status, headers, body = render(own.decision, own.page)
        response = HttpResponse(body, status=status, headers=dict(headers))
    _with_headers(response, own.cookie_headers)
    if response.status_code >= 500:
        # We have logged it. Django would mail each one to ADMINS.
        _mark_as_logged(response)
    return response


def _mark_as_logged(response: HttpResponseBase) -> None:
    setattr(response, _LOGGED, True)
