"""The resolver that reads the local copy of the resources."""

import math
from collections.abc import Callable, Iterable, Sequence

from ...config.loading import Settings
from ...config.rules import Rule
from ...config.syntax.patterns import Pattern
from ...keycloak.values import Permission, Resource
from ...runtime.caches import CacheEntry
from ...runtime.flows import Flow, done
from ..paths.ids import Variant
from ..paths.index import best_of
from ..paths.matcher import PathMatch
from .listing import Listing, ResourceMatch
from .records import RecordUris
from .resolver import Binding, Resolver, variants_named_by
from .uris import spellings

LookUpRecord = Callable[[str], Flow[None]]
"""Asks Keycloak for the resources that have a URI, and adds any to the copy."""


class CopiedResources:
    """All the server's resources. One thread may change them while others read them."""

    server_id: str | None = None

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.listing = Listing()
        self.record_uris = RecordUris(self.listing, rules)
        self._by_uri: dict[str, tuple[str, ...]] = {}

    def with_uri(self, uri: str) -> list[Resource]:
        found = map(self.listing.by_id.get, self._by_uri.get(uri, ()))
        return [each for each in found if each is not None]

    def put(self, resource: Resource) -> None:
        old = self.listing.by_id.get(resource.id)
        old_uris = set(old.uris) if old else set()
        for uri in set(resource.uris) - old_uris:
            self._by_uri[uri] = (*self._by_uri.get(uri, ()), resource.id)
        self.listing.put(resource)
        self.record_uris.learn(resource)
        self._unlink(resource.id, old_uris.difference(resource.uris))

    def remove(self, resource_id: str) -> None:
        if (old := self.listing.by_id.get(resource_id)) is not None:
            self.listing.remove(resource_id)
            self._unlink(resource_id, set(old.uris))

    def _unlink(self, resource_id: str, uris: set[str]) -> None:
        for uri in uris:
            if others := tuple(id for id in self._by_uri[uri] if id != resource_id):
                self._by_uri[uri] = others
            else:
                del self._by_uri[uri]


class CopiedResolver(Resolver):
    """Serves one epoch, so what it finds never expires by itself.

    With `look_up_record`, a record that may have a new resource of its own is still asked about.
    """

    def __init__(
        self,
        settings: Settings,
        resources: CopiedResources,
        *,
        defers_to_server: bool,
        look_up_record: LookUpRecord | None,
    ) -> None:
        super().__init__(settings, lists_all=defers_to_server)
        self._resources = resources
        self._look_up_record = look_up_record
        self._scopes_by_type: dict[str, frozenset[str]] = {}
        self.names = _CopiedNames(resources)
        self._copy = CopiedSearch(resources)

    def _path_of(self, path_match: PathMatch) -> str:
        return path_match.variant or path_match.request.path_for_patterns

    def _of_rule(self, rule: Rule) -> Flow[Binding]:
        return CacheEntry((yield from self._copy.own(rule)), math.inf)

    def _of_path(self, path_match: PathMatch) -> Flow[Binding]:
        expires = math.inf
        if self._look_up_record is not None:
            for uri in self._unknown_record_uris(path_match):
                yield from self._look_up_record(uri)
                expires = 0.0  # It may get a resource at any moment.
        return CacheEntry((yield from self._search(self._copy, path_match)), expires)

    def _among_all(self, path_match: PathMatch) -> Flow[Binding]:
        listed = self._resources.listing.best(self._path_of(path_match))
        if listed is None or not self._may_be_narrowed(listed.pattern):
            return done(CacheEntry(listed, math.inf))
        return self._of_path(path_match)

    def _variants(self, path: str, rule: Rule | None) -> Flow[CacheEntry[list[Variant]]]:
        return done(CacheEntry(variants_named_by(self._resources.listing, path), math.inf))

    def _scopes_of_type(self, type: str) -> Flow[CacheEntry[frozenset[str]]]:
        if type not in self._scopes_by_type:
            wanted = type, self._resources.server_id
            found = [
                each
                for each in list(self._resources.listing.by_id.values())
                if (each.type, each.owner) == wanted
            ]
            self._scopes_by_type[type] = frozenset(scope for each in found for scope in each.scopes)
        return done(CacheEntry(self._scopes_by_type[type], math.inf))

    def _unknown_record_uris(self, path_match: PathMatch) -> list[str]:
        path = self._path_of(path_match)
        rule = path_match.rule
        template = rule or self._resources.listing.best(path)
        if template is None:
            return []
        uris = self._resources.record_uris.for_path(template.pattern, path)
        return [] if any(map(self._resources.with_uri, uris)) else uris


class CopiedSearch:
    """Finds resources by their URIs in the copy, which misses nothing."""

    def __init__(self, resources: CopiedResources) -> None:
        self._resources = resources
        self._listing = resources.listing

    def own(self, rule: Rule) -> Flow[ResourceMatch | None]:
        resources = tuple(self._own(rule))
        return done(ResourceMatch(rule.pattern, resources) if resources else None)

    def exact(self, path: str) -> Flow[ResourceMatch | None]:
        return done(
            best_of([match for match in self._listing.matching(path) if match.pattern.is_exact], path)
        )

    def matching(self, path: str, within: Pattern | None) -> Flow[list[ResourceMatch]]:
        matches = self._listing.matching(path)
        return done([match for match in matches if within is None or match.pattern.is_narrower_than(within)])

    def listing(self) -> Flow[Listing]:
        return done(self._listing)

    def _own(self, rule: Rule) -> Sequence[Resource]:
        pattern = rule.pattern
        if rule.name_template is not None:
            return ()  # Each request has its own.
        if rule.name is not None:
            return [
                each for each in self._listing.named(rule.name) if each.owner == self._resources.server_id
            ]
        if pattern.is_opaque:
            return self._resources.with_uri(pattern.text)
        text = pattern.text if pattern.text.startswith("/") else "/" + pattern.text
        for uri in spellings(text, pattern):
            if found := self._resources.with_uri(uri):
                return sorted(found, key=lambda each: each.id)
        matches = self._listing.matching(text)
        equal = [match for match in matches if match.pattern.rank == pattern.rank]
        best = best_of(equal or matches, text)
        return best.resources if best else ()


class _CopiedNames:
    def __init__(self, resources: CopiedResources) -> None:
        self._listing = resources.listing
        self._server_id = resources.server_id

    def own(self, name: str) -> Flow[CacheEntry[Resource | None]]:
        named = (each for each in self._listing.named(name) if each.owner == self._server_id)
        return done(CacheEntry(next(named, None), math.inf))

    def resources_for(self, items: Sequence[str]) -> Flow[dict[str, list[Resource]]]:
        return done({item: self._listing.meant_by(item, self._server_id) for item in items})

    def shadowed_ids(
        self, permissions: Iterable[Permission], at_hand: Iterable[Resource]
    ) -> Flow[CacheEntry[frozenset[str]]]:
        found = set()
        for permission in permissions:
            if permission.resource_id and (name := permission.resource_name):
                own = (each for each in self._listing.named(name) if each.owner == self._server_id)
                meant = next(own, self._listing.by_id.get(name))
                if meant is not None and meant.id != permission.resource_id:
                    found.add(permission.resource_id)
        return done(CacheEntry(frozenset(found), math.inf))

    def server_id(self) -> Flow[str | None]:
        return done(self._server_id)
