"""Puts an evaluation's votes into words."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ....engine.results import ResourceResult, Vote
from ....engine.settings import Policy
from ..._authz.server import Server
from ..._evaluation import describe
from ..._policies.providers import CONFIG_KEYS
from .share_notes import share_names

_SHOWN_NAMES = 8
_MEMBERSHIP_TYPES = ("user", "role", "group", "client", "client-scope")


@dataclass(frozen=True, slots=True)
class Branch:
    """One vote in the tree, in words."""

    name: str
    granted: bool
    traits: str
    terms: str
    """What a permission covers, or what a policy asks for and what it saw."""
    branches: list["Branch"]


def verdict(result: ResourceResult) -> str:
    if result.permission is None:
        return "denied"
    return "granted" if result.permission.scopes.issuperset(result.scopes) else "partly granted"


def branches_of(server: Server, result: ResourceResult) -> list[Branch]:
    """Return the tree of votes on a resource.

    Aggregates can share policies, so each is opened once. Otherwise the tree could grow exponentially.
    """
    opened: set[int] = set()
    shared: dict[str, str] = {}

    def branch(vote: Vote) -> Branch:
        traits = describe(vote)
        if len(vote.votes) > 1:
            traits += f": {sum(below.granted for below in vote.votes)} of {len(vote.votes)} permit"
        if vote.votes and id(vote) in opened:
            return Branch(vote.name, vote.granted, traits, "as above", [])
        opened.add(id(vote))
        policy = server.policy_named(vote.name)
        terms = _terms(policy) if policy and policy.type == vote.type else ""
        terms = "; ".join(filter(None, (terms, vote.note)))
        name = vote.name
        if policy and policy.owner and policy.name == policy.id:  # A share's has only its id for a name.
            if policy.id not in shared:
                shared.update(share_names(server, server.resources[next(iter(policy.resources))]))
            name = shared.get(policy.id, "Shared by the owner")
        return Branch(name, vote.granted, traits, terms, list(map(branch, vote.votes)))

    return list(map(branch, result.votes))


def _terms(policy: Policy) -> str:
    terms = {"type": policy.resource_type, "scopes": some_names(policy.scopes)}
    # The config of a script or of a custom type could be long, or hold a secret.
    if policy.type in ("time", "regex"):
        terms |= policy.config
    elif policy.type in _MEMBERSHIP_TYPES:
        key = CONFIG_KEYS[policy.type][0]
        terms[key] = some_names(list(map(_entry, json.loads(policy.config[key]))))
    return "; ".join(f"{key}: {value}" for key, value in terms.items() if value)


def _entry(entry: str | dict[str, Any]) -> str:
    if isinstance(entry, str):
        return entry
    if "path" in entry:
        return f"{entry['path']}{' and its subgroups' if entry['extendChildren'] else ''}"
    return f"{entry['id']}{' (required)' if entry['required'] else ''}"


def some_names(names: Sequence[str]) -> str:
    more = len(names) - _SHOWN_NAMES
    return ", ".join(names[:_SHOWN_NAMES]) + (f" and {more} more" if more > 0 else "")
