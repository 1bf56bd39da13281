"""Removing from a value what the caller may not read."""

import datetime
import decimal
import enum
import uuid
from collections.abc import Mapping
from typing import Any

from .nodes import Node

_REMOVED: Any = object()
_SCALARS = frozenset((str, int, float, bool, type(None)))
_LEAVES = (
    str,
    int,
    float,
    type(None),
    bytes,
    decimal.Decimal,
    uuid.UUID,
    enum.Enum,
    datetime.date,
    datetime.time,
)


def filter_records(node: Node, value: Any) -> Any:
    """Return a record, or a list of records, without the denied attributes. `value` is never changed.

    A record stays in its list, even if nothing of it may be read.
    """
    if _is_array(value):
        if _SCALARS.issuperset(map(type, value)):
            return list(value) if node.allowed else [None] * len(value)
        return [filter_records(node, record) for record in value]
    if node.uniform and not node.allowed:
        return {} if isinstance(value, Mapping) else None
    kept = value if node.uniform else _filter(node, value)
    return kept if kept is not _REMOVED else {} if isinstance(value, Mapping) else None


def _is_array(value: Any) -> bool:
    """Whether `value` is a list or a plain tuple. A named tuple is a record, whose fields have rules."""
    return isinstance(value, list) or (isinstance(value, tuple) and not hasattr(value, "_fields"))


def _filter(node: Node, value: Any) -> Any:
    """Filter one value. A denied parent is kept only if something beneath it is allowed."""
    kept: Any
    kind = type(value)
    if kind in _SCALARS:
        return value if node.allowed else _REMOVED
    if kind is dict or (kind is not list and isinstance(value, Mapping)):
        kept, known = {}, node.children
        for key, member in value.items():
            child = known.get(key) or node.child(str(key))
            if child.uniform:
                if child.allowed:
                    kept[key] = member
            elif (member := _filter(child, member)) is not _REMOVED:
                kept[key] = member
    elif kind is list or _is_array(value):
        kept = [item for member in value if (item := _filter(node, member)) is not _REMOVED]
    elif isinstance(value, _LEAVES):
        return value if node.allowed else _REMOVED
    else:
        raise TypeError(f"cannot look inside a {type(value).__name__}; convert it to a dict first")
    return kept if kept or node.allowed else _REMOVED
