"""`KeycloakFilter`."""

import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

from django.core.exceptions import ImproperlyConfigured
from django.db.models import QuerySet
from django.db.models.query import ModelIterable

from ..django.querysets import has_key_in, narrowed, parts_of
from ..enforcer.context import AuthorizationContext, authorization_context
from ..enforcer.context.context import enforces
from ._lists import note_filtered
from ._permission import KeycloakPermission, keycloak_permissions
from ._scopes import scope_of
from ._views import guard_of, is_detail, is_entered, is_per_object, resource_and_claims, resource_of
from ._writes import write_of


class KeycloakFilter:  # Not a `BaseFilterBackend`, whose module cannot be imported before the settings.
    """Narrows a queryset to the objects on which the caller has the action's scope, as a list needs `view`.

    It takes the view's attributes that `KeycloakPermission` takes. With `keycloak_guard` it filters in SQL.
    Otherwise it reads every row, so put it after your other filters. Pagination counts only what is left.

    Example:

        filter_backends = [SearchFilter, KeycloakFilter]
    """

    def filter_queryset(self, request: Any, queryset: Any, view: Any) -> Any:
        """The permitted part of the queryset."""
        context = authorization_context(request)
        resource = resource_of(view)
        if resource is None:
            raise ImproperlyConfigured(
                f"{type(view).__name__} needs keycloak_resource or keycloak_guard for KeycloakFilter"
            )
        if not enforces(context):
            return queryset
        scope = scope_of(request, view)
        if _is_finding_checked_object(request, view):
            return queryset
        if not is_per_object(view):
            return queryset if context.can(resource, scope) else queryset.none()
        if guard := guard_of(view):
            permitted = guard.filter(context, queryset, scope)
        else:
            permitted = narrowed(
                queryset, has_key_in(queryset, _permitted_keys(context, view, queryset, scope))
            )
        note_filtered(view, context)
        if write := write_of(request, view, keycloak_permissions(view)):
            for part in parts_of(permitted):
                write.add_keys(part.model, part.values_list("pk", flat=True))
        return permitted

    def get_schema_operation_parameters(self, view: Any) -> list[Any]:
        """The query parameters that it reads, for OpenAPI: none."""
        return []


def _permitted_keys(context: AuthorizationContext, view: Any, queryset: Any, scope: str) -> list[Any]:
    """Ask about each row. Only the keys and claims of those that are granted stay in memory."""
    questions = ((row.pk, *resource_and_claims(view, row)) for row in _objects_of(queryset))
    granted = context.select(questions, lambda each: each[1], scope, claims=lambda each: each[2] or {})
    return [key for key, _, _ in granted]


def _objects_of(queryset: Any) -> Iterator[Any]:
    for part in parts_of(queryset):
        if not issubclass(part._iterable_class, ModelIterable) or part.query.values_select:  # noqa: SLF001
            part = QuerySet(part.model, using=part.db).filter(pk__in=part.values("pk"))
        yield from part.iterator(chunk_size=2000)


def _is_finding_checked_object(request: Any, view: Any) -> bool:
    """Whether `get_object` wants one row, which the permissions judge. No other row need be asked about."""
    if is_entered(view):
        return True
    permissions = keycloak_permissions(view)
    if not permissions or not is_detail(request, view):
        return False
    get_object = _running_get_object(view)
    if get_object is None:
        return False
    # Behind a `|`, ours may not have run yet, and then only this `get_object` can have the row judged.
    always_runs = any(isinstance(each, KeycloakPermission) for each in permissions)
    return always_runs or "check_object_permissions" in get_object.co_names


def _running_get_object(view: Any) -> CodeType | None:
    """The view's `get_object` that has called the filter, if any. The framework gives a filter no sign."""
    codes = {
        getattr(inspect.unwrap(vars(kind)["get_object"]), "__code__", None)
        for kind in type(view).__mro__
        if "get_object" in vars(kind)
    }
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code in codes and any(value is view for value in frame.f_locals.values()):
            return frame.f_code
        frame = frame.f_back
    return None
