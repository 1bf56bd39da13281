"""From a path to the resources that guard it, through the path cache."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

import math

from ..client import KeycloakError
from ..client._flows import Flow
from ..client._realm import Realm
from ..config.loading import Settings
from ..config.model import Mode, PathCache
from ..config.patterns import Pattern, Tail, split
from ..config.rules import Rule
from .cache import Known, Memory
from .index import best_of
from .routes import Route
from .search import Match, Search

Binding = Known[Match | None]

_NO_RESOURCE: Binding = Known(None, math.inf)


class Resolver:
    def __init__(self, settings: Settings, realm: Realm, defers_to_server: bool) -> None:
        enforcement = settings.enforcement
        cache = enforcement.path_cache or PathCache()
        is_off = cache.lifespan == 0 or cache.max_entries == 0
        self._realm = realm
        self._lifespan = 0.0 if is_off else math.inf if cache.lifespan < 0 else cache.lifespan / 1000
        self._capacity = cache.max_entries
        self._loads_all = defers_to_server and not is_off
        self._asks = enforcement.lazy_load_paths or enforcement.path_cache is not None
        self._bound_names = {rule.name for rule in settings.rules if rule.mode is not Mode.DISABLED}
        self.forget()

    def forget(self, *, keep_for_outage: bool = False) -> None:
        """New memories, so that a lookup still under way cannot put an old answer back."""
        # Only requests fill the second, so they cannot flush the first.
        memories = Memory(self._realm, math.inf), Memory(self._realm, self._capacity)
        if keep_for_outage:
            for new, old in zip(memories, self._memories, strict=True):
                new.inherit(old)
        self._memories: tuple[Memory, Memory] = memories

    def resolve(self, route: Route, *, narrow: bool) -> Flow[Binding]:
        """Raises if a lookup fails: that is never "no resource"."""
        by_rule, by_path = self._memories
        path, rule = route.path, route.rule

        def search() -> Search:
            return Search(self._realm, by_rule, self._lifespan)

        def look_up() -> Flow[Binding]:
            return by_path.fresh_or_last(path, lambda: self._look_up(search(), route), _is_found)

        if rule is not None:
            if narrow and self.may_be_narrowed(rule.pattern):
                return (yield from look_up())
            return (
                yield from by_rule.fresh_or_last(
                    rule.pattern.text, lambda: search().fetch_own(rule), _is_found
                )
            )
        if not self._loads_all:
            return (yield from look_up()) if self._asks else _NO_RESOURCE
        listing = yield from by_rule.fresh_or_last(
            "listing", lambda: search().fetch_listing(), lambda _: True
        )
        listed = Known(listing.value.best(path), listing.expires)
        if not (self.may_be_narrowed(listed.value.pattern) if listed.value else self._asks):
            return listed
        try:
            return (yield from look_up())
        except KeycloakError:
            if listed.value is None and route.without_resource is Mode.DISABLED:
                return listed  # Public paths outlast an outage.
            raise

    def may_be_narrowed(self, pattern: Pattern) -> bool:
        return bool(pattern.parameters) or (self._asks and pattern.is_wildcard)

    def _look_up(self, search: Search, route: Route) -> Flow[Binding]:
        path, rule = route.path, route.rule
        matches = yield from search.matching(path, within=rule.pattern if rule else None)
        if rule is None and self._loads_all:
            matches += (yield from search.listing()).matching(path)
        match = best_of(matches, path)
        if rule is None and match is not None and self._is_bound_elsewhere(match, route):
            match = None
        elif pattern := match.pattern if match else rule.pattern if rule else None:
            match = yield from _with_instance(search, path, pattern, match, rule)
        return Known(match, search.expires)

    def _is_bound_elsewhere(self, match: Match, route: Route) -> bool:
        """A name in the config replaces the resource's URIs, but never so as to open a path."""
        is_named = any(resource.name in self._bound_names for resource in match.resources)
        return is_named and route.without_resource is Mode.ENFORCING


def _is_found(match: Match | None) -> bool:
    return match is not None


def _with_instance(
    search: Search, path: str, pattern: Pattern, match: Match | None, rule: Rule | None
) -> Flow[Match | None]:
    """What lies beneath `/albums/{id}` belongs to the resource `/albums/7`, if there is one."""
    depth = max((number for number, segment in enumerate(pattern.segments, 1) if len(segment) > 1), default=0)
    instance = None
    if 0 < depth < len(split(path)):
        instance = yield from search.exact("/" + "/".join(split(path)[:depth]))
    if (
        instance is not None
        and depth == len(pattern.segments)
        and pattern.tail is Tail.PREFIX
        and not pattern.affix
    ):
        return Match(pattern, instance.resources)
    if match is None and rule is not None:
        match = yield from search.own(rule)
    if instance is None:
        return match
    # Under `/users/{id}/admin`, `/users/7` is neither narrower nor broader, so both must grant.
    both = {resource.id: resource for resource in (*(match.resources if match else ()), *instance.resources)}
    return Match(pattern, tuple(both.values()))
