"""The listing of all resources, kept current without holding requests up."""

import threading
import weakref
from dataclasses import replace

from ..client import KeycloakError, Resource
from ..client._changes import ResourceChange
from ..client._flows import Call, Flow, run
from ..client._paging import PAGE_SIZE
from ..client._protection import find_resources
from ..client._realm import Realm
from ..client._state import ProcessState
from . import log
from .cache import RETRY_SECONDS, Known, Memory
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
        self._memory = Memory(realm, 1)
        super().__init__()

    def reset(self) -> None:
        self._refreshing = threading.Lock()
        self._changing = threading.Lock()
        self._in_use: weakref.WeakSet[Listing] = weakref.WeakSet()
        self._missed: dict[object, list[ResourceChange]] = {}
        """For each listing that is being read, the changes that it may lack."""

    def get(self) -> Flow[Known[Listing]]:
        known: Known[Listing] | None = self._memory.peek(_KEY)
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
        return (yield from self._memory.fresh_or_last(_KEY, self._fetch, lambda _: True))

    def apply(self, change: ResourceChange) -> None:
        """Make one change in the listing, and in any that is being read."""
        with self._changing:
            for missed in self._missed.values():
                missed.append(change)
            for listing in self._in_use:
                self._change(listing, change)

    def forget(self, *, keep_for_outage: bool) -> None:
        self._memory = self._memory.expired() if keep_for_outage else Memory(self._realm, 1)

    def _refresh(self, memory: Memory, known: Known[Listing], refreshing: threading.Lock) -> None:
        try:
            run(memory.fresh(_KEY, self._fetch))
        except KeycloakError as error:
            known.retry_at = self._realm.now() + RETRY_SECONDS
            log.stale("resources", error)
        finally:
            refreshing.release()

    def _fetch(self) -> Flow[Known[Listing]]:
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
        return Known(listing, self._realm.now() + self._lifespan)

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
            self.forget(keep_for_outage=True)  # Nothing tells whether it belongs here.
        elif member.owner == change.owner:
            listing.put(change.as_resource())
