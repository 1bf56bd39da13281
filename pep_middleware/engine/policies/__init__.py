"""Keycloak's policy types. To add one, write its compile function and give it a row in `POLICY_TYPES`."""

import json
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..document import Node
from ..settings import PERMISSION_TYPES, STRATEGIES, Policy, PolicyRule
from . import membership, regex, times
from .directory import Compiled, Directory
from .directory import failing_rule as failing_rule

_LINK_KEYS = ("resources", "scopes", "applyPolicies", "defaultResourceType")


class PolicyType(NamedTuple):
    """A type's config keys, and the function that compiles a config and notes its faults."""

    config_keys: tuple[str, ...]
    compile: Callable[[Node, Directory], Compiled]


POLICY_TYPES = {
    "user": PolicyType(("users",), membership.compile_user),
    "role": PolicyType(("roles", "fetchRoles"), membership.compile_role),
    "group": PolicyType(("groups", "groupsClaim"), membership.compile_group),
    "client": PolicyType(("clients",), membership.compile_client),
    "client-scope": PolicyType(("clientScopes",), membership.compile_client_scope),
    "time": PolicyType(times.CONFIG_KEYS, times.compile_time),
    "regex": PolicyType(("targetClaim", "pattern", "targetContextAttributes"), regex.compile_regex),
}


def read_policy(
    node: Node,
    directory: Directory,
    compile_other: Callable[[str, Mapping[str, str]], PolicyRule] = lambda *_: failing_rule(
        "its type is unknown"
    ),
) -> Policy:
    """Read and compile a policy or a permission from Keycloak's JSON. Faults are noted on `node`.

    The caller adds `resources`, `scopes` and `applied`, which an export and the admin API give in different
    ways. `compile_other` gets the name and the config of a type that is not in `POLICY_TYPES`.
    """
    name, policy_id = node["name"].name(), node["id"].text()
    node = node.about(f"the policy {name!r}")
    kind, config = node["type"].name(), node["config"]
    negative = node["logic"].choice("POSITIVE", "NEGATIVE") == "NEGATIVE"
    common = negative, node["decisionStrategy"].choice(*STRATEGIES), node["description"].text() or None
    if kind in PERMISSION_TYPES:
        resource_type = config["defaultResourceType"].text() or None
        if node["resourceType"].text() and not resource_type:
            node["resourceType"].tolerate(
                "the type is not in the config; move it to config.defaultResourceType", "Keycloak ignores it"
            )
        return Policy(policy_id, name, kind, *common, rule=_null_strategy(node), resource_type=resource_type)
    if kind == "aggregate":
        return Policy(policy_id, name, kind, *common, rule=_null_strategy(node))
    texts = {
        key: value if isinstance(value, str) else json.dumps(value, default=str)
        for key, entry in config.entries()
        if (value := entry.value) is not None and key not in _LINK_KEYS
    }
    if kind not in POLICY_TYPES:
        return Policy(policy_id, name, kind, *common, texts, compile_other(kind, texts))
    rule, by_name = POLICY_TYPES[kind].compile(config, directory)
    texts |= {key: json.dumps(value) for key, value in by_name.items()}
    return Policy(policy_id, name, kind, *common, texts, rule)


def _null_strategy(node: Node) -> PolicyRule | None:
    """Return a failing rule for a null strategy, which Keycloak imports and then cannot count votes by."""
    if not (node.origin.report.is_import and node.is_null("decisionStrategy")):
        return None
    node["decisionStrategy"].warn("the strategy is null, so a request that reaches it fails; remove the key")
    return failing_rule("its decisionStrategy is null")
