"""Choosing a caller's rule list, and applying it to one kind of record."""

import json
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..config.attribute_model import Name, Operation, RuleList, Subject
from .errors import NotOwnRecordError
from .nodes import Node


@dataclass(frozen=True, slots=True)
class CompiledRuleList:
    """A rule list, with a tree of attributes for each operation."""

    source: RuleList
    roots: Mapping[Operation, Node]

    def is_granted_by(self, scopes: Collection[str]) -> bool:
        requirement = self.source.select_rule_list_when.permission_requirement
        return requirement is None or requirement.is_met_by(scopes)

    @property
    def needs_permissions(self) -> bool:
        return self.source.select_rule_list_when.permission_requirement is not None


class RuleListIndex:
    """The config's rule lists, by context."""

    def __init__(self, lists: Sequence[RuleList]) -> None:
        self._by_context: dict[str, list[CompiledRuleList]] = {}
        for each in lists:
            rules = CompiledRuleList(each, {operation: Node.root(each, operation) for operation in Operation})
            for context in set(each.select_rule_list_when.context_requirement):
                self._by_context.setdefault(context, []).append(rules)

    def has_context(self, context: str) -> bool:
        return context in self._by_context

    def candidates(self, context: str, claims: Mapping[str, Any]) -> Iterator[CompiledRuleList]:
        """Yield the lists whose scope and claim requirements are met. Permissions are checked later."""
        scope = claims.get("scope")
        scopes = scope.split() if isinstance(scope, str) else _texts(scope)
        for rules in self._by_context.get(context, ()):
            when = rules.source.select_rule_list_when
            if (when.scope_requirement is None or when.scope_requirement.is_met_by(scopes)) and all(
                each.is_met_by(_texts(_claim(claims, each.name))) for each in when.claim_requirement
            ):
                yield rules


@dataclass(frozen=True, slots=True)
class RecordAccess:
    """What one caller may do with the records under one prefix."""

    rules: CompiledRuleList
    prefix: Name
    subject: Subject | None
    claims: Mapping[str, Any]

    def node(self, operation: Operation) -> Node:
        return self.rules.roots[operation].at(self.prefix)

    @property
    def needs_own_record(self) -> bool:
        return self.rules.source.enforcement_restrictions.require_subject_match

    def check_owner(self, owner: object, operation: Operation) -> None:
        if not self.needs_own_record:
            return
        if operation is Operation.CREATE:
            raise NotOwnRecordError("You may not create records.")
        caller = _identifier(_claim(self.claims, self.subject.claim if self.subject else "sub"))
        if caller is None or caller != _identifier(owner):
            raise NotOwnRecordError("You may only use your own record.")

    def stored_owner(self, record: Any) -> object:
        """The value of the subject's attribute, whose name may start with the prefix."""
        name = self.subject.attribute if self.subject else None
        if name is None:
            return None
        has_prefix = len(name) > len(self.prefix) and name[: len(self.prefix)] == self.prefix
        return _dig(record, name[len(self.prefix) :] if has_prefix else name)


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """Read a claim. `realm_access.roles` reaches into an object, unless a claim has that very name."""
    return claims[name] if name in claims else _dig(claims, name.split("."))


def _dig(value: Any, name: Sequence[str]) -> Any:
    for segment in name:
        value = value.get(segment) if isinstance(value, Mapping) else None
    return value


def _texts(value: Any) -> list[str]:
    values = value if isinstance(value, list) else [] if value is None else [value]
    return [each if isinstance(each, str) else json.dumps(each) for each in values]


def _identifier(value: object) -> str | None:
    is_one = isinstance(value, str | int | uuid.UUID) and not isinstance(value, bool) and value != ""
    return str(value) if is_one else None
