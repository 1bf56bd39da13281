"""A `SELECT` with a guard's facts."""

from typing import Any
from uuid import UUID

from sqlalchemy import Select, Table, Uuid, false, inspect, literal_column, select
from sqlalchemy.orm import Session
from sqlalchemy.types import NullType

from ..rows import Declared, Values
from ._facts import exact, is_text, sort_facts, truth_of


class Rows:
    def __init__(self, statement: Any, session: Session | None, declared: Declared) -> None:
        if not isinstance(statement, Select):
            kind = type(statement).__name__
            raise TypeError(f"a RowGuard filters a select(), not {kind}; filter each part of a union first")
        self._statement = statement
        self._session = session
        self._conditions, self._values = sort_facts(declared, _tables_of(statement))
        self.conditions = list(self._conditions)
        self.values = list(self._values)
        if self.values and session is None:
            raise TypeError("filter needs session=, to read the values of the facts that are not conditions")

    def holds(self, name: str) -> Any:
        return self._conditions[name]

    def fails(self, name: str) -> Any:
        return truth_of(self._conditions[name]) == literal_column("0")

    def is_null(self, name: str) -> Any:
        return self._values[name].is_(None)

    def is_in(self, name: str, values: list[Any], *, by_index: bool = True) -> Any:
        value = self._values[name]
        if isinstance(value.type, Uuid) and value.type.as_uuid:  # A resource's id comes as a text.
            values = [UUID(str(each)) for each in values]
        exactly = exact(value).in_(values)
        if by_index and is_text(value) and not isinstance(value.type, NullType):
            return value.in_(values) & exactly
        return exactly

    def is_text(self, name: str) -> bool:
        return is_text(self._values[name])

    def distinct(self, limit: int | None, condition: Any = None) -> list[Values]:
        """Limits and groups are left out, since they apply to the rows that the filter leaves."""
        assert self._session is not None
        statement = self._statement
        without_loaders: Any = statement.with_only_columns(literal_column("1"), maintain_column_froms=True)
        conditions = [each for each in (statement.whereclause, condition) if each is not None]
        values = (
            select(*(exact(value).label(None) for value in self._values.values()))
            .select_from(*without_loaders.get_final_froms())
            .where(*conditions)
            .distinct()
            .limit(limit)
            .execution_options(**statement.get_execution_options())
        )
        # Not the session's own method, which SQLModel marks as deprecated.
        return [tuple(row) for row in Session.execute(self._session, values)]

    def where(self, condition: Any) -> Any:
        return self._statement.where(condition)

    def none(self) -> Any:
        return self._statement.where(false())


def _tables_of(statement: Select[Any]) -> list[Any]:
    """The tables of the statement's first model. A model that inherits has several."""
    entities = [each["entity"] for each in statement.column_descriptions if each.get("entity") is not None]
    if entities:
        model = inspect(entities[0])
        if not model.is_aliased_class:
            return list(model.tables)
    elif (sources := statement.get_final_froms()) and isinstance(sources[0], Table):
        return [sources[0]]
    raise TypeError("a RowGuard filters a select() of a model or a table, not of an alias or a subquery")
