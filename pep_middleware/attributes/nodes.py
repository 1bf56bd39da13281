"""A rule list as a tree of attributes, which is built one key at a time.

An allow rule matches a key only as it is spelt. A deny rule also matches what an app might take the key for:
another letter case, or a path written in one key, such as `name.role` or `cards[0][number]`.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ..config.attribute_model import Name, Operation, RuleList, Verdict
from .errors import MalformedBodyError

_SEPARATORS = re.compile(r"[.:\[\]]")
_SCIM_CORE_SCHEMA = re.compile(r"urn:ietf:params:scim:schemas:core:2\.0:\w+")
_INDEX = re.compile(r"\s*+(?:-|[+-]?\d[\d_]*+)\s*+")
_CACHED_KEYS = 512
_SHORT_KEY = 100
_MAX_UNICODE_NAME = 256


class _Pending(NamedTuple):
    """A rule that may yet match deeper down."""

    position: int
    rest: Name
    allows: bool
    name: Name


def fold(text: str) -> str:
    """Normalize a key for a loose comparison: NFKC, no letter case, no surrounding spaces."""
    if len(text) > _MAX_UNICODE_NAME and not text.isascii():  # Normalising can take quadratic time.
        raise MalformedBodyError(f"A name that is not ASCII has more than {_MAX_UNICODE_NAME} characters.")
    return unicodedata.normalize("NFKC", text).upper().casefold().strip()


def _split_loosely(text: str) -> Name:
    return tuple(filter(None, (part.strip() for part in _SEPARATORS.split(fold(text)))))


def _loose_variants(key: str) -> set[Name]:
    variants = {_split_loosely(key)}
    if schema := _SCIM_CORE_SCHEMA.match(fold(key)):
        variants.add(_split_loosely(fold(key)[schema.end() :]))
    indexed = [parts for parts in variants if len(parts) > 1]
    return variants | {tuple(part for part in parts if not is_index(part)) for parts in indexed}


def is_index(text: str) -> bool:
    """Whether `text` is an array index. Whatever `int` reads counts, since patch libraries call `int`."""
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
    """What the rules say about one attribute.

    Equal nodes are one object, so their number depends on the rules, not on requests.
    """

    __slots__ = (
        "_by_step",
        "_interned",
        "_names_a_number",
        "_pending",
        "allowed",
        "children",
        "denied_beneath",
        "uniform",
    )

    def __init__(self, allowed: bool, pending: tuple[_Pending, ...], interned: dict[object, "Node"]) -> None:
        self.allowed = allowed
        """Whether the attribute is allowed, with whatever beneath it no further rule names."""
        self.uniform = all(rule.allows == allowed for rule in pending)
        """Whether `allowed` holds for everything beneath the attribute."""
        self.children: dict[str, Node] = {}
        self._pending = pending
        self._by_step: dict[str, list[_Pending]] = {}
        for rule in pending:
            self._by_step.setdefault(rule.rest[0], []).append(rule)
        self._names_a_number = any(map(is_index, self._by_step))
        self.denied_beneath = _first_denied(pending)
        """The whole name of an attribute beneath this one that a rule denies."""
        self._interned = interned

    @classmethod
    def root(cls, rule_list: RuleList, operation: Operation) -> "Node":
        restrictions = rule_list.enforcement_restrictions
        is_read = operation is Operation.READ
        default = restrictions.default_allow_read if is_read else restrictions.default_allow_write
        pending = [
            _Pending(position, name if allows else _split_loosely(".".join(name)) or name, allows, name)
            for position, rule in enumerate(rule_list.rule)
            if operation in rule.access_operation
            for allows in [rule.decision is Verdict.ALLOW]
            for name in rule.attribute
        ]
        return _node_for(pending, default, {})

    def child(self, key: str) -> "Node":
        if self.uniform:
            return self
        if (node := self.children.get(key)) is None:
            node = _node_for(self._advance(key), self.allowed, self._interned)
            if len(key) <= _SHORT_KEY:
                if len(self.children) >= _CACHED_KEYS:  # Or junk would crowd out the real keys for good.
                    self.children.clear()
                self.children[key] = node
        return node

    def step(self, token: str) -> "Node":
        """Follow one step of a path. A number is an index unless a rule names it; denials hold either way."""
        if self.uniform or not is_index(token):
            return self.child(token)
        if not (self._names_a_number and (as_key := self._advance(token))):
            return self
        denials = [rule for rule in self._pending if not rule.allows]
        return _node_for(as_key + denials, self.allowed, self._interned)

    def at(self, name: Iterable[str]) -> "Node":
        node = self
        for segment in name:
            node = node.child(segment)
        return node

    def _advance(self, key: str) -> list[_Pending]:
        exact, loose = tuple(key.split(".")), _loose_variants(key)
        return [
            rule._replace(rest=rule.rest[len(parts) :])
            for allows, variants in ((True, {exact}), (False, loose))
            for parts in variants
            for rule in (self._by_step.get(parts[0], ()) if parts else self._pending)
            if rule.allows is allows
            if rule.rest[: len(parts)] == parts or (not allows and parts[: len(rule.rest)] == rule.rest)
        ]


def _node_for(pending: list[_Pending], allowed: bool, interned: dict[object, Node]) -> Node:
    """Find or make the node for these rules, where `allowed` is the parent's answer.

    The first rule whose whole name has matched decides. Only earlier rules can still overrule it deeper down.
    """
    undecided = []
    for rule in sorted(set(pending)):
        if not rule.rest:
            allowed = rule.allows
            break
        undecided.append(rule)
    key = (allowed, tuple(undecided))
    return interned.get(key) or interned.setdefault(key, Node(*key, interned))
