"""Finds the patterns that match a path, in a time that does not grow with their number."""

from collections.abc import Iterable, Iterator
from typing import Generic, Protocol, TypeVar

from ...config.syntax.patterns import Pattern, Segment, Tail, match_segment, split

_PARAMETER = ("", "")


class _HasPattern(Protocol):
    @property
    def pattern(self) -> Pattern: ...


Item = TypeVar("Item", bound=_HasPattern)


class _Node(Generic[Item]):
    """Most nodes need one table. Leaving the others out keeps a large index quick to walk.

    The tables that readers loop over are replaced, not changed, so that items can be added at any time.
    """

    __slots__ = ("ends", "exact", "literal", "parameter", "templated", "under")

    def __init__(self) -> None:
        self.literal: dict[str, _Node[Item]] | None = None
        self.parameter: _Node[Item] | None = None
        """For a segment that is one parameter. `templated` has those with text or several parameters."""
        self.templated: dict[Segment, _Node[Item]] | None = None
        self.exact: tuple[Item, ...] = ()
        """Those that end here, with no wildcard."""
        # By the tail's kind and the affix's length, then by the affix.
        self.ends: dict[tuple[Tail, int], dict[str, list[Item]]] | None = None
        self.under: tuple[Item, ...] = ()
        """Those that end in a plain `/*`, which match whatever follows."""

    def child(self, segment: Segment) -> "_Node[Item]":
        if len(segment) == 1:
            self.literal = self.literal or {}
            return self.literal.setdefault(segment[0], _Node())
        if segment == _PARAMETER:
            self.parameter = self.parameter or _Node()
            return self.parameter
        if self.templated is None or segment not in self.templated:
            self.templated = {**(self.templated or {}), segment: _Node()}
        return self.templated[segment]

    def add(self, item: Item) -> None:
        tail, affix = item.pattern.tail, item.pattern.affix
        if tail is Tail.NONE:
            self.exact += (item,)
        elif tail is Tail.PREFIX and not affix:
            self.under += (item,)
        else:
            self.ends = {(tail, len(affix)): {}, **(self.ends or {})}
            self.ends[tail, len(affix)].setdefault(affix, []).append(item)

    def ending(self, parts: list[str], depth: int) -> Iterator[Item]:
        for (tail, length), by_affix in (self.ends or {}).items():
            affix = parts[depth][:length] if tail is Tail.PREFIX else parts[-1][-length:]
            yield from by_affix.get(affix, ())


class Index(Generic[Item]):
    def __init__(self, items: Iterable[Item]) -> None:
        self._root: _Node[Item] = _Node()
        self.literals = {"": ""}
        """Each whole segment that a pattern names, and the empty one, which no parameter matches."""
        self.fragments: set[str] = set()
        """Text without which a segment matches no pattern that names only a part of one, as `*.html` does."""
        for item in items:
            self.add(item)

    def add(self, item: Item) -> None:
        node = self._root
        for segment in item.pattern.segments:
            node = node.child(segment)
            if len(segment) == 1:
                self.literals.setdefault(segment[0], segment[0])
            elif segment != _PARAMETER:
                self.fragments.add(max(segment, key=len))
        if item.pattern.affix:
            self.fragments.add(item.pattern.affix)
        node.add(item)

    def matching(self, path: str) -> list[Item]:
        """The items whose patterns match."""
        parts = split(path)
        found: list[Item] = []
        pending = [(self._root, 0)]
        while pending:
            node, depth = pending.pop()
            found += node.under
            if depth == len(parts):
                found += node.exact
            if depth < len(parts):
                part = parts[depth]
                if node.ends is not None:
                    found += node.ending(parts, depth)
                if node.parameter is not None and part:
                    pending.append((node.parameter, depth + 1))
                if node.literal is not None and (child := node.literal.get(part)) is not None:
                    pending.append((child, depth + 1))
                if node.templated is not None:
                    for segment, child in node.templated.items():
                        if match_segment(segment, part) is not None:
                            pending.append((child, depth + 1))
        return found

    def best(self, path: str) -> Item | None:
        return best_of(self.matching(path), path)


def ranked(matches: list[Item], path: str) -> list[Item]:
    """The best first. Between two spellings of one pattern, that is the one that ends as the path does."""
    slash = path.endswith("/")
    return sorted(
        matches, key=lambda item: (item.pattern.rank, item.pattern.trailing_slash == slash), reverse=True
    )


def best_of(matches: list[Item], path: str) -> Item | None:
    return next(iter(ranked(matches, path)), None)
