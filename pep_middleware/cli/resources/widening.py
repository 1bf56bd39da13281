"""Whether a new resource can grant what an existing one denies."""

from collections.abc import Iterable, Iterator
from typing import Generic

from ...config.syntax.patterns import SOME_TEXT, Pattern, Segment, match_segment
from ...enforcer.resources.uris import pattern_of
from ...keycloak.values import Resource
from ..apps.samples import Item, SampleIndex


class Patterns(Generic[Item]):
    """Items by their patterns."""

    def __init__(self, entries: list[tuple[Pattern, Item]]) -> None:
        self._depth = max((len(pattern.segments) for pattern, _ in entries), default=0)
        self._index = SampleIndex((self._stem(entry[0]), entry) for entry in entries)

    def losing_paths_to(self, pattern: Pattern) -> Iterator[Item]:
        return (item for other, item in self._index.near(self._stem(pattern)) if takes_paths(pattern, other))

    def _stem(self, pattern: Pattern) -> str:
        """A sample of the same length for every pattern, so that a wildcard meets all that lies under it."""
        segments = [SOME_TEXT.join(segment) for segment in pattern.segments] + [SOME_TEXT] * self._depth
        return "/".join(segments[: self._depth])


class ExistingResources:
    """The server's own resources and the users', as far as a new resource can affect them."""

    def __init__(self, own: list[Resource], of_users: list[Resource]) -> None:
        self._users_types = {each.type for each in of_users if each.type}
        # `/*` stands for the paths that have no resource yet, so every new URI lies under it.
        self._patterns = Patterns(
            [
                (pattern, resource.name)
                for resource in own + of_users
                for pattern in patterns_of(resource.uris)
                if not pattern.is_catch_all
            ]
        )

    def widened_by(self, new: Resource) -> Iterator[str]:
        """Say how creating the resource can widen them."""
        if new.scopes and new.type in self._users_types:
            yield f"users' resources of the type {new.type!r} will inherit its scopes"
        for pattern in patterns_of(new.uris):
            if name := next(self._patterns.losing_paths_to(pattern), None):
                yield f"its URI {pattern.text!r} will guard paths that {name!r} guards now"


def patterns_of(uris: Iterable[str]) -> list[Pattern]:
    return [pattern for uri in uris if (pattern := pattern_of(uri))]


def takes_paths(pattern: Pattern, other: Pattern) -> bool:
    """Whether `pattern` may apply to a path that `other` matches. In doubt, it does."""
    if pattern.rank < other.rank:
        return False
    if _is_too_short(pattern, other) or _is_too_short(other, pattern):
        return False
    return all(map(_may_match_alike, pattern.segments, other.segments))


def _is_too_short(pattern: Pattern, other: Pattern) -> bool:
    return not pattern.is_wildcard and len(pattern.segments) < len(other.segments) + bool(other.affix)


def _may_match_alike(one: Segment, other: Segment) -> bool:
    if len(one) == 1:
        return match_segment(other, one[0]) is not None
    if len(other) == 1:
        return match_segment(one, other[0]) is not None
    return True
