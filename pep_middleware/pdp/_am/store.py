"""A realm's resource types, policy sets and policies, which always fit one another."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

from ...engine.document import Node, no_such
from .._realm.model import stable_id
from . import definitions
from .conditions import Environment
from .definitions import PolicySet, ResourceType, UrlPolicy

# Each is both a route and a key of the realm file.
TYPES, SETS, POLICIES = "resourcetypes", "applications", "policies"
NOUNS = {TYPES: "resource type", SETS: "policy set", POLICIES: "policy"}
DEFAULT_SET = "iPlanetAMWebAgentService"

_URL_TYPE = {
    "uuid": "76656a38-5f8e-401b-83aa-4ccb74ce88d2",
    "name": "URL",
    "patterns": ["*://*:*/*", "*://*:*/*?*"],
    "actions": dict.fromkeys(("GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"), True),
}

Definition = ResourceType | PolicySet | UrlPolicy


class PolicyStore:
    """A realm's AM definitions. `changes` counts the changes, and so gives each revision a new number."""

    def __init__(self) -> None:
        self.changes = 0
        self.revisions: dict[tuple[str, str], int] = {}
        self.types: dict[str, ResourceType] = {}
        self.sets: dict[str, PolicySet] = {}
        self.policies: dict[str, UrlPolicy] = {}
        self.put(TYPES, Node(_URL_TYPE))

    def of(self, kind: str) -> dict[str, Any]:
        """Return the definitions of one kind, by id."""
        return self.types if kind == TYPES else self.sets if kind == SETS else self.policies

    def type_called(self, name: str) -> ResourceType | None:
        return next((t for t in self.types.values() if t.name.casefold() == name.casefold()), None)

    def with_document(self, document: Node) -> "PolicyStore":
        document.refuse_other_keys(NOUNS)
        return self.with_changes(document, [(k, node) for k in NOUNS for node in document[k].items()])

    def with_changes(self, whole: Node, drafts: Iterable[tuple[str, Node]]) -> "PolicyStore":
        """Return a copy in which each draft is added or replaced. Any fault raises `ConfigError`."""
        changed = copy.copy(self)
        changed.revisions, changed.types = dict(self.revisions), dict(self.types)
        changed.sets, changed.policies = dict(self.sets), dict(self.policies)
        places: dict[tuple[str, str], Node] = {}
        for kind, node in drafts:
            if places.setdefault((kind, changed.put(kind, node)), node) is not node:
                node["name"].fault(f"the {NOUNS[kind]} is defined twice")
        whole.raise_faults()
        for policy in changed.policies.values():
            place = places.get((POLICIES, policy.id))
            if place or (TYPES, policy.type_id) in places or (SETS, policy.set_id) in places:
                for key, fault in changed.conflicts(policy):
                    if place:
                        place[key].fault(fault)
                    else:
                        whole.fault(f"the policy {policy.id!r} would no longer fit: {fault}")
        whole.raise_faults()
        return changed

    def dependent_of(self, kind: str, key: str) -> str | None:
        """Name a definition that prevents deleting this one, or return None.

        Only sets are checked for a type, since a policy's type is always one of its set's.
        """
        if kind == TYPES:
            return next((f"the policy set {s.id!r}" for s in self.sets.values() if key in s.type_ids), None)
        if kind == SETS:
            return next((f"the policy {p.id!r}" for p in self.policies.values() if p.set_id == key), None)
        return None

    def delete(self, kind: str, key: str) -> None:
        self.changes += 1
        del self.of(kind)[key], self.revisions[kind, key]

    def actions(self, set_id: str, url: str, environment: Environment) -> dict[str, bool]:
        """Return the actions that a policy set decides for a URL. Any denial of an action wins."""
        actions: dict[str, bool] = {}
        for policy in self.policies.values():
            if (
                policy.active
                and policy.set_id == set_id
                and any(pattern.matches(url, rest=True) for pattern in policy.patterns.values())
                and policy.subject
                and policy.subject.holds(environment)
                and (policy.condition is None or policy.condition.holds(environment))
            ):
                for action, allowed in policy.actions.items():
                    actions[action] = allowed and actions.get(action, True)
        return actions

    def put(self, kind: str, node: Node) -> str:
        """Read a definition and store it, unchecked against the others. Return its id."""
        definition: Definition
        if kind == TYPES:
            definition = definitions.read_resource_type(node, self._id_for_type(node))
        elif kind == SETS:
            definition = definitions.read_policy_set(
                node, list(map(self._type_id, node["resourceTypeUuids"].items()))
            )
        else:
            definition = definitions.read_url_policy(node, self._type_id(node["resourceTypeUuid"]))
            if definition.set_id and definition.set_id not in self.sets:
                node["applicationName"].not_found("policy set", definition.set_id, self.sets)
        self.changes += 1
        self.of(kind)[definition.id], self.revisions[kind, definition.id] = definition, self.changes
        return definition.id

    def _id_for_type(self, node: Node) -> str:
        name, given = node["name"].text(), node["uuid"].text()
        namesake = self.type_called(name)
        if namesake and given not in ("", namesake.id):
            node["name"].fault(f"is taken by the resource type {namesake.name!r} ({namesake.id})")
        if given or namesake:
            return namesake.id if namesake else given
        derived = stable_id("resource type", name)
        # A type keeps its id when it is renamed.
        while derived in self.types:
            derived = stable_id(derived)
        return derived

    def _type_id(self, reference: Node) -> str:
        """Return the id of a resource type that is given by id or by name."""
        text = reference.name()
        found = self.types.get(text) or self.type_called(text)
        if text and found is None:
            reference.fault(no_such("resource type", text, (t.name for t in self.types.values())))
        return found.id if found else text

    def conflicts(self, policy: UrlPolicy) -> Iterator[tuple[str, str]]:
        """Yield each key of a policy that does not fit its resource type or policy set, with the reason."""
        kind = self.types[policy.type_id]
        if kind.id not in self.sets[policy.set_id].type_ids:
            yield "resourceTypeUuid", f"the policy set {policy.set_id!r} lacks the type {kind.name!r}"
        for text in policy.patterns:
            if not any(pattern.matches(text, rest=True) for pattern in kind.patterns.values()):
                yield "resources", f"{text!r} fits no pattern of the resource type {kind.name!r}"
        for action in policy.actions:
            if action not in kind.actions:
                yield "actionValues", f"the resource type {kind.name!r} has no action {action!r}"
