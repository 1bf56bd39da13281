"""Evaluating facts for one object as it is in memory, so that SQL can judge it before it is saved."""

from typing import Any

from sqlalchemy import (
    ClauseElement,
    Date,
    DateTime,
    DefaultClause,
    Join,
    Select,
    Time,
    cast,
    false,
    inspect,
    literal,
    select,
    true,
    union_all,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import MANYTOONE, Session

from ..rows import Declared
from ._facts import columns_in, exact, sort_facts, stored_type, truth_of


def read_facts(row: object, session: Session | None, declared: Declared) -> dict[str, Any]:
    """The facts of one object. The database evaluates them, so that they are what `filter` would find."""
    if session is None:
        raise TypeError("the object is in no session, so pass session=")
    if not declared:
        return {}
    state: Any = inspect(row)
    tables = state.mapper.tables
    conditions, values = sort_facts(declared, tables)
    selected = [*map(truth_of, conditions.values()), *map(exact, values.values())]
    mentioned = {(column.table, column.key) for fact in selected for column in columns_in(fact)}
    columns = [column for table in tables for column in table.c if (table, column.key) in mentioned]
    if _needs_flush(state, columns, {table for table, _ in mentioned}):
        if row not in session:
            raise ValueError("the facts depend on what only a flush gives; add the object to the session")
        session.flush()
    connection = session.connection(bind_arguments={"mapper": state.mapper})
    is_mysql = connection.dialect.name in ("mysql", "mariadb")
    with session.no_autoflush:
        given = {column: _as_sql(_value_of(state, column), column, is_mysql) for column in columns}
    sources = [_in_place_of(table, given) for table in tables if any(each.table is table for each in given)]
    statement = _OnRow(*(fact.label(None) for fact in selected)).select_from(*sources)
    statement.replaced = tables
    facts = dict(zip([*conditions, *values], connection.execute(statement).one(), strict=True))
    return facts | {name: bool(facts[name]) for name in conditions}


def _needs_flush(state: Any, columns: list[Any], mentioned: set[Any]) -> bool:
    """Whether the facts read a change that is not in the object's own columns, or that SQL computes."""
    if state.has_identity and not state.modified:
        return False
    for column in columns:
        value = state.dict.get(state.mapper.get_property_by_column(column).key)
        if column.computed is not None or isinstance(value, ClauseElement):
            return True
    for relation in state.mapper.relationships:
        history = state.attrs[relation.key].history
        if relation.direction is MANYTOONE:
            is_read = not relation.local_columns.isdisjoint(columns)
            if is_read and any(each is not None and not inspect(each).has_identity for each in history.added):
                return True
        elif history.has_changes():
            sources = [relation.secondary, *relation.mapper.tables]
            if any(read.is_derived_from(each) for read in mentioned for each in sources if each is not None):
                return True
    return False


def _value_of(state: Any, column: Any) -> Any:
    """What a flush would write."""
    for relation in state.mapper.relationships:
        if relation.direction is not MANYTOONE or relation.viewonly:
            continue
        history = state.attrs[relation.key].history
        remote = dict(relation.local_remote_pairs).get(column)
        if remote is not None and history.has_changes():
            if not history.added or history.added[0] is None:
                return None
            return getattr(history.added[0], relation.mapper.get_property_by_column(remote).key)
    value = state.attrs[state.mapper.get_property_by_column(column).key].value
    if value is not None or state.has_identity:
        return value
    if column.default is not None and not column.default.is_sequence:
        return column.default.arg(None) if column.default.is_callable else column.default.arg
    if isinstance(column.server_default, DefaultClause):
        default = column.server_default.arg
        return cast(literal(default), column.type) if isinstance(default, str) else default
    return None


def _as_sql(value: Any, column: Any, is_mysql: bool) -> Any:
    if isinstance(value, ClauseElement):
        return value
    if is_mysql and isinstance(stored_type(column), Date | DateTime | Time):  # Or it would stay a text.
        return cast(literal(value, column.type), column.type)
    return literal(value, column.type)


def _in_place_of(table: Any, given: dict[Any, Any]) -> "_InPlace":
    """The first SELECT has no rows. It gives each column its name, its type and its collation."""
    own = {column: value for column, value in given.items() if column.table is table}
    empty = select(*(column.label(column.name) for column in own)).where(false())
    # Without the LIMIT, SQLite would evaluate the row's SELECT by itself, with no collation.
    row = union_all(empty, select(*own.values())).limit(1)
    return _InPlace(table, row.subquery(table.name), true())


class _InPlace(Join):
    """A subquery under a table's name. It is a join only so that the facts' subqueries correlate with it."""

    inherit_cache = False


@compiles(_InPlace)
def _compile_in_place(element: _InPlace, compiler: Any, **_: Any) -> Any:
    return compiler.process(element.right, asfrom=True)


class _OnRow(Select[Any]):
    """A SELECT in which the columns of the `replaced` tables have no schema, as a subquery has none."""

    inherit_cache = False
    replaced: list[Any]


@compiles(_OnRow)
def _compile_on_row(element: _OnRow, compiler: Any, **keywords: Any) -> Any:
    sql = compiler.visit_select(element, **keywords)
    for table in element.replaced:
        name = compiler.preparer.quote(table.name)
        sql = sql.replace(f"{compiler.preparer.format_table(table)}.", f"{name}.")
    return sql
