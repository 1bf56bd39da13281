"""A queryset of one object as it is in memory, so that SQL can judge it before it is saved."""

from typing import Any

from django.db import connections, router
from django.db.models import DateField, DecimalField, Model, QuerySet, Subquery, TimeField, Value
from django.db.models.functions import Cast
from django.db.models.sql import Query
from django.db.models.sql.datastructures import BaseTable


def queryset_of(row: Model) -> Any:
    """A queryset whose table has only this row. Joins and subqueries still read the real tables."""
    database = row._state.db or router.db_for_write(type(row), instance=row)  # noqa: SLF001
    fields: Any = row._meta.concrete_fields  # noqa: SLF001
    generated = [field for field in fields if getattr(field, "generated", False)]
    columns = {field: _value_of(row, field, database) for field in fields if field not in generated}
    plain = _queryset(type(row), columns, database)
    if not generated:
        return plain
    computed = {field: Subquery(plain.values_list(field.expression)) for field in generated}
    return _queryset(type(row), columns | computed, database)


def _value_of(row: Model, field: Any, database: str) -> Any:
    stored: Any = QuerySet(type(row), using=database).order_by()
    if field.attname in row.get_deferred_fields():
        return Subquery(stored.filter(pk=row.pk).values_list(field.attname))
    value = getattr(row, field.attname)
    if hasattr(value, "resolve_expression"):
        if row._state.adding:  # noqa: SLF001
            return value
        return Subquery(stored.filter(pk=row.pk).values_list(value))
    if value is None:
        return Value(None)
    # These are sent as texts, which would be compared as texts.
    is_time_in_mysql = isinstance(field, DateField | TimeField) and connections[database].vendor == "mysql"
    if isinstance(field, DecimalField) or is_time_in_mysql:
        return Cast(Value(value, field), field)
    return Value(value, field)


def _queryset(model: type[Model], columns: dict[Any, Any], database: str) -> Any:
    query: Any = _RowQuery(model)
    alias = query.get_initial_alias()
    resolved = {field: value.resolve_expression(Query(model)) for field, value in columns.items()}
    query.alias_map[alias] = _RowTable(alias, alias, resolved)
    return QuerySet(model, query, using=database).order_by()


class _RowTable(BaseTable):
    def __init__(self, table_name: str, alias: str, columns: dict[Any, Any]) -> None:
        super().__init__(table_name, alias)
        self._columns = columns

    def relabeled_clone(self, change_map: Any) -> "_RowTable":
        return _RowTable(self.table_name, change_map.get(self.table_alias, self.table_alias), self._columns)

    def as_sql(self, compiler: Any, connection: Any) -> tuple[str, Any]:
        """The first SELECT has no rows. It gives each column its name, its type and its collation."""
        quote = connection.ops.quote_name
        tables = {field: quote(field.model._meta.db_table) for field in self._columns}  # noqa: SLF001
        names = [f"{table}.{quote(field.column)} AS {quote(field.column)}" for field, table in tables.items()]
        values = [compiler.compile(value) for value in self._columns.values()]
        empty = f"SELECT {', '.join(names)} FROM {', '.join(dict.fromkeys(tables.values()))} WHERE 1 = 0"
        row = f"SELECT {', '.join(sql for sql, _ in values)}"
        alias = compiler.quote_name_unless_alias(self.table_alias)
        # Without the LIMIT, SQLite would evaluate the row's SELECT by itself, with no collation.
        return f"({empty} UNION ALL {row} LIMIT 1) {alias}", [each for _, given in values for each in given]


class _RowQuery(Query):
    def join(self, join: Any, *arguments: Any, **keywords: Any) -> str:
        """The row has the columns of its parent models too, so their tables are not joined."""
        is_from_row = isinstance(self.alias_map.get(join.parent_alias), _RowTable)
        if is_from_row and getattr(join.join_field.remote_field, "parent_link", False):
            self.ref_alias(join.parent_alias)
            return str(join.parent_alias)
        return super().join(join, *arguments, **keywords)
