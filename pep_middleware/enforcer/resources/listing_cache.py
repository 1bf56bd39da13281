"""The listing of all resources, kept current without holding requests up."""

import threading
import weakref
from dataclasses import replace

from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.paging import PAGE_SIZE
from ...keycloak.protection import find_resources
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...runtime.caches import RETRY_SECONDS, CacheEntry, TtlCache, warn_of_stale
from ...runtime.flows import Call, Flow, run
from ...runtime.process_state import ProcessState
from ..observability import log
from .listing import Listing

_KEY = "listing"
_GRACE_SECONDS = 60


class ListingCache(ProcessState):
    """Lists the resources when they are first needed, and again once the listing has expired.

    A listing of several pages is read again in a thread. Meanwhile the old one serves, unless it expired
    over a minute ago. `owner` limits the listing, and `has_threads` is false if calls need the event loop.
    """

    def __init__(
        self, realm: Realm, lifespan: float, warn: log.UriWarnings, *, owner: str | None, has_threads: bool
    ) -> None:
        self._realm = realm
        self._lifespan = lifespan
        self._warn = warn
        self._owner = owner
        self._has_threads = has_threads and lifespan > 0
        self._memory = TtlCache(realm, 1)
        super().__init__()

    def reset(self) -> None:
        self._refreshing = threading.Lock()
        self._changing = threading.Lock()
        self._in_use: weakref.WeakSet[Listing] = weakref.WeakSet()
        self._missed: dict[object, list[ResourceChange]] = {}
        """For each listing that is being read, the changes that it may lack."""

    def get(self) -> Flow[CacheEntry[Listing]]:
        known: CacheEntry[Listing] | None = self._memory.peek(_KEY)
        now = self._realm.now()
        if (
            known is not None
            and self._has_threads
            and known.expires <= now < known.expires + _GRACE_SECONDS
            and len(known.value.by_id) > PAGE_SIZE
        ):
            if now >= known.retry_at and (refreshing := self._refreshing).acquire(blocking=False):
                arguments = self._memory, known, refreshing
                threading.Thread(
                    None, self._refresh, "pep-middleware-listing", arguments, daemon=True
                ).start()
            return known
        return (yield from self._memory.get_or_stale(_KEY, self._fetch))

    def apply(self, change: ResourceChange) -> None:
        """Make one change in the listing, and in any that is being read."""
        with self._changing:
            for missed in self._missed.values():
                missed.append(change)
            for listing in self._in_use:
                self._change(listing, change)

    def forget(self, *, keep_stale: bool) -> None:
        self._memory = self._memory.cleared(keep_stale=keep_stale)

    def _refresh(self, memory: TtlCache, known: CacheEntry[Listing], refreshing: threading.Lock) -> None:
        try:
            run(memory.get(_KEY, self._fetch))
        except KeycloakError as error:
            known.retry_at = self._realm.now() + RETRY_SECONDS
            warn_of_stale("resources", error)
        finally:
            refreshing.release()

    def _fetch(self) -> Flow[CacheEntry[Listing]]:
        reading = object()
        with self._changing:
            missed = self._missed[reading] = []
        try:
            resources = yield from find_resources(self._realm, owner=self._owner)
            is_large = len(resources) > PAGE_SIZE
            listing: Listing = (yield Call(self._index, resources)) if is_large else self._index(resources)
            with self._changing:
                for change in missed:
                    self._change(listing, change)
                self._in_use.add(listing)
        finally:
            with self._changing:
                self._missed.pop(reading, None)
        return CacheEntry(listing, self._realm.now() + self._lifespan)

    def _index(self, resources: list[Resource]) -> Listing:
        self._warn(resources)
        return Listing(resources)

    def _change(self, listing: Listing, change: ResourceChange) -> None:
        if change.name is None:
            listing.remove(change.id)
        elif old := listing.by_id.get(change.id):
            listing.put(replace(change.as_resource(), owner=old.owner))  # An update never changes the owner.
        elif self._owner is None:
            listing.put(change.as_resource())
        elif (member := next(iter(listing.by_id.values()), None)) is None:
            self.forget(keep_stale=True)  # Nothing tells whether it belongs here.
        elif member.owner == change.owner:
            listing.put(change.as_resource())
