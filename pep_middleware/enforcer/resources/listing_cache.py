"""The listing of all resources, kept current without holding requests up."""

import threading
import weakref
from dataclasses import replace

from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.paging import PAGE_SIZE
from ...runtime.caches import RETRY_SECONDS, CacheEntry, Origin, TtlCache, warn_of_stale
from ...runtime.flows import Call, Flow, run
from ...runtime.process_state import ProcessState
from .listing import Listing
from .source import ResourceSource

LARGE_SERVER = 5000
"""Beyond this many resources, reading them all every few seconds is too dear to be the default."""

_KEY = "listing"
_GRACE_SECONDS = 60
_MAX_UNCONFIRMED = 50


class ListingCache(ProcessState):
    """Lists the resources, or only the server's own, when they are first needed and after each `lifespan`.

    The listing of a large server is read again in a thread. Meanwhile the old one serves, unless it expired
    over a minute ago. `has_threads` is false if calls can be made only on the event loop.
    """

    def __init__(
        self, source: ResourceSource, origin: Origin, lifespan: float, *, own_only: bool, has_threads: bool
    ) -> None:
        self._source = source
        self._origin = origin
        self._lifespan = lifespan
        self._own_only = own_only
        self._has_threads = has_threads and lifespan > 0
        self._cache = TtlCache(origin, 1)
        self.forget = self._cache.clear
        super().__init__()

    def reset(self) -> None:
        self._refreshing = threading.Lock()
        self._changing = threading.RLock()
        self._in_use: weakref.WeakSet[Listing] = weakref.WeakSet()
        self._missed: dict[object, list[ResourceChange]] = {}
        """For each listing that is being read, the changes that it may lack."""
        self._unconfirmed: dict[str, ResourceChange] = {}

    def get(self) -> Flow[CacheEntry[Listing]]:
        if self._unconfirmed and not self._origin.is_circuit_open:
            yield from self._origin.single_flight.run(self, self._confirm)
        entry: CacheEntry[Listing] | None = self._cache.peek(_KEY)
        now = self._origin.now()
        if (
            entry is not None
            and self._has_threads
            and entry.expires <= now < entry.expires + _GRACE_SECONDS
            and len(entry.value.by_id) > LARGE_SERVER
        ):
            if now >= entry.retry_at and (lock := self._refreshing).acquire(blocking=False):
                threading.Thread(
                    None, self._refresh, "pep-middleware-listing", (entry, lock), daemon=True
                ).start()
            return entry
        return (yield from self._cache.get_or_stale(_KEY, self._fetch))

    def apply(self, change: ResourceChange, *, may_be_outdated: bool) -> None:
        """Make one change in the listing, and in any that is being read.

        Another worker's update can arrive after a later one, so the resource is then read again.
        """
        with self._changing:
            self._unconfirmed.pop(change.id, None)
            if may_be_outdated and any(change.id in listing.by_id for listing in self._in_use):
                self._unconfirmed[change.id] = change
            for missed in self._missed.values():
                missed.append(change)
            for listing in self._in_use:
                self._change(listing, change)
            if len(self._unconfirmed) > _MAX_UNCONFIRMED or any(each.is_wasteful for each in self._in_use):
                self._unconfirmed.clear()
                self.forget(keep_stale=True)

    def _confirm(self) -> Flow[None]:
        for id, change in self._unconfirmed.copy().items():
            try:
                resource = yield from self._source.get(id)
            except KeycloakError:
                self._unconfirmed.clear()
                return self.forget(keep_stale=True)
            with self._changing:
                if self._unconfirmed.get(id) is change:
                    self.apply(
                        ResourceChange.to(resource) if resource else ResourceChange(id), may_be_outdated=False
                    )
        return None

    def _refresh(self, entry: CacheEntry[Listing], lock: threading.Lock) -> None:
        try:
            run(self._cache.get(_KEY, self._fetch))
        except KeycloakError as error:
            entry.retry_at = self._origin.now() + RETRY_SECONDS
            warn_of_stale("resources", error)
        finally:
            lock.release()

    def _fetch(self) -> Flow[CacheEntry[Listing]]:
        reading = object()
        with self._changing:
            missed = self._missed[reading] = []
        try:
            resources = yield from (self._source.find_own() if self._own_only else self._source.find())
            listing: Listing = (
                (yield Call(Listing, resources)) if len(resources) > PAGE_SIZE else Listing(resources)
            )
            with self._changing:
                for change in missed:
                    self._change(listing, change)
                self._in_use.add(listing)
        finally:
            with self._changing:
                self._missed.pop(reading, None)
        return CacheEntry(listing, self._origin.now() + self._lifespan)

    def _change(self, listing: Listing, change: ResourceChange) -> None:
        if change.name is None:
            listing.remove(change.id)
        elif old := listing.by_id.get(change.id):
            listing.put(replace(change.as_resource(), owner=old.owner))  # An update never changes the owner.
        elif not self._own_only or self._source.server_id == change.owner is not None:
            listing.put(change.as_resource())
        elif self._source.server_id is None:
            self.forget(keep_stale=True)  # Nothing tells whether it belongs here.
