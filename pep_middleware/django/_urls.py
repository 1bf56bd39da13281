"""Checking and preparing the views of a URLconf, once, before the first of them runs."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any, Never
from weakref import WeakSet

from django.core.exceptions import ImproperlyConfigured
from django.http import HttpRequest
from django.urls import URLResolver, get_resolver
from django.views.generic.edit import BaseDeleteView

from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.context.placement import enclosed_values, find_misplaced, is_guarded

_checked: WeakSet[URLResolver] = WeakSet()


def check_urls(request: HttpRequest) -> None:
    """Raise `ImproperlyConfigured` if a guard in the request's URLconf guards nothing."""
    resolver = get_resolver(getattr(request, "urlconf", None))
    if resolver in _checked:
        return
    views = list(_views(resolver.url_patterns))
    operations = [operation for view in views for operation in ninja_operations(view)]
    if fault := find_misplaced([*views, *(operation.view_func for operation in operations)]):
        raise ImproperlyConfigured(fault)
    for view in views:
        _check_methods(view)
        _check_permission_classes(view)
    for operation in operations:
        operation.api.add_exception_handler(PermissionDeniedError, _raise_again)
    _checked.add(resolver)


def _raise_again(request: HttpRequest, error: Exception) -> Never:
    """Pass a denial on to Django. django-ninja would give it to the app's handler for crashes."""
    raise error


def _views(patterns: Iterable[Any]) -> Iterator[Any]:
    for entry in patterns:
        if isinstance(entry, URLResolver):
            yield from _views(entry.url_patterns)
        else:
            yield entry.callback


def ninja_operations(view: Any) -> list[Any]:
    """django-ninja has one view for a path, which picks an operation by the method."""
    view = inspect.unwrap(view)
    for owner in (getattr(view, "__self__", None), *enclosed_values(view)):
        if any(kind.__module__ == "ninja.operation" for kind in type(owner).__mro__):
            return list(getattr(owner, "operations", ()))
    return []


def _check_methods(view: Any) -> None:
    """Find a guard on a method that is named after an HTTP method, where another one does its work."""
    kind: Any = getattr(view, "view_class", None) or getattr(view, "cls", None)
    if not isinstance(kind, type) or is_guarded(view):
        return
    handlers = getattr(view, "actions", None) or {}  # A view set of Django REST framework
    if issubclass(kind, BaseDeleteView) and kind.post is BaseDeleteView.post:
        handlers = {"delete": "post"}
    for method, handler in handlers.items():
        unused = getattr(kind, method, None)
        is_extra_action = hasattr(unused, "mapping")
        if is_guarded(unused) and not is_extra_action and not is_guarded(getattr(kind, handler)):
            name = f"{kind.__module__}.{kind.__qualname__}.{method}"
            raise ImproperlyConfigured(f"requires on {name} does not guard {handler}(); put it there too")


def _check_permission_classes(view: Any) -> None:
    """Find a view of Django REST framework that names a resource, and has nothing that would ask about it."""
    kind: Any = getattr(view, "cls", None)
    named = [
        name for name in ("keycloak_resource", "keycloak_guard") if getattr(kind, name, None) is not None
    ]
    if not named or "permission_classes" in view.initkwargs:
        return
    own = [vars(base) for base in kind.__mro__ if not base.__module__.startswith("rest_framework.")]
    if any("permission_classes" in members or "get_permissions" in members for members in own):
        return  # The app has chosen them.
    for default in kind.permission_classes:
        if not isinstance(default, type) or not default.__module__.startswith("rest_framework."):
            return
    has_filter = any(
        base.__name__ == "KeycloakFilter"
        for backend in getattr(kind, "filter_backends", ())
        for base in backend.__mro__
    )
    if not has_filter or hasattr(kind, "create") or hasattr(kind, "update"):
        name = f"{kind.__module__}.{kind.__qualname__}"
        raise ImproperlyConfigured(f"{name} has {named[0]}; add KeycloakPermission to permission_classes")
