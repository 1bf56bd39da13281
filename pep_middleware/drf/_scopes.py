"""The scope that a request to a view needs, from the defaults and the view's `keycloak_scopes`."""

from collections.abc import Mapping
from typing import Any

from django.core.exceptions import ImproperlyConfigured
from rest_framework.permissions import SAFE_METHODS

from ._views import WRITE_ACTIONS, action_of

# For each of the usual actions: its default scope, and the keys that replace it, of which the first counts.
# PUT and PATCH can make the same change, so each falls back on the other's keys.
_USUAL = {
    "list": ("view", ("list", "GET")),
    "retrieve": ("view", ("retrieve", "GET")),
    "create": ("create", ("create", "POST")),
    "update": ("update", ("update", "PUT", "partial_update", "PATCH")),
    "partial_update": ("update", ("partial_update", "PATCH", "update", "PUT")),
    "destroy": ("delete", ("destroy", "DELETE")),
}


def scope_of(request: Any, view: Any) -> str:
    scopes: Mapping[str, str] = getattr(view, "keycloak_scopes", {})
    if scopes:
        _check_keys(view, scopes)
    action = action_of(request, view)
    keys: tuple[str, ...]
    if action in _USUAL:
        default, keys = _USUAL[action]
    elif request.method in SAFE_METHODS:
        default = "view"
        keys = (action, "GET")
    else:
        default = action
        keys = (action,)
    return next((scopes[key] for key in keys if key in scopes), default)


def viewing_scope_of(view: Any) -> str:
    """The scope that reading one of the view's objects needs."""
    scopes: Mapping[str, str] = getattr(view, "keycloak_scopes", {})
    default, keys = _USUAL["retrieve"]
    return next((scopes[key] for key in keys if key in scopes), default)


def _check_keys(view: Any, scopes: Mapping[str, str]) -> None:
    known = _keys_of(view)
    for key, scope in scopes.items():
        name = f"{type(view).__name__}.keycloak_scopes"
        if key not in known:
            choices = ", ".join(sorted(known))
            raise ImproperlyConfigured(f"{key!r} in {name} matches no action or method; there are {choices}")
        if not isinstance(scope, str):  # None would accept any permission.
            raise ImproperlyConfigured(f"{key!r} in {name} needs the name of a scope")


def _keys_of(view: Any) -> set[str]:
    """The keys that some request to the view's class would use."""
    kind = type(view)
    actions = {action for action in _USUAL if hasattr(kind, action)}
    if hasattr(kind, "get_extra_actions"):  # A view set
        known = {"GET", *(view.action_map or {}).values()}
        for extra in kind.get_extra_actions():
            known.update(extra.mapping.values())
        # `as_view` can route any method of the app's own, and this view knows only its own route.
        known.update(key for key in view.keycloak_scopes if _is_apps_method(kind, key))
    else:
        known = set()
        actions.update(action for method, action in WRITE_ACTIONS.items() if hasattr(kind, method.lower()))
        if hasattr(kind, "get") and not actions & {"list", "retrieve"}:
            actions.add("list" if hasattr(kind, "create") else "retrieve")
    for action in actions:
        known.update(_USUAL[action][1])
    return known


def _is_apps_method(kind: type, name: str) -> bool:
    is_frameworks = any(
        name in vars(base)
        for base in kind.__mro__
        if base.__module__.startswith(("rest_framework.", "django."))
    )
    return not is_frameworks and callable(getattr(kind, name, None))
