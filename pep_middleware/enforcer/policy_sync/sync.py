"""What the enforcer sees of `policy-sync`, and the thread that keeps it going."""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress

from ...config.loading import Settings
from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.protection import get_resource_or_none
from ...keycloak.realm import Realm
from ...runtime.flows import Flow, run
from ...runtime.process_state import ProcessState
from ..observability import log
from ..observability.status import SyncStatus
from ..permissions.source import ServerDecisions
from ..resources.resolver import Resolver
from ..resources.source import ServerResources
from ..shared_cache.cache import SharedCache
from .comparison import Comparison
from .copy import LocalCopy
from .refresher import Refresher, Timing
from .resources import LocalResources
from .shared import SharedReads
from .snapshot import paced

_TICK_SECONDS = 1.0

_all: "weakref.WeakValueDictionary[int, Sync]" = weakref.WeakValueDictionary()


def all_statuses() -> list[SyncStatus]:
    """The status of each sync in this process."""
    return [sync.status() for reference in _all.valuerefs() if (sync := reference()) is not None]


class Sync(ProcessState):
    """Starts with the first request, and again after a fork.

    With a stand-in PDP there is no thread: the request that finds a read due makes it. A test then needs no
    waiting, and the PDP's clock is the only one.
    """

    def __init__(
        self,
        settings: Settings,
        realm: Realm,
        shared_cache: SharedCache | None,
        *,
        defers_to_server: bool,
        on_stale: Callable[[], None],
    ) -> None:
        assert settings.enforcement.policy_sync is not None
        self.realm = realm
        self._warn_of_uris = ServerResources(realm, settings.rules).warn_of_uris
        self._settings, self._config = settings, settings.enforcement.policy_sync
        if settings.enforcement.user_managed_access:  # Only an RPT counts then, so no policy is evaluated.
            self._config = self._config.model_copy(update={"policies": False})
        self._shared_cache, self._defers_to_server, self._on_stale = shared_cache, defers_to_server, on_stale
        super().__init__()
        _all[id(self)] = self

    def reset(self) -> None:
        realm, config, settings = self.realm, self._config, self._settings
        self._has_thread = realm.transport.pdp is None
        shared = settings.operations.shared_cache if self._has_thread else None
        reads = (
            SharedReads(settings, shared.url.get_secret_value(), with_policies=config.policies)
            if shared
            else None
        )
        # A comparison, a read and the probe after it may each time out before an outage is known.
        patience = 1 + 3 * realm.transport.timeout if self._has_thread else 0
        timing = Timing(patience, settings.tokens.clock_skew_seconds)
        self.copy = copy = LocalCopy(config, self._make_resolver)
        self.refresher = Refresher(config, timing, realm, copy, reads, self._on_stale)
        self.comparison = Comparison(copy, ServerDecisions(realm), realm.now, self._on_stale)
        self._unconfirmed: set[str] = set()
        self._started = threading.Lock()
        self._wake = threading.Event()

    def start(self) -> Flow[None]:
        """Called for each request that is not cached. It waits only for a stand-in."""
        if not self._has_thread:
            yield from self.catch_up()
        elif self._started.acquire(blocking=False):
            arguments = weakref.ref(self), self._wake
            try:
                threading.Thread(
                    None, _keep_going, "pep-middleware-policy-sync", arguments, daemon=True
                ).start()
            except RuntimeError:  # The process has no thread to spare. The next request tries again.
                self._started.release()

    def catch_up(self) -> Flow[None]:
        """Do what is due: a read, or a comparison."""
        return self.realm.single_flight.run(self.copy, self._step)

    def stop(self) -> None:
        """End the thread, and drop the copy. A later request starts afresh."""
        wake = self._wake
        self.reset()
        self._on_stale()
        wake.set()

    def apply(self, change: ResourceChange, *, may_be_outdated: bool) -> None:
        """Another worker's update can arrive after a later one, so that resource is then read again."""
        if may_be_outdated and change.id in self.copy.resources.listing.by_id:
            self._unconfirmed.add(change.id)
            self._wake.set()
        self.copy.apply(change)
        if self.copy.has_too_many_changes:  # No read has succeeded for long.
            self.stop()

    def distrust(self, *, is_certain: bool) -> None:
        self.refresher.distrust(is_certain=is_certain)
        self._wake.set()

    def status(self) -> SyncStatus:
        realm, refresher = self.realm, self.refresher
        age = realm.now() - refresher.read_at
        return SyncStatus(realm.name, realm.client_id, age, refresher.failures, self.comparison.errors)

    def tick(self, wake: threading.Event) -> float | None:
        """One round of the thread that waits on `wake`. Return the seconds to the next, or None to end it."""
        if wake is not self._wake:
            return None
        try:
            run(self.catch_up())
        except Exception as error:
            log.failure("policy-sync failed, and goes on", error)
            return _TICK_SECONDS
        return min(max(self.refresher.due - self.realm.now(), 0.01), _TICK_SECONDS)

    def _step(self) -> Flow[None]:
        copy, refresher, comparison, unconfirmed = (
            self.copy,
            self.refresher,
            self.comparison,
            self._unconfirmed,
        )
        if self._shared_cache is not None and self.realm.now() >= refresher.due:
            yield from self._shared_cache.catch_up()  # First, or what it finds would void the read.
        while unconfirmed:
            id = unconfirmed.pop()
            with suppress(KeycloakError):  # The next read mends it then.
                resource = yield from get_resource_or_none(self.realm, id)
                copy.apply(ResourceChange.to(resource) if resource else ResourceChange(id))
                self._on_stale()
        known = copy.snapshot.resources
        yield from refresher.step()
        if (resources := copy.snapshot.resources) is not known:
            self._warn_of_uris(paced(each for id, each in resources.items() if known.get(id) is not each))
        if self._config.verify and not refresher.failures_in_a_row:
            yield from comparison.step(refresher.covers_until)

    def _make_resolver(self, resources: LocalResources) -> Resolver:
        return Resolver(
            self._settings,
            resources,
            self.realm,
            defers_to_server=self._defers_to_server,
            listed=resources.get_listing,
        )


def _keep_going(reference: Callable[[], Sync | None], wake: threading.Event) -> None:
    """The thread. It holds no lasting reference, so it ends with the enforcer, as with a dropped tenant."""
    while (sync := reference()) is not None and (seconds := sync.tick(wake)) is not None:
        del sync
        wake.wait(seconds)
        wake.clear()
