"""Which resource a name means, by asking Keycloak."""

import math
import re
from collections.abc import Collection, Iterable, Sequence

from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry, Origin, TtlCache
from ...runtime.flows import Flow
from .listing import GetListing, is_uuid
from .source import ResourceSource

_MAX_NAMES = 10_000
_MAX_LOOKUPS = 10  # For more names than this, one listing is cheaper.
_LONGEST_NAME = 255
_NOT_STORED = re.compile("[\0\ud800-\udfff]")
_NONE: CacheEntry[frozenset[str]] = CacheEntry(frozenset(), math.inf)


def _could_be_stored(name: str) -> bool:
    """Keycloak's database may fail on any other, and so turn a denial into an outage."""
    return bool(name.strip()) and len(name) <= _LONGEST_NAME and not _NOT_STORED.search(name)


class LookedUpNames:
    """Looks names and ids up.

    `everything` is the listing of all resources, if one is kept anyway. `for_many` is the same listing,
    unless the config says that it is too dear to make.
    """

    def __init__(
        self,
        source: ResourceSource,
        origin: Origin,
        lifespan: float,
        everything: GetListing | None,
        own: GetListing,
        for_many: GetListing | None,
    ) -> None:
        self._source = source
        self._origin = origin
        self._lifespan = lifespan
        self._everything = everything
        self._own = own
        self._for_many = for_many
        self._cache = TtlCache(origin, _MAX_NAMES)

    def forget(self, *, keep_stale: bool) -> None:
        self._cache.clear(keep_stale=keep_stale)

    def apply(self, change: ResourceChange) -> None:
        def is_outdated(key: tuple[str, str], found: Resource | list[Resource] | None) -> bool:
            resources = found if isinstance(found, list) else [found] if found else []
            by, item = key
            return item == (change.id if by == "id" else change.name) or any(
                each.id == change.id for each in resources
            )

        self._cache.discard(is_outdated)

    def own(self, name: str) -> Flow[CacheEntry[Resource | None]]:
        """The server's own resource of exactly this name."""
        if not _could_be_stored(name):
            return CacheEntry(None, math.inf)
        found = yield from self._own_named([name])
        return CacheEntry(found.value.get(name), found.expires)

    def resources_for(self, items: Sequence[str]) -> Flow[dict[str, list[Resource]]]:
        """For each name or id, the resource that it means, or else all the users' resources of that name."""
        found: dict[str, list[Resource]] = {item: [] for item in items}
        sought = list(filter(_could_be_stored, items))
        if (get_listing := self._for_many if len(sought) > _MAX_LOOKUPS else self._everything) is not None:
            listing = (yield from get_listing()).value
            owner = (yield from self.server_id()) if listing.by_id else None
            for item in sought:
                found[item] = listing.meant_by(item, owner)
            # A few that it lacks may be new. Many are taken not to exist, or each would cost calls.
            sought = [item for item in sought if not found[item]]
            sought = sought if len(sought) <= _MAX_LOOKUPS else []
        looked_up = yield from self._origin.parallel.run([self._resources_for(item) for item in sought])
        return found | dict(zip(sought, looked_up, strict=True))

    def shadowed_ids(
        self, permissions: Iterable[Permission], at_hand: Iterable[Resource]
    ) -> Flow[CacheEntry[frozenset[str]]]:
        """The ids of the permissions' resources whose names mean another resource.

        `at_hand` are resources that have been read already. If the server fails, all the others count.
        """
        own = {each.id for each in at_hand if each.owner is not None and each.owner == self._source.server_id}
        names = {
            id: each.resource_name
            for each in permissions
            if (id := each.resource_id) and id not in own and each.resource_name
        }
        try:
            return (yield from self._shadowed_ids(names)) if names else _NONE
        except KeycloakError:
            return CacheEntry(frozenset(names), 0.0)

    def fetch_own(self, name: str) -> Flow[Resource | None]:
        """The server's own resource of exactly this name, uncached."""
        found = (yield from self._source.find_own(name=name)) if name.strip() else []
        return next((each for each in found if each.name == name), None)

    def server_id(self) -> Flow[str | None]:
        """The `owner` of the server's own resources, or None if it has none."""
        if self._source.server_id is None:
            yield from self._source.find_own(limit=1)
        return self._source.server_id

    def _resources_for(self, item: str) -> Flow[list[Resource]]:
        def fetch() -> Flow[CacheEntry[list[Resource] | None]]:
            named = [each for each in (yield from self._source.find(name=item)) if each.name == item]
            return CacheEntry(named or None, self._origin.now() + self._lifespan)

        for by in ("id", "name") if is_uuid(item) else ("name", "id"):
            if resource := (yield from self._look_up(by, [item])).value.get(item):
                return [resource]
        return (yield from self._cache.get_or_stale(("any owner", item), fetch, or_none=True)).value or []

    def _shadowed_ids(self, names: dict[str, str]) -> Flow[CacheEntry[frozenset[str]]]:
        expires = math.inf
        if self._everything is not None:
            entry = yield from self._everything()
            listing, expires = entry.value, entry.expires
            names = {
                id: name
                for id, name in names.items()
                if name in listing.by_id or any(each.id != id for each in listing.named(name))
            }
        by_name = yield from self._own_named(set(names.values()))
        others = set(names.values()) - by_name.value.keys()
        by_id = yield from self._with_ids(others, is_one_of_many=len(names) > _MAX_LOOKUPS)
        meant = by_name.value | by_id.value
        found = frozenset(id for id, name in names.items() if name in meant and meant[name].id != id)
        return CacheEntry(found, min(expires, by_name.expires, by_id.expires))

    def _own_named(self, names: Collection[str]) -> Flow[CacheEntry[dict[str, Resource]]]:
        """The server's own resources that have these names."""
        if not names or (self._everything is None and len(names) <= _MAX_LOOKUPS):
            return (yield from self._look_up("name", names))
        listing = yield from (self._everything or self._own)()
        named = [each for name in names for each in listing.value.named(name)]
        owner = (yield from self.server_id()) if named else None
        return CacheEntry({each.name: each for each in named if each.owner == owner}, listing.expires)

    def _with_ids(
        self, ids: Collection[str], *, is_one_of_many: bool
    ) -> Flow[CacheEntry[dict[str, Resource]]]:
        """The resources that have these ids. Among many, only UUIDs are sought beyond the server's own."""
        if not ids or (self._everything is None and not is_one_of_many):
            return (yield from self._look_up("id", ids))
        listing = yield from (self._everything or self._own)()
        found = yield from self._look_up("id", [] if self._everything else list(filter(is_uuid, ids)))
        listed = {id: resource for id in ids if (resource := listing.value.by_id.get(id))}
        return CacheEntry(found.value | listed, min(found.expires, listing.expires))

    def _look_up(self, by: str, items: Iterable[str]) -> Flow[CacheEntry[dict[str, Resource]]]:
        def fetch() -> Flow[CacheEntry[Resource | None]]:
            resource = yield from (self.fetch_own(item) if by == "name" else self._source.get(item))
            # Nobody will guess a UUID that is yet to be given out.
            is_lasting = resource is None and by == "id" and is_uuid(item)
            return CacheEntry(resource, math.inf if is_lasting else self._origin.now() + self._lifespan)

        found, expires = {}, math.inf
        for item in items:
            entry = yield from self._cache.get_or_stale((by, item), fetch, or_none=True)
            expires = min(expires, entry.expires)
            if entry.value is not None:
                found[item] = entry.value
        return CacheEntry(found, expires)
