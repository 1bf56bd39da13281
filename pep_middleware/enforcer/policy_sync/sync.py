"""What the enforcer sees of the local copy, and the job that keeps it current."""

import math
from collections.abc import Callable
from contextlib import suppress

from ...config.loading import Settings
from ...config.model import Mode, PolicySync
from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.protection import get_resource_or_none
from ...keycloak.realm import Realm
from ...runtime.epoch import Epoch
from ...runtime.flows import Call, Flow, run
from ...runtime.process_state import ProcessState
from ..observability.status import SyncStatus
from ..permissions.source import ServerDecisions
from ..resources.source import ServerResources
from ..shared_cache.cache import SharedCache
from ..tokens.token import Token
from .comparison import Comparison
from .copy import LocalCopy
from .refresher import Refresher
from .shared import SharedReads
from .snapshot import paced

_IDLE_SECONDS = 30
_COMPARISON_SECONDS = 1.0


def what_to_copy(settings: Settings) -> PolicySync | None:
    """The config's `policy-sync`. Without it the resources are copied, unless the config asks for lookups."""
    enforcement = settings.enforcement
    if enforcement.policy_sync is not None:
        if enforcement.user_managed_access:  # Only an RPT counts then, so no policy is evaluated.
            return enforcement.policy_sync.model_copy(update={"policies": False})
        return enforcement.policy_sync
    if enforcement.lazy_load_paths or enforcement.path_cache or enforcement.enforcement_mode is Mode.DISABLED:
        return None
    return PolicySync.model_validate({"policies": False, "max-age": -1})


class Sync(ProcessState):
    """Reads from the first request on, until no request has come for a while."""

    is_recheck = False

    def __init__(
        self,
        settings: Settings,
        config: PolicySync,
        realm: Realm,
        *,
        epoch: Epoch,
        source: ServerResources,
        shared_cache: SharedCache | None,
        on_rejected: Callable[[Token], Flow[None]],
    ) -> None:
        self._settings = settings
        self._config = config
        self.realm = realm
        self.epoch = epoch
        self._source = source
        self._shared_cache = shared_cache
        self._on_rejected = on_rejected
        super().__init__()

    def reset(self) -> None:
        shared = self._settings.operations.shared_cache
        reads = None
        if shared is not None and self.realm.transport.pdp is None:  # A test must not reach the real store.
            reads = SharedReads(self._settings, self._config, shared.url.get_secret_value())
        self.copy = LocalCopy(self._config, self._settings.rules, self.epoch)
        self.refresher = Refresher(self._settings, self._config, self.realm, self.copy, reads)
        self.comparison = Comparison(
            self.copy, ServerDecisions(self.realm), self.realm.now, self._on_rejected
        )
        self._unconfirmed: set[str] = set()
        self.used_at = -math.inf

    def note_use(self, now: float) -> Flow[None]:
        """Keep the reads going. In an outage, wait for a read whose failure would put a copy to use."""
        self.used_at = now
        yield from self.realm.scheduler.keep_running(self)
        if self.realm.monitor.failure and now >= self.copy.usable_until and self.refresher.may_fall_back:
            yield from self.wait_for_read()

    def wait_for_read(self) -> Flow[None]:
        """Wait for the read that is due or under way, if any."""
        # In a thread, since the job's thread and an event loop cannot join each other's flights.
        return self.realm.single_flight.run("waiting for a read", self._catch_up_in_thread)

    def _catch_up_in_thread(self) -> Flow[None]:
        yield Call(run, self.catch_up())

    def stop(self) -> None:
        """End the reads, and drop the copy. A later request starts afresh."""
        with self.epoch.change():
            self.reset()
        self.realm.scheduler.wake(self)

    def apply(self, change: ResourceChange, *, may_be_outdated: bool) -> None:
        """Another worker's update can arrive after a later one, so that resource is then read again."""
        if may_be_outdated and change.id in self.copy.resources.listing.by_id:
            self._unconfirmed.add(change.id)
            self.realm.scheduler.wake(self)
        self.copy.apply(change)
        if self.copy.has_too_many_changes:  # No read has succeeded for long.
            self.stop()

    def mark_stale(self, *, is_certain: bool) -> None:
        self.refresher.mark_stale(is_certain=is_certain)
        self.realm.scheduler.wake(self)

    def status(self) -> SyncStatus:
        age = self.realm.now() - self.refresher.read_at
        return SyncStatus(age, self.refresher.failures, self.comparison.errors)

    def step(self) -> Flow[float | None]:
        if self.realm.now() > self.used_at + _IDLE_SECONDS:
            return None
        yield from self.catch_up()
        seconds = max(self.refresher.due - self.realm.now(), 0.01)
        if not (self._config.policies and self._config.verify):
            return min(seconds, _IDLE_SECONDS)
        if self.comparison.has_work and not self.refresher.failures_in_a_row:
            self.comparison.covers_until = self.refresher.covers_until
            yield from self.realm.scheduler.keep_running(self.comparison)
        return min(seconds, _COMPARISON_SECONDS)

    def catch_up(self) -> Flow[None]:
        """Read the settings, if that is due."""
        return self.realm.single_flight.run(self.copy, self._catch_up)

    def _catch_up(self) -> Flow[None]:
        copy = self.copy
        refresher = self.refresher
        unconfirmed = self._unconfirmed
        if self._shared_cache is not None and self.realm.now() >= refresher.due:
            yield from self._shared_cache.catch_up()  # First, or what it finds would void the read.
        while unconfirmed:
            id = unconfirmed.pop()
            with suppress(KeycloakError):  # The next read mends it then.
                resource = yield from get_resource_or_none(self.realm, id)
                copy.apply(ResourceChange.to(resource) if resource else ResourceChange(id))
        known = copy.snapshot.resources
        yield from refresher.step()
        if (resources := copy.snapshot.resources) is not known:
            self._source.warn_of_uris(
                paced(each for id, each in resources.items() if known.get(id) is not each)
            )
