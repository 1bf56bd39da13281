"""`RowGuard`, for Django's ORM."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from django.db import models
from django.db.models import Case, Exists, ExpressionWrapper, Func, Model, OuterRef, Q, QuerySet, When
from django.db.models.lookups import Exact, In, IsNull, Lookup

from ..enforcer.context import AuthorizationContext
from ..rows import Declared, Guard, Values, exact_text
from ..runtime.flows import run, run_async
from ._one_row import queryset_of
from ._request import in_request_thread
from .querysets import narrowed, parts_of

Rows = TypeVar("Rows", bound="QuerySet[Any, Any]")

_TEXT_FIELDS = (models.CharField, models.TextField, models.FileField, models.FilePathField)


class RowGuard:
    """Facts about a model's rows, from which the policies decide who may do what with each.

    `resource` is a resource's name or id, or an expression for each row's own. `facts` is a function from the
    authorization context to expressions, by the name of the claim to push. A `Q` or another condition is
    pushed as true or false, and any other expression as its value. A caller with no subject gets no rows.

    Example:

        notes = RowGuard("Notes", lambda authz: {"is_owner": Q(owner=authz.subject), "state": F("state")})
        page = notes.filter(authz, Note.objects.order_by("id"), "view")[:10]
        notes.require(authz, note, "update")
    """

    def __init__(
        self, resource: object, facts: Callable[[AuthorizationContext], Mapping[str, object]] | None = None
    ) -> None:
        self._guard = Guard(resource, facts)
        self.resource = resource
        """The name, id or expression that it was given."""

    def filter(self, authz: AuthorizationContext, queryset: Rows, scope: str) -> Rows:
        """The rows on which the caller has the scope, as a lazy queryset.

        With `dry-run`, or with enforcement disabled, it is all of them. Raises `ValueError` for too many
        conditions or distinct values, and `KeycloakError` if the server fails.
        """
        queryset = _fresh(queryset)
        permitted: Rows = run(self._guard.filter(authz, queryset, scope, partial(_Rows, queryset)))
        return permitted

    async def afilter(self, authz: AuthorizationContext, queryset: Rows, scope: str) -> Rows:
        """`filter` for async code."""
        queryset = _fresh(queryset)
        flow = self._guard.filter(authz, queryset, scope, partial(_Rows, queryset))
        permitted: Rows = await run_async(flow, in_request_thread)
        return permitted

    def can(self, authz: AuthorizationContext, row: Model, scope: str) -> bool:
        """Whether the caller has the scope on the object as it is in memory, saved or not."""
        return run(self._guard.can(authz, scope, partial(_read, row))).is_granted

    async def acan(self, authz: AuthorizationContext, row: Model, scope: str) -> bool:
        """`can` for async code."""
        answer = await run_async(self._guard.can(authz, scope, partial(_read, row)), in_request_thread)
        return answer.is_granted

    def require(self, authz: AuthorizationContext, row: Model, scope: str) -> None:
        """Raise `PermissionDeniedError` unless the caller `can`, as `AuthorizationContext.require` does."""
        run(self._guard.require(authz, scope, partial(_read, row)))

    async def arequire(self, authz: AuthorizationContext, row: Model, scope: str) -> None:
        """`require` for async code."""
        await run_async(self._guard.require(authz, scope, partial(_read, row)), in_request_thread)


def _fresh(queryset: Rows) -> Rows:
    """A copy with no cached rows, so that an admin gets the same kind of answer as anyone else."""
    if not isinstance(queryset, QuerySet | models.Manager):
        raise TypeError(f"a RowGuard filters a queryset, not {type(queryset).__name__}")
    return queryset.all()


class _Rows:
    def __init__(self, queryset: Any, declared: Declared) -> None:
        self._queryset: Any = queryset
        self._conditions, self._values = _sort(declared, queryset.model)
        self.conditions = list(self._conditions)
        self.values = list(self._values)

    def holds(self, name: str) -> Q:
        condition = self._conditions[name]
        model = self._queryset.model
        if _needs_join(condition, model):  # A join could repeat the row, or lose it.
            return Q(Exists(QuerySet(model).filter(condition, pk=OuterRef("pk"))))
        return condition

    def fails(self, name: str) -> Q:
        return Q(Exact(_truth_of(self.holds(name)), 0))

    def is_null(self, name: str) -> Q:
        return Q(IsNull(self._values[name], True))

    def is_in(self, name: str, values: list[Any], *, by_index: bool = True) -> Q:
        value = self._values[name]
        if not self.is_text(name):
            return Q(In(value, values))
        exactly = Q(In(_exact(value), values))
        return Q(In(value, values)) & exactly if by_index else exactly

    def is_text(self, name: str) -> bool:
        return _is_text(self._values[name])

    def distinct(self, limit: int | None, condition: Any = None) -> list[Values]:
        found: dict[Values, None] = {}
        for part in parts_of(self._queryset):
            where = part.query.where
            if where.contains_aggregate or where.contains_over_clause:  # These change once rows are left out.
                part = QuerySet(part.model, using=part.db)
            if condition is not None:
                part = part.filter(condition)
            values = part.order_by().values_list(*map(_exact, self._values.values())).distinct()
            values.query.select_for_update = False
            found |= dict.fromkeys(values.prefetch_related(None)[:limit])
        return list(found)

    def where(self, condition: Q) -> Any:
        return narrowed(self._queryset, condition)

    def none(self) -> Any:
        return self._queryset.none()


def _read(row: Model, declared: Declared) -> dict[str, Any]:
    """The facts of one object. The database evaluates them, so that they are what `filter` would find."""
    if not isinstance(row, Model):
        raise TypeError(f"a RowGuard judges an instance of a model, not {type(row).__name__}")
    if not declared:
        return {}
    conditions, values = _sort(declared, type(row))
    alone = queryset_of(row)
    selected: dict[str, Any] = {name: Exists(alone.filter(each)) for name, each in conditions.items()}
    selected |= {name: _exact(value) for name, value in values.items()}
    (found,) = alone.values_list(*selected.values())
    return dict(zip(selected, found, strict=True))


def _sort(declared: Declared, model: type[Model]) -> tuple[dict[str, Q], dict[str, Any]]:
    """The conditions, and the other expressions."""
    conditions = {}
    values = {}
    for name, fact in declared.items():
        if not hasattr(fact, "resolve_expression") or isinstance(fact, QuerySet):
            raise TypeError(
                f"the fact {name!r} must be an expression such as Q or F, not {type(fact).__name__}"
            )
        if isinstance(fact, Q) and not fact:
            raise ValueError(f"the fact {name!r} is an empty Q(), which all rows meet; Q(pk__in=[]) is none")
        is_boolean = isinstance(vars(fact).get("output_field"), models.BooleanField)
        if is_boolean or isinstance(fact, Q | Exists | Lookup):
            conditions[name] = Q(fact)
        else:
            values[name] = _with_type(name, fact, model)
    return conditions, values


def _with_type(name: str, fact: Any, model: type[Model]) -> Any:
    query: Any = QuerySet(model).query
    resolved = fact.resolve_expression(query)
    relations = [join.join_field for join in query.alias_map.values() if join.join_type]
    is_many = not all(isinstance(each, models.ForeignObject) or each.one_to_one for each in relations)
    if is_many or resolved.contains_aggregate or resolved.contains_over_clause:
        raise ValueError(
            f"the fact {name!r} reads many rows; make it a condition, or a Subquery of one value"
        )
    if isinstance(resolved.output_field, models.JSONField):
        raise TypeError(f"the fact {name!r} is JSON; make it a condition, or a text with KT()")
    return ExpressionWrapper(fact, resolved.output_field)


def _needs_join(condition: Q, model: type[Model]) -> bool:
    query: Any = QuerySet(model).query
    condition.resolve_expression(query)
    return bool(query.count_active_tables() > 1)


def _truth_of(condition: Q) -> Case:
    return Case(When(condition, then=1), default=0)


def _is_text(value: Any) -> bool:
    field = value.output_field
    while field.is_relation:
        field = field.target_field
    field = getattr(field, "output_field", field)  # A generated field has its type there.
    return isinstance(field, _TEXT_FIELDS) or field.get_internal_type() in ("CharField", "TextField")


def _exact(value: Any) -> Any:
    if _is_text(value):
        return _ExactText(value)
    return value.expression  # On SQLite, Django gives a decimal its places only if it is a plain column.


class _ExactText(Func):
    def as_sql(self, compiler: Any, connection: Any, *_: Any, **__: Any) -> Any:
        database = "mariadb" if getattr(connection, "mysql_is_mariadb", False) else connection.vendor
        return super().as_sql(compiler, connection, template=exact_text(database).format("%(expressions)s"))
