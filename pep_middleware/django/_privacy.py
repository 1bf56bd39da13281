"""Keeping one caller's data from another, in Django's cache, its session and its error reports."""

import functools
import hashlib
import re
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponseBase
from django.utils import cache
from django.utils.module_loading import import_string

from ..enforcer.context import CONTEXT_KEY
from ..enforcer.decision import Headers
from ..enforcer.responses.headers import PRIVATE

# Private to Django, which offers no other way. Tests fail if one changes.
_KEY_SUFFIX = "_i18n_cache_key_suffix"
_WAS_LOOKED_UP = "_cache_update_cache"

_SECRET_NAMES = "AUTHORIZATION|pep-[0-9a-f]{8}-"


@functools.cache
def cache_pages_by_caller() -> None:
    """Add the caller to the keys of `cache_page` and of the cache middleware.

    They learn what a page varies on before our middleware sees the response, so `Vary` comes too late.
    """
    add_locale = getattr(cache, _KEY_SUFFIX)

    def add_locale_and_caller(request: HttpRequest, key: str) -> str:
        key = str(add_locale(request, key))
        context = request.META.get(CONTEXT_KEY)
        if context is None or context.token is None:
            return key
        return f"{key}.{hashlib.sha256(context.token.encode()).hexdigest()[:32]}"

    setattr(cache, _KEY_SUFFIX, add_locale_and_caller)


def keep_cached_page_private(request: HttpRequest, response: HttpResponseBase, added: Headers) -> None:
    """Django's cache also tells browsers to keep the page, where the next user would find it."""
    if not hasattr(request, _WAS_LOOKED_UP) or request.META[CONTEXT_KEY].token is None:
        return
    cache.patch_vary_headers(response, ["Authorization"])
    is_apps_choice = re.search("public|private|no-store", response.get("Cache-Control", ""))
    if PRIVATE in added and not is_apps_choice:
        del response["Cache-Control"]
        del response["Expires"]


def end_session(request: HttpRequest, response: HttpResponseBase) -> None:
    """End Django's session, and drop the messages that wait in a cookie."""
    if "messages" in request.COOKIES:
        response.delete_cookie("messages", domain=settings.SESSION_COOKIE_DOMAIN)
    if hasattr(request, "session"):
        request.session.flush()
    elif (middleware := _session_middleware()) is not None:  # It runs after ours, so not for this request.
        middleware.process_request(request)
        vars(request)["session"].flush()
        middleware.process_response(request, response)


def _session_middleware() -> Any:
    from django.contrib.sessions.middleware import SessionMiddleware

    for kind in map(import_string, settings.MIDDLEWARE):
        if isinstance(kind, type) and issubclass(kind, SessionMiddleware):
            return kind(lambda request: request)
    return None


def hide_tokens_in_error_reports() -> None:
    """Django would mail our cookies to ADMINS, and before version 5.2 `Authorization` too."""
    from django.views.debug import get_default_exception_reporter_filter

    report_filter = get_default_exception_reporter_filter()
    hidden = getattr(report_filter, "hidden_settings", None)
    if hidden is not None and _SECRET_NAMES not in hidden.pattern:
        report_filter.hidden_settings = re.compile(f"{hidden.pattern}|{_SECRET_NAMES}", hidden.flags)
