"""Asking the server which resource guards a path, without trusting its matcher."""

from __future__ import annotations  # Or each call would evaluate those of the inner functions.

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import quote

from ..client import Resource
from ..client._flows import Flow
from ..client._protection import find_resources
from ..client._realm import Realm
from ..config.patterns import Pattern, Tail, split
from ..config.rules import Rule
from .cache import Known, Memory
from .index import Index, best_of

T = TypeVar("T")

_MAX_LOOKUP_LENGTH = 1500  # Encoded twice, it must fit in Keycloak's request line.


@dataclass(frozen=True, slots=True)
class Match:
    """A pattern and all the resources on it."""

    pattern: Pattern
    resources: tuple[Resource, ...]


def index_by_uri(resources: Iterable[Resource]) -> Index[Match]:
    shared: dict[object, tuple[Pattern, dict[str, Resource]]] = {}
    for resource in sorted(resources, key=lambda resource: resource.id):
        for uri in sorted(resource.uris):
            try:
                pattern = Pattern.parse(uri)
            except ValueError:
                continue  # Not a path, or malformed: it matches nothing.
            _, on_it = shared.setdefault((pattern.rank, pattern.trailing_slash), (pattern, {}))
            on_it[resource.id] = resource
    return Index(Match(pattern, tuple(on_it.values())) for pattern, on_it in shared.values())


class Search:
    """One search. Its result expires with the oldest thing that went into it."""

    def __init__(self, realm: Realm, memory: Memory, lifespan: float) -> None:
        self._realm = realm
        self._memory = memory
        self._lifespan = lifespan
        self.expires = realm.now() + lifespan

    def fetch_listing(self) -> Flow[Known[Index[Match]]]:
        resources = yield from find_resources(self._realm)
        return Known(index_by_uri(resources), self._realm.now() + self._lifespan)

    def fetch_own(self, rule: Rule) -> Flow[Known[Match | None]]:
        """The rule's own resource: by name, else by equal URI, else the best pattern for its path."""
        pattern = rule.pattern
        if rule.name is not None:
            # The server's own, or a user could register a namesake and take the path over.
            found = yield from find_resources(self._realm, name=rule.name, owner=self._realm.client_id)
            resources = tuple(resource for resource in found if resource.name == rule.name)
        elif pattern.is_opaque:
            found = yield from find_resources(self._realm, uri=pattern.text)
            resources = tuple(resource for resource in found if pattern.text in resource.uris)
        else:
            text = pattern.text if pattern.text.startswith("/") else "/" + pattern.text
            match = yield from self._with_uri(text, pattern)
            if match is None:
                matches = yield from self._by_pattern(text, within=None)
                equal = [match for match in matches if match.pattern.rank == pattern.rank]
                match = best_of(equal or matches, text)
            resources = match.resources if match else ()
        return Known(Match(pattern, resources) if resources else None, self.expires)

    def own(self, rule: Rule) -> Flow[Match | None]:
        search = Search(self._realm, self._memory, self._lifespan)
        return self._use((yield from self._memory.fresh(rule.pattern.text, lambda: search.fetch_own(rule))))

    def listing(self) -> Flow[Index[Match]]:
        return self._use((yield from self._memory.fresh("listing", self.fetch_listing)))

    def exact(self, path: str) -> Flow[Match | None]:
        """The resources whose URI is this very path."""
        if any(character in path for character in "*{}") or len(quote(path)) > _MAX_LOOKUP_LENGTH:
            return None  # As a URI it would be a pattern, or longer than Keycloak stores.
        return (yield from self._with_uri(path, Pattern.parse(path)))

    def matching(self, path: str, within: Pattern | None) -> Flow[list[Match]]:
        """Matches for the path, the best among them. With `within`, only those that are narrower."""
        exact = yield from self.exact(path)
        matches = [exact] if exact else (yield from self._by_pattern(path, within))
        return [match for match in matches if within is None or match.pattern.is_narrower_than(within)]

    def _with_uri(self, uri: str, pattern: Pattern) -> Flow[Match | None]:
        """Keycloak compares in any letter case, and tells `/a` from `/a/`. We do the opposite."""
        other_spelling = uri[:-1] if uri.endswith("/") else uri + "/"
        for spelling in (uri,) if pattern.is_wildcard or uri == "/" else (uri, other_spelling):
            found = index_by_uri((yield from find_resources(self._realm, uri=spelling))).matching(uri)
            if match := best_of([match for match in found if match.pattern.rank == pattern.rank], uri):
                return match
        return None

    def _by_pattern(self, path: str, within: Pattern | None) -> Flow[list[Match]]:
        if _server_reads_it_as_we_do(path):
            # Keycloak decodes the path once more.
            offered = yield from find_resources(self._realm, uri=quote(path), matching_uri=True)
            if not offered:
                return []
            offer = index_by_uri(offered).best(path)
            if offer is not None and not _may_hide_a_better(offer.pattern, path):
                if within is not None and offer.pattern.rank <= within.rank:
                    return []
                if within is None or offer.pattern.is_narrower_than(within):
                    return [(yield from self._sharing(offer))]
        return (yield from self.listing()).matching(path)

    def _sharing(self, offer: Match) -> Flow[Match]:
        """Keycloak offers one resource even when several have the URI."""

        def fetch() -> Flow[Known[Match]]:
            match = yield from self._with_uri(offer.pattern.text, offer.pattern)
            return Known(match or offer, self._realm.now() + self._lifespan)

        return self._use((yield from self._memory.fresh(("sharing", offer.pattern.text), fetch)))

    def _use(self, known: Known[T]) -> T:
        self.expires = min(self.expires, known.expires)
        return known.value


def _server_reads_it_as_we_do(path: str) -> bool:
    """Keycloak cleans a path first, and then misses every template that ends with a slash."""
    if any(mark in path for mark in ("*", "{", "}", ";", "//")) or (path.endswith("/") and path != "/"):
        return False
    return len(quote(path)) <= _MAX_LOOKUP_LENGTH


def _may_hide_a_better(offer: Pattern, path: str) -> bool:
    """Between such patterns, Keycloak's choice depends on the order of a hash map."""
    if offer.tail is Tail.SUFFIX:
        return True  # It ignores what comes before the wildcard.
    if offer.tail is Tail.PREFIX:
        return bool(offer.parameters) or (len(split(path)) == len(offer.segments) > 0)
    templated = [len(segment) > 1 for segment in offer.segments]
    return templated != sorted(templated)  # `/{a}/b` ties with `/a/{b}`.
