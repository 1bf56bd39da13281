"""Finds the sample paths that may overlap another, without comparing each with each."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from ...config.syntax.patterns import SOME_TEXT

Item = TypeVar("Item")

_Shape = tuple[int | None, ...]
"""For each segment, the length of the text before its first parameter. None if it has no parameter."""


class SampleIndex(Generic[Item]):
    """Items by sample path, in which `SOME_TEXT` stands for any value.

    Two samples can overlap only if their segments agree up to the first parameter of either. An app has few
    shapes however many routes it has, so a search is one dictionary lookup for each shape.
    """

    def __init__(self, samples: Iterable[tuple[str, Item]]) -> None:
        self._by_shape: dict[_Shape, list[tuple[str, Item]]] = {}
        for sample, item in samples:
            self._by_shape.setdefault(_shape(sample), []).append((sample, item))
        self._searches: dict[_Shape, dict[_Shape, dict[str, list[Item]]]] = {}

    def near(self, sample: str) -> Iterator[Item]:
        """The items whose samples may overlap this one. The caller checks whether they do."""
        shape = _shape(sample)
        if shape not in self._searches:
            self._searches[shape] = self._tables_for(shape)
        for compared, table in self._searches[shape].items():
            yield from table.get(_cut(sample, compared), ())

    def _tables_for(self, shape: _Shape) -> dict[_Shape, dict[str, list[Item]]]:
        """The items by the text that they must share with a sample of this shape."""
        tables: dict[_Shape, dict[str, list[Item]]] = {}
        for other, entries in self._by_shape.items():
            if len(other) == len(shape):
                compared = tuple(map(_shorter, shape, other))
                table = tables.setdefault(compared, {})
                for sample, item in entries:
                    table.setdefault(_cut(sample, compared), []).append(item)
        return tables


def _shape(sample: str) -> _Shape:
    return tuple(part.index(SOME_TEXT) if SOME_TEXT in part else None for part in sample.split("/"))


def _shorter(*lengths: int | None) -> int | None:
    return min((length for length in lengths if length is not None), default=None)


def _cut(sample: str, shape: _Shape) -> str:
    return "/".join(part[:length] for part, length in zip(sample.split("/"), shape, strict=True))
