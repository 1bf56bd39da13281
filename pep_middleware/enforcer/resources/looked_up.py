"""The resolver that asks Keycloak, through the path cache."""

import math
from typing import Any

from ...config.loading import Settings
from ...config.model import Mode, PathCache
from ...config.rules import Rule
from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...runtime.caches import CacheEntry, Origin, TtlCache
from ...runtime.flows import Flow
from ..decision import Refused
from ..paths.ids import Variant, variants
from ..paths.matcher import PathMatch
from .listing import ResourceMatch
from .listing_cache import ListingCache
from .names import LookedUpNames
from .resolver import Binding, Resolver, variants_named_by
from .search import ServerSearch
from .source import ResourceSource
from .uris import pattern_of, reaches


class LookedUpResolver(Resolver):
    """Serves wherever there is no local copy. With `defers_to_server`, the config guards no path itself."""

    names: LookedUpNames

    def __init__(
        self,
        settings: Settings,
        source: ResourceSource,
        origin: Origin,
        *,
        defers_to_server: bool,
        has_threads: bool = False,
    ) -> None:
        is_lazy = settings.enforcement.lazy_load_paths
        cache = settings.enforcement.path_cache or PathCache()
        lifespan = _lifespan(cache)
        super().__init__(settings, lists_all=defers_to_server and lifespan > 0)
        self._source = source
        self._origin = origin
        self._lifespan = lifespan
        # Beyond this many variants of a path, a listing is cheaper. Lazy loading says that one is dear.
        self._max_variants = 16 if is_lazy else 3
        self._rules_by_text = {rule.pattern.text: rule for rule in settings.rules}
        everything = ListingCache(source, origin, lifespan, own_only=False, has_threads=has_threads)
        own = ListingCache(source, origin, lifespan, own_only=True, has_threads=has_threads)
        self._listing_caches = [everything, own]
        self._listing = everything.get
        self.names = LookedUpNames(
            source,
            origin,
            lifespan,
            everything=everything.get if self._lists_all else None,
            own=own.get,
            for_many=None if is_lazy else everything.get,
        )
        self._by_rule = TtlCache(origin, math.inf)
        # Requests fill only this one, so they cannot push a rule's resource out.
        self._by_path = TtlCache(origin, cache.max_entries)

    def forget(self, *, keep_stale: bool) -> None:
        """Drop all that is known. With `keep_stale`, it still serves in an outage."""
        for listings in self._listing_caches:
            listings.forget(keep_stale=keep_stale)
        self.names.forget(keep_stale=keep_stale)
        self._by_rule.clear(keep_stale=keep_stale)
        self._by_path.clear(keep_stale=keep_stale)  # Last, because it is filled from the others.

    def apply(self, change: ResourceChange, *, may_be_outdated: bool) -> None:
        """Drop only what one resource's change can affect."""
        patterns = [pattern for uri in change.uris if (pattern := pattern_of(uri))]

        def held_it(match: ResourceMatch | None) -> bool:
            return match is not None and any(each.id == change.id for each in match.resources)

        def may_guard(path: str) -> bool:
            return any(reaches(pattern, path) for pattern in patterns)

        def may_guard_rule(text: str) -> bool:
            if (name := self._rules_by_text[text].name) is not None:
                return name == change.name
            return text in change.uris or may_guard("/" + text.lstrip("/"))

        def is_stale_by_rule(key: tuple[str, str], value: Any) -> bool:
            kind, text = key
            if kind == "type":
                return change.type in (text, None)
            return held_it(value) or (may_guard_rule if kind == "rule" else may_guard)(text)

        def is_stale_by_path(key: tuple[str, str | None, Mode], match: ResourceMatch | None) -> bool:
            path, rule, _ = key
            return held_it(match) or may_guard(path) or (rule is not None and may_guard_rule(rule))

        for listings in self._listing_caches:
            listings.apply(change, may_be_outdated=may_be_outdated)
        self.names.apply(change)
        self._by_rule.discard(is_stale_by_rule)
        self._by_path.discard(is_stale_by_path)

    def search(self) -> ServerSearch:
        expires = self._origin.now() + self._lifespan
        return ServerSearch(self._source, self._listing, self.names, self._by_rule, expires)

    def _path_of(self, path_match: PathMatch) -> str:
        return path_match.path

    def _of_rule(self, rule: Rule) -> Flow[Binding]:
        return self._by_rule.get_or_stale(("rule", rule.pattern.text), lambda: self.search().fetch_own(rule))

    def _of_path(self, path_match: PathMatch) -> Flow[Binding]:
        def fetch() -> Flow[Binding]:
            search = self.search()
            match = yield from self._search(search, path_match)
            return CacheEntry(match, search.expires)

        rule = path_match.rule
        key = path_match.path, rule.pattern.text if rule else None, path_match.without_resource
        return self._by_path.get_or_stale(key, fetch)

    def _among_all(self, path_match: PathMatch) -> Flow[Binding]:
        listing = yield from self._listing()
        listed = CacheEntry(listing.value.best(path_match.path), listing.expires)
        needs_lookup = self._may_be_narrowed(listed.value.pattern) if listed.value else self._looks_up
        if not needs_lookup:
            return listed
        try:
            return (yield from self._of_path(path_match))
        except KeycloakError:
            if listed.value is None and path_match.without_resource is Mode.DISABLED:
                return listed  # Public paths outlast an outage.
            raise

    def _variants(self, path: str, rule: Rule | None) -> Flow[CacheEntry[list[Variant]]]:
        if not self._lists_all and (few := self._variants_to_look_up(path, rule)) is not None:
            return CacheEntry(few, math.inf)
        listing = yield from self._listing()
        return CacheEntry(variants_named_by(listing.value, path), listing.expires)

    def _variants_to_look_up(self, path: str, rule: Rule | None) -> list[Variant] | None:
        """The path's variants, or None if there are too many to look up one by one."""
        templated = [segment for segment in rule.pattern.segments if len(segment) > 1] if rule else []
        try:
            found = variants(path, likely_only=not any(map(any, templated)))
        except Refused:
            return None
        return found if len(found) <= self._max_variants else None

    def _scopes_of_type(self, type: str) -> Flow[CacheEntry[frozenset[str]]]:
        def fetch() -> Flow[CacheEntry[frozenset[str]]]:
            found = yield from self._source.find_own(type=type)
            scopes = frozenset(scope for each in found if each.type == type for scope in each.scopes)
            return CacheEntry(scopes, self._origin.now() + self._lifespan)

        return self._by_rule.get_or_stale(("type", type), fetch)


def _lifespan(cache: PathCache) -> float:
    if cache.max_entries == 0:
        return 0.0
    return math.inf if cache.lifespan < 0 else cache.lifespan / 1000
