"""Finds the patterns that match a path, in a time that does not grow with their number."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from ..config.patterns import Pattern, Segment, Tail, match_segment, split


class _HasPattern(Protocol):
    @property
    def pattern(self) -> Pattern: ...


Item = TypeVar("Item", bound=_HasPattern)


@dataclass(slots=True)
class _Node(Generic[Item]):
    literal: "dict[str, _Node[Item]]" = field(default_factory=dict)
    templated: "dict[Segment, _Node[Item]]" = field(default_factory=dict)
    # By the tail's kind and the affix's length, then by the affix.
    ends: dict[tuple[Tail, int], dict[str, list[Item]]] = field(default_factory=dict)

    def child(self, segment: Segment) -> "_Node[Item]":
        if len(segment) == 1:
            return self.literal.setdefault(segment[0], _Node())
        return self.templated.setdefault(segment, _Node())

    def ending(self, parts: list[str], depth: int) -> Iterator[Item]:
        for (tail, length), by_affix in self.ends.items():
            if depth == len(parts):
                affix = ""
            elif tail is Tail.NONE:
                continue
            else:
                affix = parts[depth][:length] if tail is Tail.PREFIX else parts[-1][-length:]
            yield from by_affix.get(affix, ())


class Index(Generic[Item]):
    def __init__(self, items: Iterable[Item]) -> None:
        self._root: _Node[Item] = _Node()
        for item in items:
            node, pattern = self._root, item.pattern
            for segment in pattern.segments:
                node = node.child(segment)
            by_affix = node.ends.setdefault((pattern.tail, len(pattern.affix)), {})
            by_affix.setdefault(pattern.affix, []).append(item)

    def matching(self, path: str) -> list[Item]:
        parts = split(path)
        found: list[Item] = []
        pending = [(self._root, 0)]
        while pending:
            node, depth = pending.pop()
            if node.ends:
                found += node.ending(parts, depth)
            if depth < len(parts):
                part = parts[depth]
                if (child := node.literal.get(part)) is not None:
                    pending.append((child, depth + 1))
                for segment, child in node.templated.items():
                    if match_segment(segment, part) is not None:
                        pending.append((child, depth + 1))
        return found

    def best(self, path: str) -> Item | None:
        return best_of(self.matching(path), path)


def best_of(matches: list[Item], path: str) -> Item | None:
    """By rank. Between two spellings of one pattern, the one that ends as the path does."""
    if len(matches) < 2:
        return matches[0] if matches else None
    slash = path.endswith("/")
    return max(matches, key=lambda item: (item.pattern.rank, item.pattern.trailing_slash == slash))
