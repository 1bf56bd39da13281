"""The resources as the steps read them. Their expiry is recorded, for the cache of admissions."""

import math
from collections.abc import Iterable
from typing import TypeVar

from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry
from ...runtime.flows import Flow
from ..paths.matcher import PathMatch
from .listing import ResourceMatch
from .resolver import Resolver

T = TypeVar("T")


class RecordedResources:
    """A resolver for one request. The steps get only plain values, so none can forget their expiry."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self.expires = math.inf
        """When the first of the values that were read expires."""

    def resolve(self, path_match: PathMatch, *, narrow: bool) -> Flow[ResourceMatch | None]:
        return self._record(self._resolver.resolve(path_match, narrow=narrow))

    def named_variants(self, path_match: PathMatch) -> Flow[list[PathMatch]]:
        return self._record(self._resolver.named_variants(path_match))

    def with_inherited_scopes(self, resource: Resource) -> Flow[Resource]:
        return self._record(self._resolver.with_inherited_scopes(resource))

    def own(self, name: str) -> Flow[Resource | None]:
        return self._record(self._resolver.names.own(name))

    def shadowed_ids(
        self, permissions: Iterable[Permission], at_hand: Iterable[Resource]
    ) -> Flow[frozenset[str]]:
        return self._record(self._resolver.names.shadowed_ids(permissions, at_hand))

    def _record(self, read: Flow[CacheEntry[T]]) -> Flow[T]:
        entry = yield from read
        self.expires = min(self.expires, entry.expires)
        return entry.value
