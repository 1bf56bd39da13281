"""Judging the rows that a request creates or updates, as they are saved.

A row is judged just before `save()`, so that a refused write has no other effects. It is read and judged
again before the commit, which covers many-to-many fields, annotations and `QuerySet.update`.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from django.core.exceptions import ObjectDoesNotExist
from django.core.exceptions import ValidationError as DjangoValidationError
from django.db import connections, router
from django.db.models import Model
from django.db.models.signals import post_save, pre_save
from django.dispatch import receiver
from django.http import HttpResponseBase
from rest_framework.exceptions import ValidationError

from ..django.querysets import has_key_in, narrowed
from ..django.view_call import current_call, is_judged_as_saved
from ..enforcer.context import authorization_context
from ..enforcer.context.context import enforces
from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import Reason
from ._scopes import scope_of
from ._views import (
    action_of,
    asking_others,
    can,
    entering,
    is_entered,
    is_probe,
    require,
    resource_of,
    view_call,
)

# What a view's method raises for a row that lacks its key, a relation or an annotation until it is saved.
_INCOMPLETE = (AttributeError, ObjectDoesNotExist, ValueError)


class Write:
    """One request's write. `permissions` are those of the view's that hold a `KeycloakPermission`."""

    def __init__(self, request: Any, view: Any, permissions: list[Any]) -> None:
        self.creates = False
        self._request = request
        self._view = view
        self._permissions = permissions
        self._scope = scope_of(request, view)
        self._keys: dict[Any, set[Any]] = {}
        """The primary keys of the rows to judge, by model."""
        self._unsaved: list[Model] = []

    def add(self, rows: Iterable[Any]) -> None:
        for row in rows:
            if isinstance(row, Model) and row.pk is None:
                self._unsaved.append(row)
            elif isinstance(row, Model):
                self.add_keys(type(row), [row.pk])

    def add_keys(self, model: Any, keys: Iterable[Any]) -> None:
        self._keys.setdefault(model, set()).update(keys)

    def before_save(self, row: Model) -> None:
        if is_entered(self._view):
            return
        if self.creates and row._state.adding and self._is_of_views_model(row):  # noqa: SLF001
            if not isinstance(resource_of(self._view), str):
                self._judge_by_existing_resource(row)
                return
            self._unsaved.append(row)
        has_expression = any(hasattr(value, "resolve_expression") for value in vars(row).values())
        if self._has(row) and not has_expression:
            with suppress(*_INCOMPLETE):  # It is judged before the commit anyway.
                self._judge(row)

    def after_save(self, row: Model) -> None:
        if self._has(row):
            self.add([row])

    def __call__(self, response: HttpResponseBase) -> None:
        """Judge the rows as they now are in the database."""
        for model, keys in self._keys.items():
            database = router.db_for_write(model)
            if not connections[database].needs_rollback:
                for row in self._read(model, keys, database):
                    self._judge(row)

    def _has(self, row: Model) -> bool:
        if any(row is each for each in self._unsaved):
            return True
        return any(isinstance(row, model) and row.pk in keys for model, keys in self._keys.items())

    def _is_of_views_model(self, row: Model) -> bool:
        with entering(self._view):
            model = _model_of(self._view)
        return model is not None and isinstance(row, model)

    def _read(self, model: Any, keys: set[Any], database: str) -> list[Model]:
        """Through the view's queryset, for its annotations, unless a row has left it."""
        rows = []
        queryset = _queryset_of(self._view)
        stored = model._base_manager.using(database)  # noqa: SLF001
        if getattr(queryset, "model", None) is model:
            found = narrowed(queryset.using(database), has_key_in(stored, keys))
            rows += [row for row in found if isinstance(row, Model)]
        others = keys - {row.pk for row in rows}
        return [*rows, *stored.filter(has_key_in(stored, others))]

    def _judge(self, row: Model) -> None:
        """Raise `PermissionDeniedError` unless the policies allow the row, or what `|` joins to them does."""
        context = authorization_context(self._request)
        if can(context, self._view, row, self._scope):
            return
        if enforces(context) and all(hasattr(each, "op2") for each in self._permissions):
            with entering(self._view), asking_others():
                if all(
                    each.has_object_permission(self._request, self._view, row) for each in self._permissions
                ):
                    return
        require(context, self._view, row, self._scope)

    def _judge_by_existing_resource(self, row: Model) -> None:
        """A new row may name a resource that exists, such as its team's, or its own, which is made later."""
        try:
            with suppress(*_INCOMPLETE):
                self._judge(row)
        except PermissionDeniedError as error:
            if error.reason not in (Reason.RESOURCE_NOT_FOUND, Reason.SCOPE_NOT_FOUND):
                raise


def write_of(request: Any, view: Any, permissions: list[Any]) -> Write | None:
    """The request's write, which the middleware will check, or None if it neither creates nor updates."""
    if not is_judged_as_saved(request.method, action_of(request, view)):
        return None
    if not permissions or is_entered(view) or is_probe(request, view):
        return None
    if current_call.get() is None and not enforces(authorization_context(request)):
        return None
    write = view_call().checks.setdefault((id(view), "write"), Write(request, view, permissions))
    assert isinstance(write, Write)
    return write


def may_create_from_body(request: Any, view: Any) -> bool:
    """Whether the policies allow a row with the body's valid values. The view reports the invalid ones."""
    from rest_framework.fields import SkipField  # The module cannot be imported before the settings.

    model = _model_of(view)
    if model is None or not isinstance(request.data, Mapping):
        return False
    row = model()
    columns = {name for field in model._meta.concrete_fields for name in (field.name, field.attname)}  # noqa: SLF001
    for field in view.get_serializer(data=request.data).fields.values():
        if not field.read_only and field.source in columns:
            with suppress(SkipField, ValidationError, DjangoValidationError, ValueError):
                setattr(row, field.source, field.run_validation(field.get_value(request.data)))
    try:
        return can(authorization_context(request), view, row, scope_of(request, view))
    except _INCOMPLETE:
        return False


def _model_of(view: Any) -> Any:
    with suppress(AttributeError, AssertionError):  # The framework asserts that a view has a serializer.
        return view.get_serializer_class().Meta.model
    return getattr(_queryset_of(view), "model", None)


def _queryset_of(view: Any) -> Any:
    with suppress(AttributeError, AssertionError):
        return view.get_queryset()
    return None


def _writes() -> Iterator[Write]:
    call = current_call.get()
    if call is not None:
        yield from [check for check in call.checks.values() if isinstance(check, Write)]


@receiver(pre_save)
def _before_save(instance: Model, **_: object) -> None:
    for write in _writes():
        write.before_save(instance)


@receiver(post_save)
def _after_save(instance: Model, **_: object) -> None:
    for write in _writes():
        write.after_save(instance)
