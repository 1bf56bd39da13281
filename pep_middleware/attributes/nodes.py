"""What a rule list says about an attribute and all beneath it, found one key at a time.

An allow rule matches a key only as it is spelt. A deny rule also matches what an app might take the key
for: another letter case, or a path written in one key, such as `name.role` or `cards[0][number]`.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ..config.attribute_model import Name, Operation, RuleList, Verdict
from .errors import UnjudgeableError

_SEPARATORS = re.compile(r"[.:\[\]]")
_SCIM_CORE_SCHEMA = re.compile(r"urn:ietf:params:scim:schemas:core:2\.0:\w+")
_INDEX = re.compile(r"\s*+(?:-|[+-]?\d[\d_]*+)\s*+")
_REMEMBERED_KEYS = 512
_SHORT_KEY = 100
_LONGEST_UNICODE_NAME = 256


class _Pending(NamedTuple):
    """A rule that may yet match deeper down."""

    position: int
    rest: Name
    allows: bool
    name: Name


def fold(text: str) -> str:
    if len(text) > _LONGEST_UNICODE_NAME and not text.isascii():  # Normalising can take quadratic time.
        raise UnjudgeableError(f"A name that is not ASCII has more than {_LONGEST_UNICODE_NAME} characters.")
    return unicodedata.normalize("NFKC", text).upper().casefold().strip()


def _loosely(text: str) -> Name:
    return tuple(filter(None, (part.strip() for part in _SEPARATORS.split(fold(text)))))


def _loose_readings(key: str) -> set[Name]:
    readings = {_loosely(key)}
    if schema := _SCIM_CORE_SCHEMA.match(fold(key)):
        readings.add(_loosely(fold(key)[schema.end() :]))
    indexed = [parts for parts in readings if len(parts) > 1]
    return readings | {tuple(part for part in parts if not is_index(part)) for parts in indexed}


def is_index(text: str) -> bool:
    """Whatever `int` reads counts, since patch libraries call it."""
    return _INDEX.fullmatch(text) is not None


def _first_denied(pending: Iterable[_Pending]) -> Name | None:
    """The name in the first deny rule that no earlier allow rule covers."""
    allowed: set[Name] = set()
    for rule in pending:
        if rule.allows:
            allowed.add(rule.name)
        elif not any(rule.name[:length] in allowed for length in range(len(rule.name) + 1)):
            return rule.name
    return None


class Node:
    """One attribute. Equal nodes are one object, so their number depends on the rules, not on requests."""

    __slots__ = (
        "_by_step",
        "_denied",
        "_family",
        "_names_a_number",
        "_pending",
        "allowed",
        "children",
        "uniform",
    )

    def __init__(self, allowed: bool, pending: tuple[_Pending, ...], family: dict[object, "Node"]) -> None:
        self.allowed = allowed
        """Of the attribute itself, and of whatever beneath it no further rule names."""
        self.uniform = all(rule.allows == allowed for rule in pending)
        """Whether that holds for everything beneath it."""
        self.children: dict[str, Node] = {}
        self._pending = pending
        self._by_step: dict[str, list[_Pending]] = {}
        for rule in pending:
            self._by_step.setdefault(rule.rest[0], []).append(rule)
        self._names_a_number = any(map(is_index, self._by_step))
        self._denied = _first_denied(pending)
        self._family = family

    @classmethod
    def root(cls, rule_list: RuleList, operation: Operation) -> "Node":
        restrictions = rule_list.enforcement_restrictions
        default = (
            restrictions.default_allow_read
            if operation is Operation.READ
            else restrictions.default_allow_write
        )
        pending = [
            _Pending(position, name if allows else _loosely(".".join(name)) or name, allows, name)
            for position, rule in enumerate(rule_list.rule)
            if operation in rule.access_operation
            for allows in [rule.decision is Verdict.ALLOW]
            for name in rule.attribute
        ]
        return cls(default, (), {})._settle(pending)

    def child(self, key: str) -> "Node":
        if self.uniform:
            return self
        if (node := self.children.get(key)) is None:
            node = self._settle(self._advance(key))
            if len(key) <= _SHORT_KEY:
                if len(self.children) >= _REMEMBERED_KEYS:  # Or junk would crowd out the real keys for good.
                    self.children.clear()
                self.children[key] = node
        return node

    def step(self, token: str) -> "Node":
        """Along a path, where a number is an index unless a rule names it. Denials hold either way."""
        if self.uniform or not is_index(token):
            return self.child(token)
        if not (self._names_a_number and (as_key := self._advance(token))):
            return self
        return self._settle([*as_key, *(rule for rule in self._pending if not rule.allows)])

    def at(self, name: Iterable[str]) -> "Node":
        node = self
        for segment in name:
            node = node.child(segment)
        return node

    def denied_beneath(self) -> Name | None:
        """The whole name of an attribute beneath this one that a rule denies."""
        return self._denied

    def _advance(self, key: str) -> list[_Pending]:
        exact, loose = tuple(key.split(".")), _loose_readings(key)
        return [
            rule._replace(rest=rule.rest[len(parts) :])
            for allows, readings in ((True, {exact}), (False, loose))
            for parts in readings
            for rule in (self._by_step.get(parts[0], ()) if parts else self._pending)
            if rule.allows is allows
            if rule.rest[: len(parts)] == parts or (not allows and parts[: len(rule.rest)] == rule.rest)
        ]

    def _settle(self, pending: list[_Pending]) -> "Node":
        """The first rule whose whole name has matched decides. Only earlier ones can still overrule it."""
        allowed, undecided = self.allowed, []
        for rule in sorted(set(pending)):
            if not rule.rest:
                allowed = rule.allows
                break
            undecided.append(rule)
        key = (allowed, tuple(undecided))
        return self._family.get(key) or self._family.setdefault(key, Node(*key, self._family))
