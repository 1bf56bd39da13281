"""The components that serve one config, the view that a request takes of them, and how changes reach them."""

import time
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..attributes.views import RuleListIndex
from ..config.errors import ConfigError
from ..config.extras import needs_extra
from ..config.loading import Settings, load
from ..config.model import Mode
from ..config.sources import ConfigSource
from ..keycloak.errors import KeycloakError
from ..keycloak.events import Logout, ResourceChange
from ..keycloak.http import HttpTransport, split_clients
from ..keycloak.realm import Realm
from ..runtime.caches import LruCache
from ..runtime.epoch import Epoch
from ..runtime.flows import Flow
from ..runtime.scheduler import Scheduler
from .admissions.cache import AdmissionCache
from .health.health import Health, all_statuses
from .hooks.options import Options
from .hooks.tenants import MAX_TENANTS
from .observability.reporter import Reporter
from .paths.index import Index
from .paths.matcher import PathMatcher
from .permissions.authorizer import Authorizer
from .permissions.claims import ClaimSources
from .permissions.grant_cache import GrantCache
from .permissions.source import DecisionSource, ServerDecisions
from .policy_sync.decisions import LocalDecisions
from .policy_sync.sync import Sync, what_to_copy
from .resources.copied import CopiedResolver
from .resources.looked_up import LookedUpResolver
from .resources.resolver import Resolver
from .resources.source import ServerResources
from .shared_cache.cache import SharedCache
from .tokens.logouts import Logouts
from .tokens.sessions import Sessions
from .tokens.verifier import Verifier

if TYPE_CHECKING:
    from .observability.telemetry import Telemetry

_MAX_ADMISSIONS = 10_000


@dataclass(frozen=True, slots=True)
class View:
    """The resources and policies of one epoch, and the admissions that were made from them."""

    epoch: object | None
    uses_copy: bool
    resolver: Resolver
    authorizer: Authorizer
    admissions: AdmissionCache


class Components:
    """Builds and connects the components for one config. Building makes no call.

    `scheduler` runs the background work, and `source` decides in Keycloak's place.
    """

    def __init__(
        self,
        settings: Settings,
        options: Options,
        *,
        logouts: Logouts | None = None,
        reporter: Reporter | None = None,
        scheduler: Scheduler | None = None,
        source: DecisionSource | None = None,
    ) -> None:
        self.settings = settings
        self.options = options
        self.reporter = reporter or Reporter(None, None)
        self.is_disabled = settings.enforcement.enforcement_mode is Mode.DISABLED
        self.enforces = not self.is_disabled and not settings.operations.dry_run
        self.epoch = Epoch()
        self.realm = Realm(settings, options.pdp, options.http_client, scheduler=scheduler)
        self.realm.on_resource_change = self.invalidate
        self.realm.on_possible_resource_change = lambda: self.on_change(is_certain=False)
        self.matcher = PathMatcher(settings)
        self.rule_lists = RuleListIndex(settings.rule_lists)
        self.warned_names: LruCache[bool] = LruCache(20_000)
        """The names that a handler has asked about in vain, and that the log has named."""
        self._claim_transport = HttpTransport(settings, options.http_client)
        self.claims = ClaimSources(settings.claim_points, self._claim_transport)

        self.shared_cache: SharedCache | None = None
        if (shared := settings.operations.shared_cache) is not None:
            self.shared_cache = SharedCache(settings, shared.url.get_secret_value(), self)
        self._logouts = logouts or Logouts()
        self.verifier = Verifier(settings, self.realm, self._logouts)
        self.sessions = Sessions(settings, self.realm, self.verifier, self._logouts, self.shared_cache)

        self._has_threads = options.http_client is None or split_clients(options.http_client)[0] is not None
        self._server_resources = ServerResources(self.realm, settings.rules)
        self._looked_up = LookedUpResolver(
            settings,
            self._server_resources,
            self.realm,
            defers_to_server=self.matcher.defers_to_server,
            has_threads=self._has_threads,
        )
        self._grants = GrantCache(ServerDecisions(self.realm), settings, self.realm, self.shared_cache)
        self._source = source or self._grants
        self.sync = self._new_sync()
        self.health = Health(settings, self.realm, self.verifier.keys, self.sync, self.shared_cache)
        self._view = self._new_view(None, uses_copy=False)

    def view(self, *, has_token: bool = True) -> Flow[View]:
        """The current view. It has the local copy while that is fresh, and otherwise asks Keycloak.

        Unless the config asks for the copy, a caller with no token does not cause it to be read.
        """
        self.health.used_at = time.monotonic()
        uses_copy = False
        if self.sync is not None:
            now = self.realm.now()
            if has_token or self.settings.enforcement.policy_sync is not None:
                yield from self.sync.note_use(now)
            uses_copy = now < self.sync.copy.usable_until
        epoch = self.epoch.current
        uses_copy = uses_copy and epoch is not None
        view = self._view
        if view.epoch is not epoch or view.uses_copy is not uses_copy:
            view = self._view = self._new_view(epoch, uses_copy=uses_copy)
        return view

    def invalidate(self, change: ResourceChange | None = None) -> None:
        """Tell all workers that one resource has changed, or with None that any may have."""
        if self.shared_cache is not None:
            self.shared_cache.announce_change(change)
        if change is None:
            self.on_change(is_certain=True)
        else:
            self.on_resource_change(change, is_own=True)

    def on_resource_change(self, change: ResourceChange, *, is_own: bool = False) -> None:
        with self.epoch.change():
            self._looked_up.apply(change, may_be_outdated=not is_own)
            self._grants.forget_resource(change.id)
            if self.sync is not None:
                self.sync.apply(change, may_be_outdated=not is_own)

    def on_change(self, *, is_certain: bool) -> None:
        with self.epoch.change():
            self._looked_up.forget(keep_stale=not is_certain)
            self._grants.forget()
            self.sessions.forget_confirmations()
            if self.sync is not None:
                self.sync.mark_stale(is_certain=is_certain)

    def on_logout(self, logout: Logout) -> None:
        self._logouts.add(logout, self.realm.now())

    def stop(self) -> None:
        """End the background work. A later request starts it again."""
        self.sessions.stop()
        if self.sync is not None:
            self.sync.stop()

    def close(self) -> None:
        self.stop()
        self.realm.transport.close()
        self._claim_transport.close()

    async def close_async(self) -> None:
        self.stop()
        await self.realm.transport.close_async()
        await self._claim_transport.close_async()

    def _new_sync(self) -> Sync | None:
        if not self._has_threads:
            if self.settings.enforcement.policy_sync is not None:
                raise ConfigError("'policy-sync' reads in a thread, so add an httpx.Client to http_client")
            return None
        if (config := what_to_copy(self.settings)) is None:
            return None
        return Sync(
            self.settings,
            config,
            self.realm,
            epoch=self.epoch,
            source=self._server_resources,
            shared_cache=self.shared_cache,
            on_rejected=self.sessions.recheck_soon,
        )

    def _new_view(self, epoch: object | None, *, uses_copy: bool) -> View:
        enforcement = self.settings.enforcement
        resolver: Resolver = self._looked_up
        source = self._source
        indexes: list[Index[Any]] = [self.matcher.index]
        names_ids = bool(self.matcher.named_ids)
        if self.sync is not None and uses_copy:
            resources = self.sync.copy.resources
            hears_of_records = enforcement.policy_sync is not None and self.shared_cache is not None
            resolver = CopiedResolver(
                self.settings,
                resources,
                defers_to_server=self.matcher.defers_to_server,
                look_up_record=None if hears_of_records else self._look_up_record,
            )
            indexes.append(resources.listing.index)
            names_ids = names_ids or bool(resources.listing.named_ids)
        if self.sync is not None and enforcement.policy_sync is not None:
            source = LocalDecisions(self.sync, epoch if uses_copy else None, source)
        # It holds no more entries than the user allows the caches that it is built on.
        max_entries = _MAX_ADMISSIONS
        for cache in (enforcement.path_cache, enforcement.decision_cache):
            if cache is not None and cache.max_entries:
                max_entries = min(max_entries, cache.max_entries)
        return View(
            epoch=epoch,
            uses_copy=uses_copy,
            resolver=resolver,
            authorizer=Authorizer(resolver, source, self.sessions, uses_uma=enforcement.user_managed_access),
            admissions=AdmissionCache(max_entries, indexes, names_ids=names_ids),
        )

    def _look_up_record(self, uri: str) -> Flow[None]:
        """Add the resources with this URI to the copy, in case another worker has just registered one."""
        try:
            found = yield from self._server_resources.find(uri=uri)
        except KeycloakError:
            if self.settings.enforcement.policy_sync is None:
                raise
            return  # Whoever sets that key wants decisions in an outage.
        for resource in found:
            if uri in resource.uris:
                self.on_resource_change(ResourceChange.to(resource), is_own=True)


class Builder:
    """Builds the components for each config of one middleware, or of one `PolicyEnforcer`."""

    def __init__(self, options: Options, *, serves_requests: bool) -> None:
        self.options = options
        self._telemetry = _new_telemetry() if options.telemetry else None
        self.reporter = Reporter(options.on_decision, self._telemetry.record if self._telemetry else None)
        self._logouts: LruCache[Logouts] = LruCache(MAX_TENANTS)

    def build(self, config: ConfigSource) -> Components:
        settings = load(config, self.options.claim_providers or {})
        # A tenant's logouts outlast a change of its config.
        realm = settings.server.auth_server_url, settings.server.realm
        logouts = self._logouts.get(realm) or Logouts()
        self._logouts.put(realm, logouts)
        components = Components(settings, self.options, logouts=logouts, reporter=self.reporter)
        if self._telemetry is not None:
            components.realm.monitor.on_call = self._telemetry.record_call
            for rule in settings.rules:
                self._telemetry.add_rule(rule.pattern.text)
        return components


builder_class: ContextVar[type[Builder]] = ContextVar("pep_middleware.builder_class", default=Builder)
"""A command that imports an app puts its own here, and so may a test."""


def _new_telemetry() -> "Telemetry":
    try:
        from .observability.telemetry import Telemetry
    except ImportError:
        raise ConfigError(f"telemetry {needs_extra('opentelemetry')}") from None
    return Telemetry(all_statuses)
