"""Resources by the paths that they guard."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...config.syntax.patterns import Pattern
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry
from ...runtime.flows import Flow
from ..paths.ids import NamedIds
from ..paths.index import Index, best_of
from .uris import ANY_QUERY, pattern_of

_MIN_REMOVED = 1000

is_uuid = re.compile("[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}").fullmatch


@dataclass(frozen=True, slots=True)
class ResourceMatch:
    """A pattern and all the resources on it."""

    pattern: Pattern
    resources: tuple[Resource, ...]
    record: tuple[Resource, ...] = ()
    """The last of `resources`, which guard the record in the path, as `/users/7` does in `/users/7/admin`."""


@dataclass(slots=True, eq=False)
class _Slot:
    """The resources on one pattern, however they name its parameters."""

    pattern: Pattern
    members: dict[tuple[bool, str], tuple[Pattern, Resource]] = field(default_factory=dict)
    """By whether the URI ends in `?*`, which counts only if there is no other, and by the resource's id."""

    def match(self) -> ResourceMatch | None:
        members = sorted(self.members.copy().items(), key=lambda member: member[0])
        chosen = [value for (any_query, _), value in members if any_query == members[0][0][0]]
        return ResourceMatch(chosen[0][0], tuple(resource for _, resource in chosen)) if chosen else None


class Listing:
    """Some of the server's resources, or all. One thread may change it while others read it."""

    def __init__(self, resources: Iterable[Resource] = ()) -> None:
        self.by_id: dict[str, Resource] = {}
        self._removed = 0
        self.named_ids = NamedIds()
        self._by_name: dict[str, dict[str, None]] = {}
        self._slots: dict[object, _Slot] = {}
        self.index: Index[_Slot] = Index(())
        for resource in resources:
            self.put(resource)

    def put(self, resource: Resource) -> None:
        """Add a resource, in place of any that has its id. A path that it keeps is never unguarded."""
        old = self.by_id.get(resource.id)
        self.by_id[resource.id] = resource
        self._by_name.setdefault(resource.name, {})[resource.id] = None
        places = self._places(resource)
        for slot, key, pattern in places:
            self.named_ids.add(pattern.text)
            slot.members[key] = pattern, resource
        if old is not None:
            self._removed += (old.name, old.uris) != (resource.name, resource.uris)
            for slot, key, _ in self._places(old):
                if not any(slot is kept and key == kept_key for kept, kept_key, _ in places):
                    slot.members.pop(key, None)
            if old.name != resource.name:
                del self._by_name[old.name][old.id]

    def remove(self, resource_id: str) -> None:
        if (old := self.by_id.pop(resource_id, None)) is not None:
            self._removed += 1
            del self._by_name[old.name][old.id]
            for slot, key, _ in self._places(old):
                slot.members.pop(key, None)

    @property
    def is_wasteful(self) -> bool:
        """Whether removed resources have left so much behind that a new listing is due."""
        return self._removed > max(len(self.by_id), _MIN_REMOVED)

    def named(self, name: str) -> list[Resource]:
        found = map(self.by_id.get, list(self._by_name.get(name, ())))
        return [each for each in found if each is not None and each.name == name]

    def meant_by(self, item: str, server_id: str | None) -> list[Resource]:
        """The resource that a name or an id means, or else all the users' resources of that name."""
        with_id = self.by_id.get(item)
        if with_id is not None and is_uuid(item):
            return [with_id]
        named = self.named(item)
        if own := [each for each in named if each.owner == server_id]:
            return own[:1]
        return named if with_id is None else [with_id]

    def matching(self, path: str) -> list[ResourceMatch]:
        return [match for slot in self.index.matching(path) if (match := slot.match())]

    def best(self, path: str) -> ResourceMatch | None:
        return best_of(self.matching(path), path)

    def _places(self, resource: Resource) -> list[tuple[_Slot, tuple[bool, str], Pattern]]:
        return [
            (self._slot(pattern), (uri.endswith(ANY_QUERY), resource.id), pattern)
            for uri in sorted(resource.uris, reverse=True)
            if (pattern := pattern_of(uri))
        ]

    def _slot(self, pattern: Pattern) -> _Slot:
        key = pattern.rank, pattern.trailing_slash
        if (slot := self._slots.get(key)) is None:
            slot = self._slots[key] = _Slot(pattern)
            self.index.add(slot)
        return slot


GetListing = Callable[[], Flow[CacheEntry[Listing]]]
