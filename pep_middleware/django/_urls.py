"""Checking the views of a URLconf, once, before the first of them runs."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakSet

from django.core.exceptions import ImproperlyConfigured
from django.http import HttpRequest
from django.urls import URLResolver, get_resolver
from django.views.generic.edit import BaseDeleteView

from ..enforcer.questions.placement import enclosed_values, find_misplaced, is_guarded

_checked: WeakSet[URLResolver] = WeakSet()


def check_urls(request: HttpRequest) -> None:
    """Raise `ImproperlyConfigured` if a `requires` in the request's URLconf guards nothing."""
    resolver = get_resolver(getattr(request, "urlconf", None))
    if resolver in _checked:
        return
    views = list(_views(resolver.url_patterns))
    operations = [operation for view in views for operation in _ninja_operations(view)]
    if fault := find_misplaced([*views, *(operation.view_func for operation in operations)]):
        raise ImproperlyConfigured(fault)
    for view in views:
        _check_methods(view)
    _checked.add(resolver)


def _views(patterns: Iterable[Any]) -> Iterator[Any]:
    for entry in patterns:
        if isinstance(entry, URLResolver):
            yield from _views(entry.url_patterns)
        else:
            yield entry.callback


def _ninja_operations(view: Any) -> list[Any]:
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
