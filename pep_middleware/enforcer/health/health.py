"""Readiness: the work that makes a worker ready, and the report on it."""

import math
import time
import weakref

from ...config.loading import Settings
from ...config.model import Mode
from ...keycloak.errors import KeycloakError
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import obtain_token
from ...runtime.flows import Flow, Sleep
from ...runtime.process_state import ProcessState
from ...runtime.scheduler import LATE_RECHECK_SECONDS, threads
from ..observability.log import logger
from ..observability.status import Part, Status
from ..policy_sync.sync import Sync
from ..shared_cache.cache import SharedCache
from ..tokens.keys import KeyRing

_PAUSE_SECONDS = 2.0
_FIRST_WAIT_SECONDS = 0.5  # Half of the time that Kubernetes gives a probe.
_POLL_SECONDS = 0.02
_IN_USE_SECONDS = 30

_all: "weakref.WeakValueDictionary[int, Health]" = weakref.WeakValueDictionary()


def all_statuses() -> list[Status]:
    """The status of each config in this process. Reading them starts nothing."""
    return [health.status() for reference in _all.valuerefs() if (health := reference()) is not None]


def degraded_in_process() -> dict[Part, str]:
    """What is degraded for all configs at once."""
    if (delay := threads.recheck_delay) > LATE_RECHECK_SECONDS:
        return {Part.RECHECKS: f"rechecks are {delay:.0f} s late"}
    return {}


class Health(ProcessState):
    """The health of one config. It is also the job that fetches what is missing, which probes keep going."""

    is_recheck = False

    def __init__(
        self,
        settings: Settings,
        realm: Realm,
        keys: KeyRing,
        sync: Sync | None,
        shared_cache: SharedCache | None,
    ) -> None:
        self._realm = realm
        self._keys = keys
        self._sync = sync
        self._shared_cache = shared_cache
        self._needs_keycloak = settings.enforcement.enforcement_mode is not Mode.DISABLED
        self._is_copy_asked_for = settings.enforcement.policy_sync is not None
        super().__init__()
        _all[id(self)] = self

    def reset(self) -> None:
        self.used_at = -math.inf
        """When the latest request or probe came, by the monotonic clock."""
        self._is_ready = not self._needs_keycloak
        self._waits_until: float | None = None
        self._tried_at = -math.inf
        self._failure = ""
        self._logged = ""

    def probe(self) -> Flow[Status]:
        """Start the work that is due, and report. Only the first probes wait for it, and briefly."""
        self.used_at = time.monotonic()
        if self._needs_keycloak:
            if self._waits_until is None:
                self._waits_until = time.monotonic() + _FIRST_WAIT_SECONDS
            yield from self._realm.scheduler.keep_running(self)
            # Or each new worker behind a shared port would fail one probe.
            while time.monotonic() < (self._waits_until or 0):
                yield Sleep(_POLL_SECONDS)
        return self.status()

    def step(self) -> Flow[float | None]:
        if 0 <= self._realm.now() - self._tried_at < _PAUSE_SECONDS:
            return None
        self._tried_at = self._realm.now()
        if self._shared_cache is not None:
            yield from self._shared_cache.catch_up()
        try:
            yield from self._fetch_keys_and_sign_in()
        except KeycloakError as error:
            self._failure = error.log_message
        else:
            self._failure = ""
        if self._sync is not None:
            yield from self._sync.note_use(self._realm.now())
            yield from self._sync.wait_for_read()
        self._waits_until = 0.0
        self._log(self.status())
        return None

    def status(self) -> Status:
        missing = {} if self._is_ready else self._missing()
        if not missing:
            self._is_ready = True  # For good, or one outage would take every worker out of service.
        return Status(
            realm=self._realm.name,
            client_id=self._realm.client_id,
            waiting_for=missing,
            degraded=self._degraded(),
            is_in_use=time.monotonic() < max(self.used_at, self._realm.monitor.called_at) + _IN_USE_SECONDS,
            is_breaker_open=self._realm.breaker.is_tripped,
            sync=None if self._sync is None else self._sync.status(),
        )

    def _fetch_keys_and_sign_in(self) -> Flow[None]:
        monitor = self._realm.monitor
        yield from self._keys.load()
        # After a failure, this call also finds out when it is over.
        if not monitor.was_accepted or monitor.refusal or monitor.failure:
            yield from obtain_token(self._realm)

    def _missing(self) -> dict[Part, str]:
        monitor = self._realm.monitor
        not_yet = self._failure or "Keycloak has not answered yet"
        missing: dict[Part, str] = {}
        if self._keys.current is None:
            missing[Part.KEYS] = not_yet
        if monitor.refusal:
            missing[Part.CREDENTIALS] = monitor.refusal
        elif not monitor.was_accepted and not self._can_do_without_login:
            missing[Part.CREDENTIALS] = not_yet
        if self._sync is not None and self._sync.refresher.awaits_first_copy:
            missing[Part.COPY] = self._sync.refresher.last_failure or not_yet
        shared_cache = self._shared_cache
        if (
            shared_cache is not None
            and shared_cache.informed_since == math.inf
            and not shared_cache.is_failing
        ):
            missing[Part.SHARED_CACHE] = "the events in Redis have not all been read"
        return missing

    @property
    def _can_do_without_login(self) -> bool:
        """Whether the login has met an outage, and Redis had another worker's keys or copy."""
        if not (self._failure and self._realm.monitor.failure):
            return False
        if self._keys.is_from_redis:
            return True
        return self._sync is not None and self._sync.refresher.read_at > -math.inf

    def _degraded(self) -> dict[Part, str]:
        monitor = self._realm.monitor
        degraded: dict[Part, str] = {}
        if monitor.failure:
            degraded[Part.KEYCLOAK] = monitor.failure
        if monitor.refusal:
            degraded[Part.CREDENTIALS] = monitor.refusal
        if self._shared_cache is not None and self._shared_cache.is_failing:
            degraded[Part.SHARED_CACHE] = "Redis fails; the log says how"
        if self._sync is not None:
            refresher = self._sync.refresher
            # Unless the config asks for a copy, a large server's resources are meant to be looked up.
            if refresher.last_failure and (self._is_copy_asked_for or not refresher.is_too_large):
                degraded[Part.COPY] = refresher.last_failure
        return degraded | degraded_in_process()

    def _log(self, status: Status) -> None:
        """The probe's answer may not say why, so the log does."""
        cause = next(iter(status.waiting_for.values()), "")
        if cause and cause != self._logged:
            logger.warning("not ready, and waiting for %s: %s", ", ".join(status.waiting_for), cause)
        self._logged = cause
