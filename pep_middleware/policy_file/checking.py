"""Finds the faults of a policy file, and the line of each."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from ..config.errors import ConfigError, Problem
from ..engine.document import Node
from ..engine.settings import PERMISSION_TYPES
from . import model
from .model import KEYS_OF_TYPE, STRATEGY_OF, Entry

_SECTIONS: dict[str, type[BaseModel]] = {
    "scopes": model.Scope,
    "resources": model.Resource,
    "policies": model.Policy,
    "permissions": model.Permission,
}
_MESSAGES = {
    "missing": "is required",
    "model_type": "must be a mapping, such as {}",
    "dict_type": "must be a mapping, such as {}",
    "string_type": "must be a string; put it in quotes",
    "string_pattern_mismatch": "must be a time such as 2030-12-31 23:59:59, or a date",
}


def check(file: Node, text: str = "") -> None:
    """Raise `ConfigError` with every fault. `text` is the file as YAML or plain JSON, for the lines."""
    try:
        model.PolicyFile.model_validate(file.value)
    except ValidationError as error:
        for each in error.errors():
            _note(file, each)
    else:
        _check_entries(file)
    if faults := file.origin.report.faults:
        raise ConfigError(*_with_lines(faults, text))


def _note(file: Node, error: Mapping[str, Any]) -> None:
    location = error["loc"]
    node = Node(None, file.origin, location)
    if error["type"] != "extra_forbidden":
        node.fault(_MESSAGES.get(error["type"], error["msg"].replace("Input should", "must")))
        return
    section: type[BaseModel] = model.PolicyFile
    if len(location) > 1:
        section = _SECTIONS[location[0]] if len(location) == 3 else model.Time
    node.not_found("key", location[-1], (str(field.alias) for field in section.model_fields.values()))


def _check_entries(file: Node) -> None:
    resources = file["resources"].members()
    policies = file["policies"].members()
    scopes = model.all_scopes(file.value)
    for _, policy in file["policies"].entries():
        _check_type(policy)
        _check_applied(policy, policies)
    for name, permission in file["permissions"].entries():
        if name in policies:
            permission.fault("a policy has this name too, and Keycloak keeps both in one list")
        if permission.value.keys().isdisjoint(STRATEGY_OF):
            permission.fault("needs its policies, under 'any', 'all' or 'most'")
        if permission.value.keys().isdisjoint(("resource", "resources", "resource-type", "scopes")):
            permission.fault("needs 'resource', 'resources', 'resource-type' or 'scopes'")
        _check_only_one(permission, ("resource", "resources"))
        _check_applied(permission, policies)
        _check_names(permission, "resource", "resource", resources)
        _check_names(permission, "resources", "resource", resources)
        _check_names(permission, "scopes", "scope", scopes)
    try:
        TopologicalSorter({name: model.applied(each) for name, each in policies.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        file["policies"][cycle[0]].fault("these policies form a cycle: " + " -> ".join(map(repr, cycle)))


def _check_type(node: Node) -> None:
    policy: Entry = node.value
    groups = (*KEYS_OF_TYPE.values(), ("type", "config"))
    given = [next(key for key in policy if key in keys) for keys in groups if policy.keys() & keys]
    if not given:
        node.fault("needs a condition, such as 'roles' or 'pushed-claim'")
    _check_only_one(node, given)
    _check_only_one(node, ("claim", "pushed-claim"))
    if "matches" in policy and policy.keys().isdisjoint(("claim", "pushed-claim")):
        node["matches"].fault("needs 'claim' or 'pushed-claim' beside it")
    if "config" in policy and "type" not in policy:
        node["config"].fault("needs 'type' beside it")
    if policy.get("type") in KEYS_OF_TYPE:
        node["type"].fault(f"is built in; write it with the key {KEYS_OF_TYPE[policy['type']][0]!r}")
    if policy.get("type") in PERMISSION_TYPES:
        node["type"].fault("is a permission's; move this to 'permissions'")
    for key in policy.get("time", ()):
        if key.endswith("-end") and key.removesuffix("-end") not in policy["time"]:
            node["time"][key].fault(f"needs {key.removesuffix('-end')!r} beside it, or Keycloak ignores it")


def _check_applied(node: Node, policies: Collection[str]) -> None:
    _check_only_one(node, STRATEGY_OF)
    _check_names(node, model.applying_key(node.value), "policy", policies)


def _check_only_one(node: Node, keys: Collection[str]) -> None:
    given = [key for key in node.value if key in keys]
    if len(given) > 1:
        node[given[1]].fault(f"cannot stand beside {given[0]!r}; combine two policies with 'any' or 'all'")


def _check_names(entry: Node, key: str, kind: str, known: Collection[str]) -> None:
    if key not in entry.value:
        return
    node = entry[key]
    for item in node.items() if isinstance(node.value, list) else [node]:
        if item.value not in known:
            item.not_found(kind, item.value, known)


def _with_lines(faults: list[Problem], text: str) -> list[Problem]:
    root = None
    with suppress(yaml.YAMLError):  # Some JSON is no YAML. Its faults still have their keys.
        root = yaml.compose(text, yaml.SafeLoader)
    if root is None:
        return faults
    return [replace(each, source=f"{each.source}: line {_line(root, each)}") for each in faults]


def _line(node: yaml.Node, fault: Problem) -> int:
    line = node.start_mark.line
    for step in fault.location:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            node = node.value[step]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value == step:
                    line = key.start_mark.line
                    node = value
    return int(line) + 1
