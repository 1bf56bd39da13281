"""Asking the server which resource guards a path, without trusting its matcher."""

from collections.abc import Sequence
from typing import TypeVar
from urllib.parse import quote

from ...config.rules import Rule
from ...config.syntax.patterns import Pattern, Tail, split
from ...keycloak.values import Resource
from ...runtime.caches import CacheEntry, TtlCache
from ...runtime.flows import Flow
from ..paths.index import best_of
from .listing import GetListing, Listing, ResourceMatch
from .names import LookedUpNames
from .source import ResourceSource
from .uris import spellings

T = TypeVar("T")

_MAX_LOOKUP_LENGTH = 1500  # Encoded twice, it must fit in Keycloak's request line.
_ONLY_A_PARAMETER_MATCHES = "pep-middleware-any-"


class ServerSearch:
    """One search. Its result `expires` with the oldest thing that went into it."""

    def __init__(
        self,
        source: ResourceSource,
        listings: GetListing,
        names: LookedUpNames,
        cache: TtlCache,
        expires: float,
    ) -> None:
        self._source = source
        self._listings = listings
        self._names = names
        self._cache = cache
        self.expires = self._fresh_until = expires

    def fetch_own(self, rule: Rule) -> Flow[CacheEntry[ResourceMatch | None]]:
        """The rule's own resource: by name, else by equal URI, else the best pattern for its path."""
        pattern = rule.pattern
        if rule.name_template is not None:
            resources: tuple[Resource, ...] = ()  # Each request has its own.
        elif rule.name is not None:
            # The server's own, or a user could register a resource of that name and take the path over.
            named = yield from self._names.fetch_own(rule.name)
            resources = (named,) if named else ()
        elif pattern.is_opaque:
            found = yield from self._source.find(uri=pattern.text)
            resources = tuple(resource for resource in found if pattern.text in resource.uris)
        else:
            text = pattern.text if pattern.text.startswith("/") else "/" + pattern.text
            match = yield from self._with_uri(text, pattern)
            if match is None:
                matches = yield from self._by_pattern(text, None, (yield from self._offers(text)))
                equal = [match for match in matches if match.pattern.rank == pattern.rank]
                match = best_of(equal or matches, text)
            resources = match.resources if match else ()
        return CacheEntry(ResourceMatch(pattern, resources) if resources else None, self.expires)

    def own(self, rule: Rule) -> Flow[ResourceMatch | None]:
        search = ServerSearch(self._source, self._listings, self._names, self._cache, self._fresh_until)
        return self._use(
            (yield from self._cache.get(("rule", rule.pattern.text), lambda: search.fetch_own(rule)))
        )

    def listing(self) -> Flow[Listing]:
        return self._use((yield from self._listings()))

    def exact(self, path: str, with_that_uri: Sequence[Resource] | None = None) -> Flow[ResourceMatch | None]:
        """The resources whose URI is this very path. `with_that_uri` spares asking for its own spelling."""
        if any(character in path for character in "*{}") or len(quote(path)) > _MAX_LOOKUP_LENGTH:
            return None  # As a URI it would be a pattern, or longer than Keycloak stores.
        return (yield from self._with_uri(path, Pattern.parse(path), with_that_uri))

    def matching(self, path: str, within: Pattern | None) -> Flow[list[ResourceMatch]]:
        """Matches for the path, the best among them. With `within`, only those that are narrower."""
        offers = yield from self._offers(path)
        # Keycloak tries its patterns only if no resource has the URI, so one call answers both questions.
        with_that_uri = None if offers is None else [each for each in offers[0] if path in each.uris]
        exact = yield from self.exact(path, with_that_uri)
        matches = [exact] if exact else (yield from self._by_pattern(path, within, offers))
        return [match for match in matches if within is None or match.pattern.is_narrower_than(within)]

    def _with_uri(
        self, uri: str, pattern: Pattern, with_that_uri: Sequence[Resource] | None = None
    ) -> Flow[ResourceMatch | None]:
        """Keycloak compares in any letter case, so its answer is matched again."""
        for spelling in spellings(uri, pattern):
            if spelling != uri or with_that_uri is None:
                with_that_uri = yield from self._source.find(uri=spelling)
            found = Listing(with_that_uri).matching(uri) if with_that_uri else []
            if match := best_of([match for match in found if match.pattern.rank == pattern.rank], uri):
                return match
        return None

    def _offers(self, path: str) -> Flow[list[list[Resource]] | None]:
        """What Keycloak's matcher finds for each way of sending the path, or None if it would misread it."""
        if any(mark in path for mark in ("*", "{", "}", ";", "//")) or len(quote(path)) > _MAX_LOOKUP_LENGTH:
            return None
        # Up to 26.4 it takes the path as it comes. Later releases decode it, and cut a trailing slash off.
        offers = []
        for spelling in dict.fromkeys((path, quote(path), _bare(path), quote(_bare(path)))):
            offers.append((yield from self._source.find(uri=spelling, matching_uri=True)))
        return offers

    def _by_pattern(
        self, path: str, within: Pattern | None, offers: list[list[Resource]] | None
    ) -> Flow[list[ResourceMatch]]:
        """The best pattern that Keycloak offers. Where that may not be the best there is, all are listed."""
        if offers is not None:
            best = [Listing(offered).best(path) for offered in offers if offered]
            if any(match and _is_at_its_root(match.pattern, path) for match in best):
                best += yield from self._templates(path, within)
            trusted = [match for match in best if match and not _may_hide_a_better(match.pattern)]
            offer = best_of(trusted, path)
            if len(trusted) == len(best) and not _may_miss_a_slash(offer, path, within):
                if offer is None or (within is not None and offer.pattern.rank <= within.rank):
                    return []
                if within is None or offer.pattern.is_narrower_than(within):
                    return [(yield from self._sharing(offer, path))]
        return (yield from self.listing()).matching(path)

    def _templates(self, path: str, within: Pattern | None) -> Flow[list[ResourceMatch | None]]:
        """Keycloak stops at `/a/*` for the path `/a`. Changing each segment in turn finds what that hides."""
        found: list[ResourceMatch | None] = []
        segments = split(path)
        for number, segment in enumerate(segments):
            if within is not None and within.segments[number : number + 1] == ((segment,),):
                continue  # A pattern with a parameter here is not narrower.
            probe = "/".join(
                ("", *segments[:number], _ONLY_A_PARAMETER_MATCHES + segment, *segments[number + 1 :])
            )
            for offered in filter(None, (yield from self._offers(probe)) or []):
                match = Listing(offered).best(probe)
                if match is None or match.pattern.tail is not Tail.PREFIX or match.pattern.parameters:
                    found.append(Listing(offered).best(path))
        return found

    def _sharing(self, offer: ResourceMatch, path: str) -> Flow[ResourceMatch]:
        """Keycloak offers one resource even when several have the URI."""
        uri = offer.pattern.text
        if path.endswith("/") and not offer.pattern.is_wildcard and not uri.endswith("/"):
            uri += "/"  # Of two spellings, the one that ends as the path does applies.

        def fetch() -> Flow[CacheEntry[ResourceMatch]]:
            match = yield from self._with_uri(uri, offer.pattern)
            return CacheEntry(match or offer, self._fresh_until)

        return self._use((yield from self._cache.get(("sharing", uri), fetch)))

    def _use(self, entry: CacheEntry[T]) -> T:
        self.expires = min(self.expires, entry.expires)
        return entry.value


def _bare(path: str) -> str:
    return path.removesuffix("/") or "/"


def _is_at_its_root(offer: Pattern, path: str) -> bool:
    return offer.tail is Tail.PREFIX and len(split(path)) == len(offer.segments) > 0


def _may_hide_a_better(offer: Pattern) -> bool:
    """Between such patterns, Keycloak's choice depends on the order of a hash map."""
    if offer.tail is Tail.SUFFIX:
        return True  # It ignores what comes before the wildcard.
    if offer.tail is Tail.PREFIX:
        return bool(offer.parameters)
    templated = [len(segment) > 1 for segment in offer.segments]
    return templated != sorted(templated)  # `/{a}/b` ties with `/a/{b}`.


def _may_miss_a_slash(offer: ResourceMatch | None, path: str, within: Pattern | None) -> bool:
    """Whether a template such as `/notes/{id}/` could apply. No lookup finds one on current releases."""
    if path == _bare(path):
        return False
    # Only an exact path or its own twin beats a template that has one parameter, and those are asked for.
    return not any(
        pattern is not None and not pattern.is_wildcard and len(pattern.parameters) == 1
        for pattern in (offer.pattern if offer else None, within)
    )
