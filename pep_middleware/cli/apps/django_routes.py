"""The routes of the Django project that is set up in this process."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from django.urls import URLPattern, get_resolver
from django.urls.resolvers import LocalePrefixPattern, RoutePattern
from django.utils.regex_helper import normalize
from django.views.generic.edit import BaseUpdateView, DeletionMixin

from .drf_views import declare_view
from .route import REST, AppRoute, enclosed, from_angle_brackets, wrapped_by

_SPANNING_GROUP = re.compile(r"\(\?P<(\w+)>\.[*+]\??\)")

_USUAL_ACTIONS = {"list", "create", "retrieve", "update", "partial_update", "destroy"}


def django_routes(patterns: Iterable[Any] | None = None, prefix: str = "/") -> Iterator[AppRoute]:
    for entry in get_resolver().url_patterns if patterns is None else patterns:
        for template in _templates(entry.pattern, is_leaf=isinstance(entry, URLPattern)):
            if isinstance(entry, URLPattern):
                yield from _of_view(prefix + template, entry.callback)
            elif template and REST not in prefix + template and _is_admin_site(entry):
                # Only under a path of its own: at the root, a public rule for it would open the whole site.
                site = f"{prefix}{template}*"
                for route in django_routes(entry.url_patterns, prefix + template):
                    yield replace(route, admin_site=site)
            else:
                yield from django_routes(entry.url_patterns, prefix + template)


def _of_view(template: str, view: Any) -> Iterator[AppRoute]:
    for layer in wrapped_by(view):
        # django-ninja has one view for a path, which picks an operation by the method.
        owner = getattr(layer, "__self__", None) or enclosed(layer, "self")
        if any(kind.__module__ == "ninja.operation" for kind in type(owner).__mro__):
            yield from (AppRoute.of(template, each.methods, each.view_func) for each in owner.operations)
            return
        if isinstance(layer, partial) and layer.func.__module__ == "ninja.openapi.views":
            yield replace(AppRoute.of(template, ["GET"], layer.func), is_built_in=True)
            return
    route = AppRoute.of(template, _methods(view), getattr(view, "view_class", view))
    yield replace(
        route,
        view=_identity(view),
        without_suffix=_without_suffix(template, view),
        scopes=_scopes(view),
        fault=declare_view(view),
    )


def _scopes(view: Any) -> tuple[tuple[str, str], ...]:
    """A form's POST may delete or update. An extra action has its own scope, as in `KeycloakPermission`."""
    if actions := getattr(view, "actions", None):
        return tuple(
            (method.upper(), action)
            for method, action in actions.items()
            if method not in ("get", "head", "options") and action not in _USUAL_ACTIONS
        )
    kind = getattr(view, "view_class", object)
    if issubclass(kind, DeletionMixin):
        return (("POST", "delete"),)
    return (("POST", "update"),) if issubclass(kind, BaseUpdateView) else ()


def _without_suffix(template: str, view: Any) -> str | None:
    """The template less its format suffix, if it has one and the view is Django REST framework's."""
    name = getattr(getattr(getattr(view, "cls", None), "settings", None), "FORMAT_SUFFIX_KWARG", None)
    suffix = f".{{{name}}}"
    return template.removesuffix(suffix) if name and template.endswith(suffix) else None


def _identity(view: Any) -> object:
    """The class behind a view, unless arguments to `as_view` or an extra action make it another view."""
    if actions := getattr(view, "actions", None):  # A view set of Django REST framework.
        return view.cls, frozenset(actions.values()) - _USUAL_ACTIONS
    if kind := getattr(view, "view_class", None):
        return view if view.view_initkwargs else kind
    return view


def _is_admin_site(resolver: Any) -> bool:
    """Whether a resolver is Django's admin. Its views tell, since a project's app may be `admin` too."""
    views = (getattr(each, "callback", None) for each in resolver.url_patterns)
    return resolver.app_name == "admin" and any(hasattr(view, "admin_site") for view in views)


def _templates(pattern: Any, *, is_leaf: bool) -> list[str]:
    if isinstance(pattern, LocalePrefixPattern):
        return ["{language}/"] if pattern.prefix_default_language else ["", "{language}/"]
    if isinstance(pattern, RoutePattern):
        return [from_angle_brackets(str(pattern))]
    expression = pattern.regex.pattern
    spanning = _SPANNING_GROUP.findall(expression)
    # Django cannot spell out a `|`, and gives "" for it. Without an end, the expression takes any rest.
    is_open = is_leaf and not expression.endswith(("$", r"\Z"))
    templates = []
    for text, names in normalize(re.sub(r"(?<!\\)\.[*+]\$?$", "(?P<rest>.*)", expression)):
        values = {name: REST if name in (*spanning, "rest") else f"{{{name}}}" for name in names}
        template = text % values if names else text
        is_unread = not text and "|" in expression
        templates.append(template + REST * ((is_open or is_unread) and not template.endswith(REST)))
    return templates


def _methods(view: Any) -> list[str] | None:
    """The HTTP methods of a view. None for a plain function, which Django runs for any method."""
    if actions := getattr(view, "actions", None):  # A view set of Django REST framework.
        return list(actions)
    if kind := getattr(view, "view_class", None):
        return [name for name in kind.http_method_names if hasattr(kind, name) and name != "options"]
    for layer in wrapped_by(view):
        if (listed := enclosed(layer, "request_method_list")) is not None:  # From `require_http_methods`.
            return list(listed)
    return None
