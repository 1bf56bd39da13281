"""Reading a view: what it asks about, which action a request is, and its object."""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from django.core.exceptions import ImproperlyConfigured
from rest_framework.permissions import SAFE_METHODS

from ..django import RowGuard
from ..django.view_call import ViewCall, current_call
from ..enforcer.context import CONTEXT_KEY, AuthorizationContext
from ..enforcer.context.arguments import Claims

WRITE_ACTIONS = {"POST": "create", "PUT": "update", "PATCH": "partial_update", "DELETE": "destroy"}
_DETAIL_ACTIONS = ("retrieve", "update", "partial_update", "destroy")

_entered: ContextVar[object] = ContextVar("pep_middleware.entered_view", default=None)
_asking_others: ContextVar[bool] = ContextVar("pep_middleware.asking_others", default=False)


def view_call() -> ViewCall:
    """The call in which the middleware checks the view's work."""
    call = current_call.get()
    if call is None:
        raise ImproperlyConfigured(
            "KeycloakPermission needs pep_middleware.django's middleware in MIDDLEWARE"
        )
    return call


def guard_of(view: Any) -> RowGuard | None:
    guard = getattr(view, "keycloak_guard", None)
    if guard is None:
        return None
    name = type(view).__name__
    if not isinstance(guard, RowGuard):
        raise ImproperlyConfigured(f"{name}.keycloak_guard must be a RowGuard of pep_middleware.django")
    if getattr(view, "keycloak_resource", None) is not None or hasattr(view, "keycloak_claims"):
        raise ImproperlyConfigured(
            f"{name} has keycloak_guard, so remove keycloak_resource and keycloak_claims"
        )
    return guard


def resource_of(view: Any) -> Any:
    """The view's resource: a name, a function or an expression for each object's own, or None."""
    if guard := guard_of(view):
        return guard.resource
    resource = getattr(view, "keycloak_resource", None)
    if resource is None and (hasattr(view, "keycloak_claims") or hasattr(view, "keycloak_scopes")):
        raise ImproperlyConfigured(
            f"{type(view).__name__} needs keycloak_resource beside its other attributes"
        )
    return resource


def is_per_object(view: Any) -> bool:
    return callable(resource_of(view)) or hasattr(view, "keycloak_claims") or guard_of(view) is not None


def can(context: AuthorizationContext, view: Any, obj: Any, scope: str) -> bool:
    if guard := guard_of(view):
        return guard.can(context, obj, scope)
    resource, claims = resource_and_claims(view, obj)
    return context.can(resource, scope, claims=claims)


def require(context: AuthorizationContext, view: Any, obj: Any, scope: str) -> None:
    if guard := guard_of(view):
        guard.require(context, obj, scope)
    else:
        resource, claims = resource_and_claims(view, obj)
        context.require(resource, scope, claims=claims)


def resource_and_claims(view: Any, obj: Any) -> tuple[str, Claims | None]:
    resource = resource_of(view)
    if callable(resource):
        resource = resource(obj)
    if hasattr(view, "keycloak_claims"):
        return resource, view.keycloak_claims(obj)
    return resource, None


def action_of(request: Any, view: Any) -> str:
    """The view set's action for the request, or the one that it would be if the view were a view set."""
    # Not `view.action`, which stays "metadata" while an OPTIONS request tries the other methods.
    actions: dict[str, str] = getattr(view, "action_map", None) or {}
    method: str = request.method
    if method.lower() in actions:
        return actions[method.lower()]
    if method in SAFE_METHODS:
        return actions.get("get") or ("retrieve" if is_detail(request, view) else "list")
    return WRITE_ACTIONS.get(method, method.lower())


def is_detail(request: Any, view: Any) -> bool:
    """Whether the request is about one object."""
    if getattr(view, "detail", None) is not None:  # Only a router sets it.
        return bool(view.detail)
    if not hasattr(view, "list") and not hasattr(view, "create"):
        return True
    if request.method not in (*SAFE_METHODS, "POST"):
        return True
    lookup = getattr(view, "lookup_url_kwarg", None) or getattr(view, "lookup_field", None)
    return lookup in getattr(view, "kwargs", ()) and any(hasattr(view, action) for action in _DETAIL_ACTIONS)


def is_probe(request: Any, view: Any) -> bool:
    """Whether the framework only wants to know what it may offer, as in a form or a schema."""
    return bool(request.method != request._request.method) or is_for_schema(request, view)  # noqa: SLF001


def is_made_up(request: Any) -> bool:
    """Whether drf-spectacular has made the request, with only the `user` and `auth` of the real one."""
    view = request.parser_context.get("view")
    return getattr(view, "swagger_fake_view", False) and CONTEXT_KEY not in request.META


def is_for_schema(request: Any, view: Any) -> bool:
    """Whether the view has no URL's arguments, because another view has made it to describe it."""
    if getattr(view, "swagger_fake_view", False):  # The mark of drf-spectacular and drf-yasg
        return True
    return request.parser_context.get("view") is not view and not getattr(view, "kwargs", None)


def checks_its_object(request: Any, view: Any) -> bool:
    """Whether all the code that handles the request is the framework's, which checks the object first."""
    action = action_of(request, view)
    if request.method == "OPTIONS" or action not in _DETAIL_ACTIONS:
        return False
    names = [request.method.lower(), action, "get_object", "check_object_permissions"]
    if action == "partial_update":
        names.append("update")
    return all(_is_frameworks(getattr(view, name, None)) for name in names)


def _is_frameworks(method: object) -> bool:
    """By its globals, since a decorator such as `cache_page` copies `__module__`."""
    return str(getattr(method, "__globals__", {}).get("__name__")).startswith("rest_framework.")


@contextmanager
def entering(view: Any) -> Iterator[None]:
    """Mark that our own check is calling the view, which calls the permissions and filters in its turn."""
    previous = _entered.set(view)
    try:
        yield
    finally:
        _entered.reset(previous)


@contextmanager
def asking_others() -> Iterator[None]:
    """Mark that the policies have denied an object, and what `|` joins to our permission is being asked."""
    previous = _asking_others.set(True)
    try:
        yield
    finally:
        _asking_others.reset(previous)


def is_asking_others() -> bool:
    return _asking_others.get()


def is_entered(view: Any) -> bool:
    return _entered.get() is view


def prepared(request: Any, view: Any) -> Any:
    """The view as it will be once `initial` has run, where a nested view finds its parent.

    Permissions are checked in the middle of `initial`, so an `initial` of the app's own is run on a copy.
    """
    if _is_frameworks(view.initial):
        return view
    twin = copy.copy(view)
    twin.throttle_classes = ()
    with entering(twin):
        twin.initial(request, *view.args, **view.kwargs)
    return twin


def fetch_object(view: Any) -> Any:
    try:
        inspect.signature(view.get_object).bind()
    except (AttributeError, TypeError):
        fix = "give it a get_object() with no argument, or call require in the view instead"
        raise ImproperlyConfigured(
            f"KeycloakPermission cannot find {type(view).__name__}'s object; {fix}"
        ) from None
    with entering(view):
        return view.get_object()


def operands(permission: Any) -> Iterator[Any]:
    """The permissions that one made with `&`, `|` or `~` combines, or else itself."""
    parts = [getattr(permission, name) for name in ("op1", "op2") if hasattr(permission, name)]
    if not parts:
        yield permission
    for part in parts:
        yield from operands(part)
