"""Reading a guard's facts, which are SQLAlchemy's expressions."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import (
    Boolean,
    ColumnClause,
    ColumnElement,
    Enum,
    String,
    TypeDecorator,
    case,
    literal_column,
    select,
    type_coerce,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import visitors
from sqlalchemy.sql.functions import FunctionElement
from sqlalchemy.types import JSON, NullType

from ..rows import Declared, exact_text

Expressions = dict[str, ColumnElement[Any]]


def sort_facts(declared: Declared, tables: Collection[Any]) -> tuple[Expressions, Expressions]:
    """The conditions, and the other expressions. Each must be about a row of these tables."""
    conditions = {}
    values = {}
    for name, given in declared.items():
        fact = given.__clause_element__() if hasattr(given, "__clause_element__") else given
        if not isinstance(fact, ColumnElement):
            raise TypeError(f"the fact {name!r} must be an SQL expression, not {type(given).__name__}")
        _check_tables(name, fact, tables)
        if isinstance(stored_type(fact), JSON):
            raise TypeError(f"the fact {name!r} is JSON; make it a condition, or a text with as_string()")
        if isinstance(fact.type, Boolean) and not isinstance(fact, ColumnClause):
            conditions[name] = fact
        else:
            values[name] = fact
    return conditions, values


def _check_tables(name: str, fact: ColumnElement[Any], tables: Collection[Any]) -> None:
    """Another table would be joined to every row, so one row's fact would count for all."""
    joined = {column.table for each in select(fact).columns_clause_froms for column in _columns_of(each)}
    is_only_subquery = not joined and columns_in(fact)
    if not joined.issubset(tables) or (is_only_subquery and not _is_correlated(fact, tables)):
        names = ", ".join(repr(table.name) for table in tables)
        raise ValueError(
            f"the fact {name!r} is not about a row of {names} alone; select the guard's model first, and "
            "reach other tables with has(), any() or a subquery"
        )


def _is_correlated(fact: ColumnElement[Any], tables: Collection[Any]) -> bool:
    """A correlated subquery drops the table from its own FROM, so its SQL is not what it is alone."""
    alone: Any = select(literal_column("1")).where(fact)
    return str(alone).partition("WHERE")[2] not in str(alone.select_from(*tables))


def _columns_of(source: Any) -> list[Any]:
    return [column for column in source.c if hasattr(column, "table")]


def columns_in(fact: ColumnElement[Any]) -> list[Any]:
    columns = [each for each in visitors.iterate(fact) if isinstance(each, ColumnClause)]
    return [column for column in columns if column.table is not None]


def truth_of(condition: ColumnElement[Any]) -> ColumnElement[Any]:
    """1 if the condition holds, and 0 if it is false or NULL."""
    return case((condition, literal_column("1")), else_=literal_column("0"))


def stored_type(value: ColumnElement[Any]) -> Any:
    kind = value.type
    while isinstance(kind, TypeDecorator):
        kind = kind.impl_instance
    return kind


def is_text(value: ColumnElement[Any]) -> bool:
    """An expression of unknown type counts, such as most of `func`."""
    kind = stored_type(value)
    return isinstance(kind, String | NullType) and not isinstance(kind, Enum)


def exact(value: ColumnElement[Any]) -> ColumnElement[Any]:
    """The value, which equals no other under any collation."""
    if not is_text(value):
        return value
    if isinstance(value.type, TypeDecorator):  # It converts what is read and compared.
        return type_coerce(_ExactText(value), value.type)
    return _ExactText(value)


class _ExactText(FunctionElement[str]):
    type = String()
    inherit_cache = True


@compiles(_ExactText)
def _compile_exact_text(element: _ExactText, compiler: Any, **keywords: Any) -> str:
    database = "mariadb" if getattr(compiler.dialect, "is_mariadb", False) else compiler.dialect.name
    return exact_text(database).format(compiler.process(element.clauses, **keywords))
