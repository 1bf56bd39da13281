"""Which resource a name means.

A name is unique only among one owner's resources, so a user can call theirs `Admin` too. A name means the
resource server's own resource where it has one, and an id never means a resource that is merely named so.
"""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from ...keycloak.events import ResourceChange
from ...keycloak.protection import find_resources, resource_if_any
from ...keycloak.realm import Realm
from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry, TtlCache
from ...runtime.flows import Flow
from .listing_cache import ListingCache

_MAX_NAMES = 10_000
_MAX_LOOKUPS = 10  # For more names than this, one listing is cheaper.

is_uuid = re.compile("[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}").fullmatch


class Names:
    """`everything` is the listing of all resources, if the enforcer keeps one anyway."""

    def __init__(
        self, realm: Realm, lifespan: float, everything: ListingCache | None, own: ListingCache
    ) -> None:
        self._realm = realm
        self._lifespan = lifespan
        self._everything = everything
        self._own = own
        self._memory = TtlCache(realm, _MAX_NAMES)
        self._server_id: str | None = None

    def forget(self, *, keep_stale: bool) -> None:
        self._own.forget(keep_stale=keep_stale)
        self._memory = self._memory.cleared(keep_stale=keep_stale)

    def apply(self, change: ResourceChange) -> None:
        self._own.apply(change)
        keys = ("name", change.name), ("id", change.id)
        self._memory = self._memory.without(
            lambda key, resource: key in keys or (resource is not None and resource.id == change.id)
        )

    def namesakes(self, permissions: Iterable[Permission]) -> Flow[CacheEntry[frozenset[str]]]:
        """The ids of the permissions' resources whose names mean another resource."""
        pairs = [
            (id, name) for each in permissions if (id := each.resource_id) and (name := each.resource_name)
        ]
        expires = math.inf
        if pairs and self._everything is not None:
            listing = yield from self._everything.get()
            expires = listing.expires
            pairs = [
                (id, name)
                for id, name in pairs
                if name in listing.value.by_id or any(each.id != id for each in listing.value.named(name))
            ]
        meant = yield from self.own_resources({name for _, name in pairs})
        found = set()
        for id, name in pairs:
            resource = meant.value.get(name)
            if resource is None and is_uuid(name):
                resource = (yield from self._with_id(name)).value
            if resource is not None and resource.id != id:
                found.add(id)
        return CacheEntry(frozenset(found), min(expires, meant.expires))

    def own_resources(self, names: Collection[str]) -> Flow[CacheEntry[dict[str, Resource]]]:
        """The server's own resources that have these names."""
        if names and self._everything is not None:
            listing = yield from self._everything.get()
            named = [each for name in names for each in listing.value.named(name)]
            own = {}
            for resource in named:
                if (yield from self.is_own(resource)).value:
                    own[resource.name] = resource
            return CacheEntry(own, listing.expires)
        if len(names) > _MAX_LOOKUPS:
            listing = yield from self._own.get()
            return CacheEntry(
                {name: each for name in names for each in listing.value.named(name)}, listing.expires
            )
        found, expires = {}, math.inf
        for name in names:
            known = yield from self._with_name(name)
            expires = min(expires, known.expires)
            if known.value is not None:
                found[name] = known.value
        return CacheEntry(found, expires)

    def meanings(self, items: Sequence[str]) -> Flow[dict[str, list[Resource]]]:
        """The resources that names or ids stand for, where Keycloak would take them otherwise or not at all.

        Keycloak takes a name for the caller's own resources too, an id with no hyphen for a name, and `#`
        for the start of the scopes.
        """
        names = [item for item in items if not is_uuid(item)]
        meant = {name: [resource] for name, resource in (yield from self.own_resources(names)).value.items()}
        others = [name for name in names if name not in meant]
        listings = self._everything or (self._own if len(names) > _MAX_LOOKUPS else None)
        by_id = (yield from listings.get()).value.by_id if listings and others else None
        for item in others:
            if "-" not in item:
                with_id = (yield from self._with_id(item)).value if by_id is None else by_id.get(item)
                if with_id is not None:
                    meant[item] = [with_id]
            if "#" in item and item not in meant:
                found = yield from find_resources(self._realm, name=item)
                meant[item] = [resource for resource in found if resource.name == item]
        return meant

    def is_known_as_own(self, resource: Resource) -> bool:
        """False also while no resource of the server's own has been seen."""
        return resource.owner is not None and resource.owner == self._server_id

    def is_own(self, resource: Resource) -> Flow[CacheEntry[bool]]:
        """Whether the resource server owns it."""
        if self._server_id is None:
            yield from self._find_own(limit=1)
        return CacheEntry(self.is_known_as_own(resource), math.inf)

    def fetch_own(self, name: str) -> Flow[Resource | None]:
        """The server's own resource of exactly this name, uncached."""
        found = (yield from self._find_own(name=name)) if name.strip() else []
        return next((each for each in found if each.name == name), None)

    def _find_own(self, **filters: Any) -> Flow[list[Resource]]:
        found = yield from find_resources(self._realm, owner=self._realm.client_id, **filters)
        if found:
            self._server_id = found[0].owner
        return found

    def _with_name(self, name: str) -> Flow[CacheEntry[Resource | None]]:
        def fetch() -> Flow[CacheEntry[Resource | None]]:
            return CacheEntry((yield from self.fetch_own(name)), self._realm.now() + self._lifespan)

        return (yield from self._memory.get_or_stale(("name", name), fetch, or_none=True))

    def _with_id(self, id: str) -> Flow[CacheEntry[Resource | None]]:
        def fetch() -> Flow[CacheEntry[Resource | None]]:
            resource = yield from resource_if_any(self._realm, id)
            # Nobody will guess a UUID that is yet to be given out.
            is_lasting = resource is None and is_uuid(id)
            return CacheEntry(resource, math.inf if is_lasting else self._realm.now() + self._lifespan)

        return (yield from self._memory.get_or_stale(("id", id), fetch, or_none=True))
