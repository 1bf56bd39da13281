"""Compiling one policy with the engine, so that it votes only where Keycloak's vote is certain."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace

from ...config.errors import ConfigError
from ...engine.document import Node
from ...engine.policies import read_policy
from ...engine.policies.directory import Entity
from ...engine.request import PolicyError
from ...engine.settings import Policy, PolicyQuestion, PolicyRule
from .regexes import guard_regex
from .snapshot import PolicyRecord

Config = dict[str, str]


class _Directory:
    """The engine's `Directory` for one policy."""

    def __init__(self, record: PolicyRecord) -> None:
        self._entities = {
            each.id: Entity(each.name, "", each.path, each.client_id) for each in record.references
        }

    def resolve(self, kind: str, reference: str) -> Entity | None:
        return Entity(reference, id=reference) if kind == "user" else self._entities.get(reference)

    def names(self, kind: str) -> Iterable[str]:
        return ()


def compile_policy(record: PolicyRecord, *, has_time_zone: bool) -> Policy:
    """Compile a policy that applies no others. Raises `PolicyError` if only the server can evaluate it.

    The message is the end of a sentence about the policy.
    """
    if record.problem:
        raise PolicyError(record.problem)
    if record.type not in _COMPILERS:
        raise PolicyError(f"has the type {record.type!r}, which only Keycloak can evaluate")
    if record.type == "time" and not has_time_zone:
        raise PolicyError("depends on the time zone of Keycloak's JVM; set 'policy-sync.time-zone'")
    try:
        return _COMPILERS[record.type](record, dict(record.config))
    except (ConfigError, ValueError, TypeError, KeyError):
        raise PolicyError("has a config that is not understood") from None


def _by_the_engine(record: PolicyRecord, config: Config) -> Policy:
    node = Node(
        {"id": record.id, "name": record.name, "type": record.type, "logic": record.logic, "config": config}
    )
    policy = read_policy(node, _Directory(record))
    node.raise_faults()
    return policy


def _role(record: PolicyRecord, config: Config) -> Policy:
    if config.get("fetchRoles", "").lower() == "true":
        raise PolicyError("has 'Fetch Roles' on, so it reads Keycloak's database")
    deleted = {each.id for each in record.references if not each.name}
    kept = [entry for entry in json.loads(config["roles"]) if entry["id"] not in deleted]
    return _by_the_engine(record, {"roles": json.dumps(kept)})


def _group(record: PolicyRecord, config: Config) -> Policy:
    if not (claim := config.get("groupsClaim")):
        raise PolicyError("has no 'Groups claim', so it reads Keycloak's database")
    # A stored path may be an old one, so only the id counts.
    groups = [
        {"id": each["id"], "extendChildren": each.get("extendChildren")}
        for each in json.loads(config["groups"])
    ]
    parents = tuple(
        found.path for found, group in zip(record.references, groups, strict=True) if group["extendChildren"]
    )
    names = {found.name for found in record.references}

    def guard(rule: PolicyRule) -> PolicyRule:
        def guarded(question: PolicyQuestion) -> bool:
            is_member = rule(question)
            values = question.identity.attributes.get(claim, ())
            if any(value in names or not value.startswith("/") for value in values):
                raise PolicyError(
                    "Keycloak's versions differ on which group a bare name means; "
                    "turn on 'Full group path' in the claim's mapper"
                )
            if is_member:
                return True
            if any(value.startswith(parents) for value in values):
                raise PolicyError("Keycloak's versions differ on whether '/org' is a child of '/or'")
            return False

        return guarded

    return _guarded(_by_the_engine(record, config | {"groups": json.dumps(groups)}), guard)


def _regex(record: PolicyRecord, config: Config) -> Policy:
    guard = guard_regex(config)
    return _guarded(_by_the_engine(record, config), guard)


def _time(record: PolicyRecord, config: Config) -> Policy:
    if not all(value.isdecimal() for key, value in config.items() if key not in ("nbf", "noa")):
        raise ValueError("Keycloak fails on a blank number, where the engine takes it for none")
    return _by_the_engine(record, config)


def _guarded(policy: Policy, guard: Callable[[PolicyRule], PolicyRule]) -> Policy:
    assert policy.rule is not None
    return replace(policy, rule=guard(policy.rule))


# A type that the engine gains is not decided locally until it is listed here.
_COMPILERS: dict[str, Callable[[PolicyRecord, Config], Policy]] = {
    "role": _role,
    "client": _by_the_engine,
    "client-scope": _by_the_engine,
    "user": _by_the_engine,
    "group": _group,
    "regex": _regex,
    "time": _time,
}
