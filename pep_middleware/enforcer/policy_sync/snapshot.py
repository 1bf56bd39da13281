"""The settings as they were read, and what changed between two reads."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from ...keycloak.values import Resource

T = TypeVar("T")

_ITEMS_BETWEEN_PAUSES = 200
_NO_ATTRIBUTES: Mapping[str, tuple[str, ...]] = MappingProxyType({})


class Reference(NamedTuple):
    """A role, group, client or client scope that a policy refers to by id. A deleted role has no `name`."""

    id: str
    name: str
    path: str = ""
    client_id: str | None = None


class PolicyRecord(NamedTuple):
    """A policy or a permission. `resources` and `applied` hold ids."""

    id: str
    name: str
    type: str
    logic: str
    strategy: str
    config: tuple[tuple[str, str], ...]
    resources: tuple[str, ...]
    scopes: tuple[str, ...]
    applied: tuple[str, ...] = ()
    references: tuple[Reference, ...] = ()
    problem: str = ""
    """Why its references could not be named, as the end of a sentence."""


class ServerRecord(NamedTuple):
    """The resource server. `problem` says why its policies were not read."""

    id: str | None
    mode: str = ""
    strategy: str = ""
    problem: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """One read of the settings.

    A read takes many calls, so it may mix two states. What it has in common with the read before it was so at
    one moment between the two. The rest is *unsettled*, and is kept in both its versions.
    """

    server: ServerRecord
    resources: Mapping[str, Resource]
    policies: Mapping[str, PolicyRecord]
    unsettled_resources: list[Resource] = field(default_factory=list)
    unsettled_policies: list[PolicyRecord] = field(default_factory=list)
    is_server_unsettled: bool = False

    @property
    def is_settled(self) -> bool:
        return not (self.unsettled_resources or self.unsettled_policies or self.is_server_unsettled)

    def compared_with(self, earlier: "Snapshot") -> "Snapshot":
        """This read, with all that differs from the earlier one as unsettled."""
        resources = _differences(earlier.resources, self.resources)
        policies = _differences(earlier.policies, self.policies)
        is_unsettled = earlier.server != self.server
        return Snapshot(self.server, self.resources, self.policies, resources, policies, is_unsettled)

    def rows(self) -> Iterator[Any]:
        """The snapshot as values that JSON can hold, for `from_rows`."""
        yield "server", self.is_server_unsettled, self.server
        for is_unsettled, resources in enumerate((self.resources.values(), self.unsettled_resources)):
            for each in resources:
                fields = each.name, each.uris, each.scopes, each.type, each.id, each.owner
                yield "resource", is_unsettled, (*fields, each.owner_managed_access)
        for is_unsettled, policies in enumerate((self.policies.values(), self.unsettled_policies)):
            yield from (("policy", is_unsettled, each) for each in policies)

    @classmethod
    def from_rows(cls, rows: Iterable[Any], earlier: "Snapshot") -> "Snapshot":
        items = iter(rows)
        _, is_server_unsettled, server = next(items)
        resources: tuple[list[Resource], list[Resource]] = [], []
        policies: tuple[list[PolicyRecord], list[PolicyRecord]] = [], []
        for kind, is_unsettled, fields in paced(items):
            if kind == "resource":
                resources[is_unsettled].append(reused(slim(Resource(*_frozen(fields))), earlier.resources))
            else:
                policy = PolicyRecord(*_frozen(fields))
                references = tuple(map(Reference._make, policy.references))
                policies[is_unsettled].append(
                    reused(policy._replace(references=references), earlier.policies)
                )
        current = {each.id: each for each in resources[0]}, {each.id: each for each in policies[0]}
        return cls(ServerRecord(*server), *current, resources[1], policies[1], is_server_unsettled)


EMPTY = Snapshot(ServerRecord(None), {}, {})

Item = TypeVar("Item", Resource, PolicyRecord)


def reused(item: Item, earlier: Mapping[str, Item]) -> Item:
    """The earlier object if the item is unchanged, so that two reads share their memory."""
    return old if (old := earlier.get(item.id)) is not None and old == item else item


def slim(resource: Resource) -> Resource:
    """A resource without what only scripts and people read."""
    fields = resource.name, resource.uris, resource.scopes, resource.type, resource.id, resource.owner
    return Resource(*fields, resource.owner_managed_access, attributes=_NO_ATTRIBUTES)


def paced(items: Iterable[T]) -> Iterator[T]:
    """Pause now and then, so that requests get the interpreter. A green thread would never give it up."""
    for number, item in enumerate(items, 1):
        if number % _ITEMS_BETWEEN_PAUSES == 0:
            time.sleep(0.001)
        yield item


def _differences(old: Mapping[str, Item], new: Mapping[str, Item]) -> list[Item]:
    return [
        item
        for these, those in ((old, new), (new, old))
        for item in paced(these.values())
        if (other := those.get(item.id)) is not item and other != item
    ]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
