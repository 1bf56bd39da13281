"""The questions that `KeycloakPermission` will ask for a view of Django REST framework."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from django.core.exceptions import ImproperlyConfigured

from ...enforcer.context.claim_names import claim_names_of
from ...enforcer.context.declared import DeclaredQuestion, declare


def declare_view(function: Any) -> str | None:
    """Take what `as_view` has returned. Return the fault that each request to it would raise, if any."""
    kind: Any = getattr(function, "cls", None)
    if not hasattr(kind, "keycloak_resource") and not hasattr(kind, "keycloak_guard"):
        return None
    from ...drf.internal import resource_of, scope_of  # Other projects need not have the framework.

    try:
        view = kind(**function.initkwargs)
        view.action_map = getattr(function, "actions", None)
        methods = [name for name in view.http_method_names if _handles(view, name)]
        for method in methods:
            _declare(view, resource_of(view), scope_of(SimpleNamespace(method=method.upper()), view))
    except ImproperlyConfigured as error:
        return str(error)
    except Exception:  # An attribute may be a property that reads the request.
        return None
    return None


def _handles(view: Any, method: str) -> bool:
    if method in ("head", "options"):
        return False
    return method in view.action_map if view.action_map else hasattr(view, method)


def _declare(view: Any, resource: object, scope: str) -> None:
    row_guard = getattr(view, "keycloak_guard", None)
    claims = getattr(view, "keycloak_claims", None)
    claim_names: Callable[[], list[str]] | None = partial(claim_names_of, claims)
    if row_guard is not None:
        claim_names = None  # The guard itself declares them.
    if isinstance(resource, str):
        question = DeclaredQuestion(
            guard=f"the view {type(view).__qualname__}",
            resource=resource,
            scope=scope,
            claim_names=claim_names,
            is_about_rows=row_guard is not None or claims is not None,
        )
        declare(question)
