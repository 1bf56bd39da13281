"""From a path to the resources that guard it, through the path cache."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import math
import threading
from dataclasses import replace
from itertools import accumulate
from typing import Any

from ...config.loading import Settings
from ...config.model import Mode, PathCache
from ...config.rules import Rule
from ...config.syntax.patterns import Pattern, Tail, split
from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.protection import find_resources
from ...keycloak.realm import Realm
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry, TtlCache
from ...runtime.flows import Flow
from ...runtime.process_state import ProcessState
from ..observability import log
from ..paths.ids import variants
from ..paths.index import best_of
from ..paths.matcher import PathMatch
from .listing import Listing, Match
from .listing_cache import ListingCache
from .names import Names
from .search import Search, Sources
from .uris import names_variant, pattern_of, reaches

Binding = CacheEntry[Match | None]

_NO_RESOURCE: Binding = CacheEntry(None, math.inf)
_MAX_VARIANTS_LOOKED_UP = 16


class Resolver(ProcessState):
    def __init__(self, settings: Settings, realm: Realm, defers_to_server: bool, has_threads: bool) -> None:
        enforcement = settings.enforcement
        cache = enforcement.path_cache or PathCache()
        is_off = cache.lifespan == 0 or cache.max_entries == 0
        self._realm = realm
        self._lifespan = lifespan = (
            0.0 if is_off else math.inf if cache.lifespan < 0 else cache.lifespan / 1000
        )
        self._capacity = cache.max_entries
        self._loads_all = defers_to_server and not is_off
        self._asks = enforcement.lazy_load_paths or enforcement.path_cache is not None
        self._rules = {rule.pattern.text: rule for rule in settings.rules}
        self._bound_names = {rule.name for rule in settings.rules if rule.mode is not Mode.DISABLED}
        warn = log.UriWarnings(text for text, rule in self._rules.items() if rule.pattern.is_opaque)
        self._listings, own_listings = (
            ListingCache(realm, lifespan, warn, owner=owner, has_threads=has_threads)
            for owner in (None, realm.client_id)
        )
        self.names = Names(realm, lifespan, self._listings if self._loads_all else None, own_listings)
        self._sources = Sources(realm, self._listings, self.names, lifespan, warn)
        # Only requests fill the second, so they cannot flush the first.
        self._memories = TtlCache(realm, math.inf), TtlCache(realm, self._capacity)
        super().__init__()

    def reset(self) -> None:
        self._changing = threading.Lock()

    def forget(self, *, keep_stale: bool = False) -> None:
        """Drop all that is known. The memories are new, so a lookup under way cannot put its answer back."""
        with self._changing:
            self._listings.forget(keep_stale=keep_stale)
            self.names.forget(keep_stale=keep_stale)
            by_rule, by_path = (memory.cleared(keep_stale=keep_stale) for memory in self._memories)
            self._memories = by_rule, by_path

    def apply(self, change: ResourceChange) -> None:
        """Drop only what one resource's change can affect."""
        patterns = [pattern for uri in change.uris if (pattern := pattern_of(uri))]

        def held_it(match: Match | None) -> bool:
            return match is not None and any(each.id == change.id for each in match.resources)

        def may_guard(path: str) -> bool:
            return any(reaches(pattern, path) for pattern in patterns)

        def may_guard_rule(text: str) -> bool:
            if (name := self._rules[text].name) is not None:
                return name == change.name
            return text in change.uris or may_guard("/" + text.lstrip("/"))

        def is_stale_by_rule(key: str | tuple[str, str], value: Any) -> bool:
            if isinstance(key, str):
                return held_it(value) or may_guard_rule(key)
            kind, text = key
            return held_it(value) or may_guard(text) if kind == "sharing" else change.type in (text, None)

        def is_stale_by_path(key: tuple[str, str | None, Mode], match: Match | None) -> bool:
            path, rule, _ = key
            return held_it(match) or may_guard(path) or (rule is not None and may_guard_rule(rule))

        with self._changing:
            self._listings.apply(change)
            self.names.apply(change)
            by_rule, by_path = self._memories
            self._memories = by_rule.without(is_stale_by_rule), by_path.without(is_stale_by_path)

    def resolve(self, route: PathMatch, *, narrow: bool) -> Flow[Binding]:
        """Raises if a lookup fails: that is never "no resource"."""
        by_rule, by_path = self._memories
        path, rule = route.path, route.rule

        def look_up() -> Flow[Binding]:
            key = path, rule.pattern.text if rule else None, route.without_resource
            return by_path.get_or_stale(key, lambda: self._look_up(self.search(by_rule), route))

        if rule is not None:
            if narrow and self.may_be_narrowed(rule.pattern):
                return (yield from look_up())
            return (
                yield from by_rule.get_or_stale(
                    rule.pattern.text, lambda: self.search(by_rule).fetch_own(rule)
                )
            )
        if not self._loads_all:
            return (yield from look_up()) if self._asks else _NO_RESOURCE
        listing = yield from self._listings.get()
        listed = CacheEntry(listing.value.best(path), listing.expires)
        if not (self.may_be_narrowed(listed.value.pattern) if listed.value else self._asks):
            return listed
        try:
            return (yield from look_up())
        except KeycloakError:
            if listed.value is None and route.without_resource is Mode.DISABLED:
                return listed  # Public paths outlast an outage.
            raise

    def respelt(self, route: PathMatch) -> Flow[CacheEntry[list[PathMatch]]]:
        """`/notes/07` may be note 7. This gives a route for each such variant that a resource names."""
        path, rule, expires = route.path, route.rule, math.inf
        is_listed = rule is None and self._loads_all
        asks = self.may_be_narrowed(rule.pattern) if rule else self._asks
        paths: list[str] = []
        if is_listed:
            listing = yield from self._listings.get()
            match, expires = listing.value.best(path), listing.expires
            paths, asks = (
                _named_by(listing.value, path),
                self.may_be_narrowed(match.pattern) if match else asks,
            )
        if asks:
            has_words_beside_ids = rule is not None and any(map(any, _templated(rule.pattern)))
            unknown = [each.text for each in variants(path, likely_only=not has_words_beside_ids)]
            if len(unknown) > _MAX_VARIANTS_LOOKED_UP:
                listing = yield from self._listings.get()
                unknown, expires = _named_by(listing.value, path), listing.expires
            paths += unknown
        routes = []
        for variant in dict.fromkeys(paths):
            if rule is None or rule.pattern.match(variant) is not None:
                binding = yield from self.resolve(guess := replace(route, path=variant), narrow=True)
                expires = min(expires, binding.expires)
                if binding.value is not None and _names(binding.value, variant, path):
                    routes.append(guess)
        return CacheEntry(routes, expires)

    def with_inherited_scopes(self, resource: Resource) -> Flow[CacheEntry[Resource]]:
        """A user's resource also has the scopes of the server's own resources of its type."""
        realm, type = self._realm, resource.type
        if type is None or (yield from self.names.is_own(resource)).value:
            return CacheEntry(resource, math.inf)

        def fetch() -> Flow[CacheEntry[frozenset[str]]]:
            found = yield from find_resources(realm, type=type, owner=realm.client_id)
            scopes = frozenset(scope for each in found if each.type == type for scope in each.scopes)
            return CacheEntry(scopes, realm.now() + self._lifespan)

        inherited = yield from self._memories[0].get_or_stale(("type", type), fetch)
        scopes = tuple(sorted(inherited.value.union(resource.scopes)))
        return CacheEntry(replace(resource, scopes=scopes), inherited.expires)

    def may_be_narrowed(self, pattern: Pattern) -> bool:
        return bool(pattern.parameters) or (self._asks and pattern.is_wildcard)

    def search(self, by_rule: TtlCache | None = None) -> Search:
        return Search(self._sources, by_rule or self._memories[0])

    def _look_up(self, search: Search, route: PathMatch) -> Flow[Binding]:
        path, rule = route.path, route.rule
        matches = yield from search.matching(path, within=rule.pattern if rule else None)
        if rule is None and self._loads_all:
            matches += (yield from search.listing()).matching(path)
        match = best_of(matches, path)
        if rule is None and match is not None and self._is_bound_elsewhere(match, route):
            match = None
        elif pattern := match.pattern if match else rule.pattern if rule else None:
            match = yield from _with_record(search, path, pattern, match, rule)
        return CacheEntry(match, search.expires)

    def _is_bound_elsewhere(self, match: Match, route: PathMatch) -> bool:
        """A name in the config replaces the resource's URIs, but never so as to open a path."""
        is_named = any(resource.name in self._bound_names for resource in match.resources)
        return is_named and route.without_resource is Mode.ENFORCING


def _templated(pattern: Pattern) -> list[tuple[str, ...]]:
    return [segment for segment in pattern.segments if len(segment) > 1]


def _names(match: Match, variant: str, written: str) -> bool:
    return any(names_variant(uri, variant, written) for each in match.resources for uri in each.uris)


def _named_by(listing: Listing, path: str) -> list[str]:
    """The variants of a path that a resource in the listing names."""
    return [
        variant
        for variant, _ in variants(path, listing.named_ids)
        if any(
            _names(match, variant, path)
            for above in accumulate("/" + segment for segment in split(variant))
            for match in listing.matching(above)
        )
    ]


def _with_record(
    search: Search, path: str, pattern: Pattern, match: Match | None, rule: Rule | None
) -> Flow[Match | None]:
    """What lies beneath `/albums/{id}` belongs to the resource `/albums/7`, if there is one."""
    depth = max((number for number, segment in enumerate(pattern.segments, 1) if len(segment) > 1), default=0)
    record = None
    if 0 < depth < len(split(path)):
        record = yield from search.exact("/" + "/".join(split(path)[:depth]))
    if record and depth == len(pattern.segments) and pattern.tail is Tail.PREFIX and not pattern.affix:
        return Match(pattern, record.resources)
    if match is None and rule is not None:
        match = yield from search.own(rule)
    if record is None:
        return match
    # Under `/users/{id}/admin`, `/users/7` is neither narrower nor broader, so both must grant.
    of_the_rule = match.resources if match else ()
    ids = {resource.id for resource in of_the_rule}
    beside = tuple(resource for resource in record.resources if resource.id not in ids)
    return Match(pattern, of_the_rule + beside, record=beside)
