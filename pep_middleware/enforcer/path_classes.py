"""Which paths may share a cached decision, worked out quickly for URLs that never repeat."""

from collections.abc import Callable, Hashable
from typing import Any

from .paths.ids import is_ordinary
from .paths.index import Index
from .paths.matcher import PathMatcher
from .paths.normalization import has_one_variant
from .policy_sync.copy import LocalCopy
from .request.recorded import PathClass

_RECENT = 2048
_SHORT_PATH = 256
_MAX_FRAGMENTS = 16

Classify = Callable[[str], PathClass | None]


def classifier(matcher: PathMatcher, copy: LocalCopy | None) -> Classify:
    """A function from a path to its class. It remembers, so a change of the resources takes a new one.

    Patterns cannot tell apart two segments that none of them names. So `/charts/1` and `/charts/2` have one
    *shape*, and only the first of them is matched against the patterns.
    """
    recent: dict[str, PathClass | None] = {}
    by_shape: dict[Hashable, PathClass | None] = {}  # Apart, or a stream of new paths would push them out.
    resolver, resources = (copy.resolver, copy.resources) if copy else (None, None)
    listing = resources.listing if resources else None
    indexes: list[Index[Any]] = [matcher.index, listing.index] if listing else [matcher.index]
    in_rules = matcher.index.literals.get
    has_few_fragments = sum(len(index.fragments) for index in indexes) <= _MAX_FRAGMENTS
    fragments = [each for index in indexes for each in list(index.fragments)] if has_few_fragments else [""]
    names_ids = bool(matcher.named_ids or (listing and listing.named_ids))

    def by_the_patterns(path: str) -> PathClass | None:
        found = matcher.classify(path)
        outline = resources.outline(path) if found and resources else None
        return PathClass(found.rules, (found.key, outline), resolver) if found and outline else found

    def classify(path: str) -> PathClass | None:
        if (found := recent.get(path)) is not None:
            return found
        if (
            len(path) > _SHORT_PATH
            or not has_one_variant(path)
            or (names_ids and not is_ordinary(path))
            or (fragments and any(map(path.__contains__, fragments)))
        ):
            return by_the_patterns(path)
        if len(recent) >= _RECENT:
            recent.clear()
        segments = path.split("/")
        shape = tuple(map(in_rules, segments))
        if listing is not None:
            shape += tuple(map(listing.index.literals.get, segments))
        if (found := by_shape.get(shape)) is None:
            if len(by_shape) >= _RECENT:
                by_shape.clear()
            found = by_shape[shape] = by_the_patterns(path)
        recent[path] = found
        return found

    return classify
