"""From a path to the resources that guard it, through the path cache."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

from ...config.loading import Settings
from ...config.model import Mode, PathCache
from ...config.rules import Rule
from ...config.syntax.patterns import Pattern, Tail, split
from ...keycloak.errors import KeycloakError
from ...keycloak.events import ResourceChange
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry, Origin, TtlCache
from ...runtime.flows import Flow
from ..decision import Refused
from ..paths.ids import Variant, variants
from ..paths.index import best_of
from ..paths.matcher import PathMatch
from .listing import GetListing, Listing, ResourceMatch
from .listing_cache import ListingCache
from .names import Names
from .search import Search
from .source import ResourceSource
from .uris import names_variant, pattern_of, reaches

Binding = CacheEntry[ResourceMatch | None]

_NO_RESOURCE: Binding = CacheEntry(None, math.inf)


class Resolver:
    """Finds and caches a path's resources.

    With `defers_to_server`, the config guards no path itself, and all resources are listed. A local
    source comes with its `listed` resources. Its resolver keeps what it finds, so a change takes a new one.
    """

    def __init__(
        self,
        settings: Settings,
        source: ResourceSource,
        origin: Origin,
        *,
        defers_to_server: bool,
        has_threads: bool = False,
        listed: GetListing | None = None,
    ) -> None:
        enforcement = settings.enforcement
        cache = enforcement.path_cache or PathCache()
        is_off = cache.lifespan == 0 or cache.max_entries == 0
        lifespan = 0.0 if is_off else math.inf if cache.lifespan < 0 else cache.lifespan / 1000
        if listed:
            lifespan = math.inf
        self._source, self._origin, self._lifespan = source, origin, lifespan
        self._lists_all = defers_to_server and not is_off
        self._looks_up = enforcement.lazy_load_paths or enforcement.path_cache is not None
        # Beyond this many variants of a path, a listing is cheaper. Lazy loading says that one is dear.
        self._max_variants = 16 if enforcement.lazy_load_paths else 3
        self._rules = {rule.pattern.text: rule for rule in settings.rules}
        self._bound_names = {rule.name for rule in settings.rules if rule.mode is not Mode.DISABLED}
        self._listing_caches = [
            ListingCache(source, origin, lifespan, own_only=own_only, has_threads=has_threads)
            for own_only in (() if listed else (False, True))
        ]
        self._listing, own = (listed, listed) if listed else (each.get for each in self._listing_caches)
        everything = self._listing if listed or self._lists_all else None
        for_many = None if enforcement.lazy_load_paths else self._listing
        self.names = Names(source, origin, lifespan, everything, own, for_many)
        # Requests fill only the second, so they cannot push a rule's resource out.
        self._by_rule, self._by_path = TtlCache(origin, math.inf), TtlCache(origin, cache.max_entries)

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
            if (name := self._rules[text].name) is not None:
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

    def resolve(self, path_match: PathMatch, *, narrow: bool) -> Flow[Binding]:
        """The path's resources. Raises if a lookup fails: that is never "no resource".

        Without `narrow`, no resource is looked for beneath the rule's own.
        """
        rule = path_match.rule
        if rule is not None:
            if narrow and self._may_be_narrowed(rule.pattern):
                return (yield from self._look_up(path_match))
            key = "rule", rule.pattern.text
            return (yield from self._by_rule.get_or_stale(key, lambda: self.search().fetch_own(rule)))
        if not self._lists_all:
            return (yield from self._look_up(path_match)) if self._looks_up else _NO_RESOURCE
        listing = yield from self._listing()
        listed = CacheEntry(listing.value.best(self._path_of(path_match)), listing.expires)
        if not (self._may_be_narrowed(listed.value.pattern) if listed.value else self._looks_up):
            return listed
        try:
            return (yield from self._look_up(path_match))
        except KeycloakError:
            if listed.value is None and path_match.without_resource is Mode.DISABLED:
                return listed  # Public paths outlast an outage.
            raise

    def reads_the_path(self, rule: Rule | None) -> bool:
        """Whether the paths under this rule, or under none, can have different resources."""
        return self._may_be_narrowed(rule.pattern) if rule else self._looks_up or self._lists_all

    def named_variants(self, path_match: PathMatch) -> Flow[CacheEntry[list[PathMatch]]]:
        """`/notes/07` may be note 7. This gives a match for each such variant that a resource names."""
        path, rule, expires = self._path_of(path_match), path_match.rule, math.inf
        has_listing = self._lists_all or self._source.is_local
        candidates = None if has_listing else self._variants_to_look_up(path, rule)
        if candidates is None:
            listing = yield from self._listing()
            candidates, expires = _named_by(listing.value, path), listing.expires
        found = []
        for variant in candidates:
            if rule is None or rule.pattern.match(variant.text) is not None:
                binding = yield from self.resolve(
                    other := replace(path_match, variant=variant.text), narrow=True
                )
                expires = min(expires, binding.expires)
                if not _names(binding.value, variant.text, path):
                    continue
                written = (yield from self.resolve(path_match, narrow=True)).value
                if not (variant.may_be_another_version and _names(written, path, variant.text)):
                    found.append(other)
        return CacheEntry(found, expires)

    def with_inherited_scopes(self, resource: Resource) -> Flow[CacheEntry[Resource]]:
        """A user's resource also has the scopes of the server's own resources of its type."""
        type = resource.type
        if type is None or resource.owner == (yield from self.names.server_id()):
            return CacheEntry(resource, math.inf)

        def fetch() -> Flow[CacheEntry[frozenset[str]]]:
            found = yield from self._source.find_own(type=type)
            scopes = frozenset(scope for each in found if each.type == type for scope in each.scopes)
            return CacheEntry(scopes, self._origin.now() + self._lifespan)

        inherited = yield from self._by_rule.get_or_stale(("type", type), fetch)
        scopes = tuple(sorted(inherited.value.union(resource.scopes)))
        return CacheEntry(replace(resource, scopes=scopes), inherited.expires)

    def search(self) -> Search:
        expires = self._origin.now() + self._lifespan
        return Search(self._source, self._listing, self.names, self._by_rule, expires)

    def _path_of(self, path_match: PathMatch) -> str:
        return path_match.variant or path_match.request.path_for(self)

    def _may_be_narrowed(self, pattern: Pattern) -> bool:
        return bool(pattern.parameters) or (self._looks_up and pattern.is_wildcard)

    def _variants_to_look_up(self, path: str, rule: Rule | None) -> list[Variant] | None:
        """The path's variants, or None if there are too many to look up one by one."""
        templated = [segment for segment in rule.pattern.segments if len(segment) > 1] if rule else []
        try:
            found = variants(path, likely_only=not any(map(any, templated)))
        except Refused:
            return None
        return found if len(found) <= self._max_variants else None

    def _look_up(self, path_match: PathMatch) -> Flow[Binding]:
        path, rule = self._path_of(path_match), path_match.rule

        def fetch() -> Flow[Binding]:
            search = self.search()
            matches = yield from search.matching(path, within=rule.pattern if rule else None)
            if rule is None and self._lists_all:
                matches += (yield from search.listing()).matching(path)
            match = best_of(matches, path)
            if rule is None and match is not None and self._is_bound_elsewhere(match, path_match):
                match = None
            elif pattern := match.pattern if match else rule.pattern if rule else None:
                match = yield from _with_record(search, path, pattern, match, rule)
            return CacheEntry(match, search.expires)

        if self._source.is_local:
            return fetch()
        key = path, rule.pattern.text if rule else None, path_match.without_resource
        return self._by_path.get_or_stale(key, fetch)

    def _is_bound_elsewhere(self, match: ResourceMatch, path_match: PathMatch) -> bool:
        """A name in the config replaces the resource's URIs, but never so as to open a path."""
        is_named = any(resource.name in self._bound_names for resource in match.resources)
        return is_named and path_match.without_resource is Mode.ENFORCING


def _names(match: ResourceMatch | None, path: str, other: str) -> bool:
    """Whether one of the resources names `path`, as against its `other` spelling."""
    return any(
        names_variant(uri, path, other) for each in (match.resources if match else ()) for uri in each.uris
    )


def _named_by(listing: Listing, path: str) -> list[Variant]:
    """The variants of a path that a resource in the listing names."""
    return [
        variant
        for variant in variants(path, listing.named_ids)
        if any(
            _names(match, variant.text, path)
            for above in accumulate("/" + segment for segment in split(variant.text))
            for match in listing.matching(above)
        )
    ]


def _with_record(
    search: Search, path: str, pattern: Pattern, match: ResourceMatch | None, rule: Rule | None
) -> Flow[ResourceMatch | None]:
    """What lies beneath `/albums/{id}` belongs to the resource `/albums/7`, if there is one."""
    depth = max((number for number, segment in enumerate(pattern.segments, 1) if len(segment) > 1), default=0)
    record = None
    if 0 < depth < len(split(path)):
        record = yield from search.exact("/" + "/".join(split(path)[:depth]))
    if record and depth == len(pattern.segments) and pattern.tail is Tail.PREFIX and not pattern.affix:
        return ResourceMatch(pattern, record.resources)
    if match is None and rule is not None:
        match = yield from search.own(rule)
    if record is None:
        return match
    # Under `/users/{id}/admin`, `/users/7` is neither narrower nor broader, so both must grant.
    of_the_rule = match.resources if match else ()
    ids = {resource.id for resource in of_the_rule}
    beside = tuple(resource for resource in record.resources if resource.id not in ids)
    return ResourceMatch(pattern, of_the_rule + beside, record=beside)
