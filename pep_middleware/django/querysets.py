"""Narrowing any queryset, also one that is sliced or combined, which `filter` refuses."""

import json
from collections.abc import Collection, Iterator
from typing import Any

from django.db import connections
from django.db.models import Q, QuerySet, Subquery
from django.db.models.expressions import RawSQL


class _Slice(Subquery):
    template = "(SELECT * FROM (%(subquery)s) sliced)"  # MariaDB takes no LIMIT directly within IN.


def parts_of(queryset: Any) -> Iterator[Any]:
    """Querysets that can be filtered, and that together have the rows of this one."""
    queryset = _without_slice(queryset)
    if not queryset.query.combinator:
        yield queryset
    for query in queryset.query.combined_queries:
        yield from parts_of(_part(queryset, query))


def narrowed(queryset: Any, condition: Any) -> Any:
    """Those of the queryset's rows that meet the condition."""
    return _with_condition(_without_slice(queryset), condition)


def has_key_in(queryset: Any, keys: Collection[Any]) -> Q:
    """That a row has one of these primary keys, of which there may be any number."""
    connection = connections[queryset.db]
    field = queryset.model._meta.pk  # noqa: SLF001
    if connection.vendor != "sqlite" or field.column is None:
        return Q(pk__in=keys)
    # SQLite limits the number of parameters.
    stored = [field.get_db_prep_value(key, connection) for key in keys]
    return Q(pk__in=RawSQL("SELECT value FROM json_each(%s)", [json.dumps(stored, default=str)]))


def _with_condition(queryset: Any, condition: Any) -> Any:
    if not queryset.query.combinator:
        return queryset.filter(condition)
    combined = queryset.all()
    combined.query.combined_queries = tuple(
        narrowed(_part(queryset, query), condition).query for query in queryset.query.combined_queries
    )
    return combined


def _without_slice(queryset: Any) -> Any:
    """The same rows, chosen by a condition."""
    queryset = queryset.all()
    if not queryset.query.is_sliced:
        return queryset
    whole = queryset.all()
    whole.query.clear_limits()
    if not queryset.query.combinator:
        return whole.filter(pk__in=_Slice(queryset.values("pk")))
    if queryset.query.values_select:
        raise TypeError("the rows of a sliced union of values() cannot be told apart; slice it afterwards")
    # A union can be ordered only by what it selects, so its keys cannot be selected alone.
    return _with_condition(whole, has_key_in(whole, [row.pk for row in queryset]))


def _part(combined: Any, query: Any) -> Any:
    if query.model._meta.concrete_model is not combined.model._meta.concrete_model:  # noqa: SLF001
        raise TypeError("the queryset combines several models; filter each before you combine them")
    return QuerySet(query.model, query.chain(), using=combined.db)
