"""The end date within a share's condition, read and replaced without disturbing its other terms."""

from collections.abc import Mapping
from typing import Any

from ...engine.document import Node
from .conditions import Expression, read_condition


def expiry_of(condition: Expression | None) -> int | None:
    return min((term["expirationDate"] for term in _terms(condition) if _is_expiry(term)), default=None)


def other_terms(condition: Expression | None) -> list[Mapping[str, Any]]:
    return [term for term in _terms(condition) if not _is_expiry(term)]


def with_expiry(condition: Expression | None, end: int | None) -> Expression | None:
    """Raises `ConfigError` for a date that no condition can hold."""
    terms = other_terms(condition)
    if end is not None:
        terms.append({"type": "Expiration", "expirationDate": end})
    written = Node({"type": "AND", "conditions": terms} if len(terms) > 1 else next(iter(terms), None))
    changed = read_condition(written)
    written.raise_faults()
    return changed


def _terms(condition: Expression | None) -> list[Mapping[str, Any]]:
    """Each must hold."""
    if condition is None:
        return []
    return condition.written["conditions"] if condition.written["type"] == "AND" else [condition.written]


def _is_expiry(term: Mapping[str, Any]) -> bool:
    return bool(term["type"] == "Expiration")
