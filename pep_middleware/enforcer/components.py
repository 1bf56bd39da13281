"""The components that serve one config, and how a change that one learns of reaches the others' caches."""

import math
from collections.abc import Callable

from ..attributes.views import RuleListIndex
from ..config.errors import ConfigError
from ..config.loading import Settings
from ..config.model import Mode
from ..keycloak.events import Logout, ResourceChange
from ..keycloak.http import HttpTransport, split_clients
from ..keycloak.realm import Realm
from ..runtime.caches import CacheEntry
from ..runtime.flows import Flow
from .options import Options
from .path_classes import Classify, classifier
from .paths.matcher import PathMatcher
from .permissions.cache import CachedDecisions
from .permissions.claims import ClaimSources
from .permissions.source import DecisionSource, ServerDecisions
from .policy_sync.decisions import LocalDecisions
from .policy_sync.sync import Sync
from .questions.answers import Answers
from .resources.resolver import Resolver
from .resources.source import ServerResources
from .shared_cache.cache import SharedCache
from .tokens.sessions import Sessions
from .tokens.verifier import Token, Verifier


class Components:
    """Builds and connects the components. `on_stale` is called when any decision may no longer hold."""

    def __init__(self, settings: Settings, options: Options, on_stale: Callable[[], None]) -> None:
        self._on_stale = on_stale
        self._receives_logouts = settings.operations.backchannel_logout_path is not None
        self.realm = realm = Realm(settings, options.pdp, options.http_client)
        self._claim_transport = HttpTransport(settings, options.http_client)
        self.claims = ClaimSources(settings.claim_points, self._claim_transport)
        shared = settings.operations.shared_cache
        self.shared_cache = SharedCache(settings, shared.url.get_secret_value(), self) if shared else None
        self.matcher = PathMatcher(settings)
        self.verifier = Verifier(settings, realm)
        self.sessions = Sessions(settings, realm, self.shared_cache, on_logout=on_stale)
        defers, source = self.matcher.defers_to_server, ServerResources(realm, settings.rules)
        has_threads = options.http_client is None or split_clients(options.http_client)[0] is not None
        self._resolver = Resolver(settings, source, realm, defers_to_server=defers, has_threads=has_threads)
        self.decisions = CachedDecisions(ServerDecisions(realm), settings, realm, self.shared_cache)
        self.sync: Sync | None = None
        if settings.enforcement.policy_sync is not None:
            if not has_threads:
                raise ConfigError("'policy-sync' reads in a thread, so add an httpx.Client to http_client")
            self.sync = Sync(settings, realm, self.shared_cache, defers_to_server=defers, on_stale=on_stale)
        self.rule_lists = RuleListIndex(settings.rule_lists)
        self.answers = Answers(self.current_resolver, self.decisions_for, self.sessions)
        self.is_disabled = settings.enforcement.enforcement_mode is Mode.DISABLED
        self.enforces = not self.is_disabled and not settings.operations.dry_run
        realm.on_resource_change = self.invalidate
        realm.on_possible_resource_change = lambda: self.on_change(is_certain=False)

    def authenticate(self, raw: str, *, checks_audience: bool = True) -> Flow[Token]:
        """Verify a token. Raises `Refused` if it is bad, or its session is known to have ended."""
        token = yield from self.verifier.verify(raw, checks_audience=checks_audience)
        if self.shared_cache is not None:
            yield from self.shared_cache.catch_up()
        self.sessions.check(token)
        return token

    def current_resolver(self) -> CacheEntry[Resolver]:
        """The local copy's resolver while that may be used, or else the one that asks the server."""
        if self.sync is not None and self.realm.now() < (until := self.sync.copy.usable_until):
            return CacheEntry(self.sync.copy.resolver or self._resolver, until)
        return CacheEntry(self._resolver, math.inf)

    def decisions_for(self, resolver: Resolver) -> DecisionSource:
        """The source for a request whose resources came from this resolver."""
        return self.decisions if self.sync is None else LocalDecisions(self.sync, resolver, self.decisions)

    def new_classifier(self) -> Classify:
        return classifier(self.matcher, self.sync.copy if self.sync else None)

    def invalidate(self, change: ResourceChange | None = None) -> None:
        """Tell all workers that one resource has changed, or with None that any may have."""
        if self.shared_cache is not None:
            self.shared_cache.announce_change(change)
        if change is None:
            self.on_change(is_certain=True)
        else:
            self.on_resource_change(change, is_own=True)

    def on_resource_change(self, change: ResourceChange, *, is_own: bool = False) -> None:
        self._resolver.apply(change, may_be_outdated=not is_own)
        self.decisions.forget_resource(change.id)
        if self.sync is not None:
            self.sync.apply(change, may_be_outdated=not is_own)
        self._on_stale()

    def on_change(self, *, is_certain: bool) -> None:
        self._resolver.forget(keep_stale=not is_certain)
        self.decisions.forget()
        if self.sync is not None:
            self.sync.distrust(is_certain=is_certain)
        self.sessions.forget_confirmations()
        self._on_stale()  # Last, or a request in between could cache a decision from the old entries.

    def on_logout(self, logout: Logout) -> None:
        self.sessions.end(logout)

    def on_doubt(self) -> None:
        if self._receives_logouts:
            self._on_stale()

    def close(self) -> None:
        if self.sync is not None:
            self.sync.stop()
        self.realm.transport.close()
        self._claim_transport.close()

    async def close_async(self) -> None:
        if self.sync is not None:
            self.sync.stop()
        await self.realm.transport.close_async()
        await self._claim_transport.close_async()
