"""From a path to the resources that guard it: the rules that hold wherever the resources come from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Protocol

from ...config.loading import Settings
from ...config.model import Mode
from ...config.rules import Rule
from ...config.syntax.patterns import Pattern, Tail, split
from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry
from ...runtime.flows import Flow
from ..paths.ids import Variant, variants
from ..paths.index import best_of
from ..paths.matcher import PathMatch
from .listing import Listing, ResourceMatch
from .uris import names_variant, record_depth

Binding = CacheEntry[ResourceMatch | None]

NO_RESOURCE: Binding = CacheEntry(None, math.inf)


class Names(Protocol):
    """Which resource a name means.

    A name is unique only among one owner's resources, so a user can call theirs `Admin` too. A name means the
    resource server's own resource where it has one, and an id never means a resource that is merely named so.
    """

    def own(self, name: str) -> Flow[CacheEntry[Resource | None]]:
        """The server's own resource of exactly this name."""

    def resources_for(self, items: Sequence[str]) -> Flow[dict[str, list[Resource]]]:
        """For each name or id, the resource that it means, or else all the users' resources of that name."""

    def shadowed_ids(
        self, permissions: Iterable[Permission], at_hand: Iterable[Resource]
    ) -> Flow[CacheEntry[frozenset[str]]]:
        """The ids of the permissions' resources whose names mean another resource."""

    def server_id(self) -> Flow[str | None]:
        """The `owner` of the server's own resources, or None if it has none."""


class Search(Protocol):
    """Finds resources by their URIs."""

    def own(self, rule: Rule) -> Flow[ResourceMatch | None]:
        """The rule's own resource: by name, else by equal URI, else the best pattern for its path."""

    def exact(self, path: str) -> Flow[ResourceMatch | None]:
        """The resources whose URI is this very path."""

    def matching(self, path: str, within: Pattern | None) -> Flow[list[ResourceMatch]]:
        """Matches for the path, the best among them. With `within`, only those that are narrower."""

    def listing(self) -> Flow[Listing]:
        """All the resources."""


class Resolver(ABC):
    """Finds a path's resources. `CopiedResolver` reads the local copy, and `LookedUpResolver` asks Keycloak.

    With `lists_all`, the config guards no path itself, and the URIs of all resources are the rules.
    """

    names: Names

    def __init__(self, settings: Settings, *, lists_all: bool) -> None:
        enforcement = settings.enforcement
        self._lists_all = lists_all
        self._looks_up = enforcement.lazy_load_paths or enforcement.path_cache is not None
        self._rules = settings.rules

    def resolve(self, path_match: PathMatch, *, narrow: bool) -> Flow[Binding]:
        """The path's resources. Raises if a lookup fails: that is never "no resource".

        Without `narrow`, no resource is looked for beneath the rule's own.
        """
        rule = path_match.rule
        if rule is not None and not (narrow and self._may_be_narrowed(rule.pattern)):
            return (yield from self._of_rule(rule))
        if rule is None and self._lists_all:
            return (yield from self._among_all(path_match))
        if rule is None and not self._looks_up:
            return NO_RESOURCE
        return (yield from self._of_path(path_match))

    def named_variants(self, path_match: PathMatch) -> Flow[CacheEntry[list[PathMatch]]]:
        """`/notes/07` may be note 7. This gives a match for each such variant that a resource names."""
        rule = path_match.rule
        depends_on_path = self._may_be_narrowed(rule.pattern) if rule else self._looks_up or self._lists_all
        if not depends_on_path:
            return CacheEntry([], math.inf)
        path = self._path_of(path_match)
        candidates = yield from self._variants(path, rule)
        found = []
        expires = candidates.expires
        for variant in candidates.value:
            if rule is not None and rule.pattern.match(variant.text) is None:
                continue
            other = replace(path_match, variant=variant.text)
            binding = yield from self.resolve(other, narrow=True)
            expires = min(expires, binding.expires)
            if not _names(binding.value, variant.text, path):
                continue
            written = (yield from self.resolve(path_match, narrow=True)).value
            if not (variant.may_be_another_version and _names(written, path, variant.text)):
                found.append(other)
        return CacheEntry(found, expires)

    def with_inherited_scopes(self, resource: Resource) -> Flow[CacheEntry[Resource]]:
        """A user's resource also has the scopes of the server's own resources of its type."""
        if resource.type is None or resource.owner == (yield from self.names.server_id()):
            return CacheEntry(resource, math.inf)
        inherited = yield from self._scopes_of_type(resource.type)
        scopes = tuple(sorted(inherited.value.union(resource.scopes)))
        return CacheEntry(replace(resource, scopes=scopes), inherited.expires)

    @abstractmethod
    def _path_of(self, path_match: PathMatch) -> str: ...

    @abstractmethod
    def _of_rule(self, rule: Rule) -> Flow[Binding]:
        """The rule's own resource."""

    @abstractmethod
    def _of_path(self, path_match: PathMatch) -> Flow[Binding]:
        """What `_search` finds for the path."""

    @abstractmethod
    def _among_all(self, path_match: PathMatch) -> Flow[Binding]:
        """The resources of a path with no rule, where the URIs of all resources are the rules."""

    @abstractmethod
    def _variants(self, path: str, rule: Rule | None) -> Flow[CacheEntry[list[Variant]]]:
        """The path's variants that a resource may name."""

    @abstractmethod
    def _scopes_of_type(self, type: str) -> Flow[CacheEntry[frozenset[str]]]: ...

    def _may_be_narrowed(self, pattern: Pattern) -> bool:
        return bool(pattern.parameters) or (self._looks_up and pattern.is_wildcard)

    def _search(self, search: Search, path_match: PathMatch) -> Flow[ResourceMatch | None]:
        path = self._path_of(path_match)
        rule = path_match.rule
        matches = yield from search.matching(path, within=rule.pattern if rule else None)
        if rule is None and self._lists_all:
            matches += (yield from search.listing()).matching(path)
        match = best_of(matches, path)
        if rule is not None:
            return (yield from _with_record(search, path, (match or rule).pattern, match, rule))
        if match is None or self._is_bound_elsewhere(match, path_match):
            return None
        return (yield from _with_record(search, path, match.pattern, match, None))

    def _is_bound_elsewhere(self, match: ResourceMatch, path_match: PathMatch) -> bool:
        """A name in the config replaces the resource's URIs, but never so as to open a path."""
        if path_match.without_resource is not Mode.ENFORCING:
            return False
        names = {resource.name for resource in match.resources}
        return any(rule.name in names and rule.mode is not Mode.DISABLED for rule in self._rules)


def variants_named_by(listing: Listing, path: str) -> list[Variant]:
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


def _names(match: ResourceMatch | None, path: str, other: str) -> bool:
    """Whether one of the resources names `path`, as against its `other` spelling."""
    if match is None:
        return False
    return any(names_variant(uri, path, other) for each in match.resources for uri in each.uris)


def _with_record(
    search: Search, path: str, pattern: Pattern, match: ResourceMatch | None, rule: Rule | None
) -> Flow[ResourceMatch | None]:
    """What lies beneath `/albums/{id}` belongs to the resource `/albums/7`, if there is one."""
    depth = record_depth(pattern)
    segments = split(path)
    record = None
    if 0 < depth < len(segments):
        record = yield from search.exact("/" + "/".join(segments[:depth]))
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
