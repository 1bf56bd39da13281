"""The copied resources, as a source for the resolver."""

import math
from collections.abc import Hashable
from typing import Unpack

from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry
from ...runtime.flows import Flow, done
from ..decision import Refused
from ..paths.ids import variants
from ..resources.listing import Listing
from ..resources.source import Filters


class LocalResources:
    """A resource source and a listing that need no call. One thread may change it while others read it."""

    server_id: str | None = None
    is_local = True

    def __init__(self) -> None:
        self.listing = Listing()
        self._by_uri: dict[str, tuple[str, ...]] = {}

    def put(self, resource: Resource) -> None:
        old = self.listing.by_id.get(resource.id)
        for uri in resource.uris:
            if old is None or uri not in old.uris:
                self._by_uri[uri] = (*self._by_uri.get(uri, ()), resource.id)
        self.listing.put(resource)
        self._unlink(resource.id, set(old.uris).difference(resource.uris) if old else set())

    def remove(self, resource_id: str) -> None:
        if (old := self.listing.by_id.get(resource_id)) is not None:
            self.listing.remove(resource_id)
            self._unlink(resource_id, set(old.uris))

    def outline(self, path: str) -> Hashable | None:
        """A key that paths share only if they have the same resources. None if that takes the path itself."""
        try:
            if variants(path, self.listing.named_ids):
                return None
        except Refused:
            return None
        return self.listing.outline(path)

    def get_listing(self) -> Flow[CacheEntry[Listing]]:
        return done(CacheEntry(self.listing, math.inf))

    def find(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        by_id = self.listing.by_id
        if "uri" in filters:
            return done([each for id in self._by_uri.get(filters["uri"], ()) if (each := by_id.get(id))])
        return done(self.listing.named(filters["name"]) if "name" in filters else list(by_id.values()))

    def find_own(self, **filters: Unpack[Filters]) -> Flow[list[Resource]]:
        return [each for each in (yield from self.find(**filters)) if each.owner == self.server_id]

    def get(self, resource_id: str) -> Flow[Resource | None]:
        return done(self.listing.by_id.get(resource_id))

    def _unlink(self, resource_id: str, uris: set[str]) -> None:
        for uri in uris:
            if others := tuple(id for id in self._by_uri[uri] if id != resource_id):
                self._by_uri[uri] = others
            else:
                del self._by_uri[uri]
