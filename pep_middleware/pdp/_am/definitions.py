"""Resource types, policy sets and policies: each read from AM's JSON, and written back to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...config.syntax.am_patterns import AmPattern
from ...engine.document import Node, without_none
from .conditions import Expression, read_condition, read_subject

_FORBIDDEN = '"+,<=>\\/;\0'
# AM writes these itself, so they come back in what a client has read.
_RECORD_KEYS = ("_id", "_rev", "createdBy", "creationDate", "lastModifiedBy", "lastModifiedDate")
POLICY_KEYS = (
    *_RECORD_KEYS,
    *("name", "description", "active", "applicationName", "resourceTypeUuid"),
    *("resources", "actionValues", "subject", "condition"),
)


@dataclass(frozen=True, slots=True, repr=False)
class ResourceType:
    """URL patterns, and the actions that a policy may decide for them."""

    id: str
    name: str
    description: str
    patterns: Mapping[str, AmPattern]
    actions: Mapping[str, bool]

    def to_json(self) -> dict[str, Any]:
        named = {"uuid": self.id, "name": self.name, "description": self.description}
        return named | {"patterns": list(self.patterns), "actions": dict(self.actions)}


@dataclass(frozen=True, slots=True, repr=False)
class PolicySet:
    """A named group of policies, which AM's API calls an application."""

    id: str
    description: str
    type_ids: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {"name": self.id, "description": self.description, "resourceTypeUuids": list(self.type_ids)}


@dataclass(frozen=True, slots=True, repr=False)
class UrlPolicy:
    """A policy that allows or denies actions on URLs, for a subject and under a condition."""

    id: str
    description: str
    active: bool
    set_id: str
    type_id: str
    patterns: Mapping[str, AmPattern]
    actions: Mapping[str, bool]
    subject: Expression | None
    condition: Expression | None

    def to_json(self) -> dict[str, Any]:
        return without_none(
            {
                "name": self.id,
                "description": self.description,
                "active": self.active,
                "applicationName": self.set_id,
                "resourceTypeUuid": self.type_id,
                "resources": list(self.patterns),
                "actionValues": dict(self.actions),
                "subject": self.subject and self.subject.written,
                "condition": self.condition and self.condition.written,
            }
        )


def read_resource_type(node: Node, type_id: str) -> ResourceType:
    actions = read_actions(node["actions"])
    if not actions:
        node["actions"].fault("needs at least one action")
    return ResourceType(
        type_id, _name(node["name"]), node["description"].text(), read_patterns(node["patterns"]), actions
    )


def read_policy_set(node: Node, type_ids: list[str]) -> PolicySet:
    if not type_ids:
        node["resourceTypeUuids"].fault("needs at least one resource type")
    node["entitlementCombiner"].choice("DenyOverride")
    return PolicySet(_name(node["name"]), node["description"].text(), tuple(dict.fromkeys(type_ids)))


def read_url_policy(node: Node, type_id: str) -> UrlPolicy:
    # A misspelt `condition` would be ignored, and the policy would then always hold.
    node.refuse_other_keys((*POLICY_KEYS, "resourceAttributes"))
    if node["resourceAttributes"].items():
        node["resourceAttributes"].fault("response attributes are not supported")
    return UrlPolicy(
        id=_name(node["name"]),
        description=node["description"].text(),
        active=node["active"].flag(),
        set_id=node["applicationName"].name(),
        type_id=type_id,
        patterns=read_patterns(node["resources"]),
        actions=read_actions(node["actionValues"]),
        subject=read_subject(node["subject"]),
        condition=read_condition(node["condition"]),
    )


def read_actions(node: Node) -> dict[str, bool]:
    for name, value in node.entries():
        if not name.strip():
            node.fault("an action needs a name")
        if value.value in (None, ""):
            value.fault("must be true or false")
    return {name: value.flag() for name, value in node.entries()}


def _name(node: Node) -> str:
    name = node.name()
    if name.isspace():
        node.fault("is required")
    if found := [character for character in _FORBIDDEN if character in name]:
        node.fault(f"must not contain {' or '.join(map(repr, found))}")
    return name


def read_patterns(node: Node) -> dict[str, AmPattern]:
    if not node.items():
        node.fault("needs at least one pattern")
    patterns = {}
    for item in node.items():
        if text := item.name():
            try:
                patterns[text] = AmPattern.parse(text)
            except ValueError as error:
                item.fault(str(error))
    return patterns
