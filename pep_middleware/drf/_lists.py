"""Withholding a list that has not been through `KeycloakFilter`, since nothing else has checked it."""

import hashlib
from typing import Any

from django.core.exceptions import ImproperlyConfigured
from django.http import HttpResponseBase

from ..django.view_call import current_call
from ..enforcer.context import AuthorizationContext
from ._views import view_call

# It is pickled with the response, so a cache can give the list to the same caller again.
_FILTERED_FOR = "_pep_middleware_filtered_for"


def insist_on_filter(view: Any, context: AuthorizationContext) -> None:
    def check(response: HttpResponseBase) -> None:
        has_no_rows = response.status_code == 304 or response.status_code >= 400
        if has_no_rows or getattr(response, _FILTERED_FOR, None) == _caller(context):
            return
        fix = "add KeycloakFilter to filter_backends, and pass the rows through filter_queryset"
        if hasattr(response, _FILTERED_FOR):
            fix = "they were cached for another caller, so cache them for each user"
        raise ImproperlyConfigured(f"{type(view).__name__} has listed objects unchecked; {fix}")

    view_call().checks.setdefault((id(view), "list"), check)


def note_filtered(view: Any, context: AuthorizationContext) -> None:
    """Replace the check with one that marks the response."""

    def mark(response: HttpResponseBase) -> None:
        setattr(response, _FILTERED_FOR, _caller(context))

    call = current_call.get()
    if call is not None and (id(view), "list") in call.checks:
        call.checks[id(view), "list"] = mark


def _caller(context: AuthorizationContext) -> str:
    caller = (context.claims.get("iss"), context.subject or context.token)
    return hashlib.sha256(repr(caller).encode()).hexdigest()
