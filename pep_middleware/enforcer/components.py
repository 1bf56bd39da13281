"""The parts of one enforcer, and how a change that one learns of reaches the caches of the others."""

from ..attributes.views import RuleBook
from ..config.loading import Settings
from ..keycloak.events import ResourceChange
from ..keycloak.http import Channel, split_clients
from ..keycloak.realm import Realm
from .decision_cache import WarmAdmissions
from .options import Options
from .paths.matcher import PathMatcher
from .permissions.cache import Grants
from .resources.resolver import Resolver
from .shared_cache.cache import SharedCache
from .tokens.logouts import Logout
from .tokens.sessions import Sessions
from .tokens.verifier import Verifier

_WARM_ENTRIES = 10_000


class Components:
    def __init__(self, settings: Settings, options: Options) -> None:
        self.settings = settings
        self.token_source = options.token_source
        self.realm = realm = Realm(settings, options.pdp, options.http_client)
        self.claim_channel = Channel(settings, options.http_client)
        shared = settings.operations.shared_cache
        self.fleet = None if shared is None else SharedCache(settings, shared.url.get_secret_value(), self)
        self.rule_book = RuleBook(settings.rule_lists)
        self.router = PathMatcher(settings)
        has_threads = options.http_client is None or split_clients(options.http_client)[0] is not None
        self.resolver = Resolver(settings, realm, self.router.defers_to_server, has_threads)
        self.verifier = Verifier(settings, realm)
        self.grants = Grants(settings, realm, self.fleet)
        # It holds no more than the user allows the caches that it repeats.
        caches = (settings.enforcement.path_cache, settings.enforcement.decision_cache)
        self.warm = WarmAdmissions(
            min([_WARM_ENTRIES, *(cache.max_entries for cache in caches if cache and cache.max_entries)])
        )
        self.sessions = Sessions(settings, realm, self.grants, self.fleet, on_logout=self.warm.reset)
        realm.on_resource_change = self.invalidate
        realm.on_possible_resource_change = lambda: self.on_change(is_certain=False)

    def invalidate(self, change: ResourceChange | None = None) -> None:
        """Tell all workers that one resource has changed, or with None that any may have."""
        if self.fleet is not None:
            self.fleet.announce_change(change)
        if change is None:
            self.on_change()
        else:
            self.on_resource_change(change)

    def on_resource_change(self, change: ResourceChange) -> None:
        self.resolver.apply(change)
        self.grants.forget_resource(change.id)
        self.warm.reset()  # It refills from the other caches, with no call.

    def on_change(self, *, is_certain: bool = True) -> None:
        self.resolver.forget(keep_stale=not is_certain)
        self.grants.forget()
        self.warm.reset()  # Last, or a decision in between could refill it from the old caches.

    def on_logout(self, logout: Logout) -> None:
        self.sessions.end(logout)

    def on_doubt(self) -> None:
        if self.settings.operations.backchannel_logout_path is not None:
            self.warm.reset()
