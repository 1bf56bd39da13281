"""Path patterns: their syntax, what they match, and which of two wins."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

Segment = tuple[str, ...]
"""The literal text around a segment's parameters: `v{n}.x` is `("v", ".x")`, and `docs` is `("docs",)`."""

_PARAMETER = re.compile(r"\{([^{}/]+)\}")
_ANY_TEXT = "\0"  # No request or pattern holds it, so only a parameter or wildcard matches it.
_WHOLLY_LITERAL = 1 << 30
_RANK_REASONS = {1: "it has more segments", 2: "it has more literal segments"}

SOME_TEXT = "\ue000"
"""Stands for any value of a parameter. A request may hold this character, but no config can."""


class Tail(IntEnum):
    """How a pattern ends, from the lowest precedence to the highest."""

    PREFIX = 0  # /docs/* and /docs*
    SUFFIX = 1  # /docs/*.html
    NONE = 2


def split(path: str) -> list[str]:
    """The segments of a path that starts with a slash. One trailing slash makes no difference."""
    parts = path.split("/")
    return parts[1:] if parts[-1] else parts[1:-1]


def match_segment(segment: Segment, text: str) -> list[str] | None:
    """The values of the segment's parameters, none of them empty. Linear, unlike a regular expression."""
    if len(segment) == 1:
        return [] if text == segment[0] else None
    first, *between, last = segment
    if not (text.startswith(first) and text.endswith(last)):
        return None
    start, end = len(first), len(text) - len(last)
    values = []
    for literal in between:
        found = text.find(literal, start + 1, end)
        if found < 0:
            return None
        values.append(text[start:found])
        start = found + len(literal)
    return [*values, text[start:end]] if start < end else None


@dataclass(frozen=True, slots=True)
class Pattern:
    """A path pattern in Keycloak's syntax, such as `/notes/{id}` or `/docs/*`."""

    text: str
    segments: tuple[Segment, ...]
    parameters: tuple[str, ...]
    tail: Tail
    affix: str
    """The `.html` of `/*.html`, or the `v` of `/api/v*`."""
    trailing_slash: bool
    rank: tuple[Any, ...]
    """Of two patterns that match a path, the higher rank applies. Only respellings of one pattern tie."""

    @classmethod
    def parse(cls, text: str) -> "Pattern":
        """Parse a pattern. Raise `ValueError` with a sentence for the user."""
        path = "/" + text if text.startswith("*") else text
        if not path.startswith("/"):
            raise ValueError("must start with a slash")
        if not path.isprintable() and re.search(r"[\x00-\x1f\x7f-\x9f]", path):
            raise ValueError("holds a control character")
        parts = split(path)
        if "." in parts or ".." in parts:
            raise ValueError("has a '.' or '..' segment, which no admitted request has")
        parts, tail, affix = _cut_wildcard(parts)
        pieces = [_PARAMETER.split(part) for part in parts]
        segments = tuple(tuple(piece[::2]) for piece in pieces)
        parameters = tuple(name for piece in pieces for name in piece[1::2])
        literal_text = affix + "".join(literal for segment in segments for literal in segment)
        if "*" in literal_text:
            raise ValueError("has a '*' in the middle; write '/a/*', '/a*', '/a/*.ext' or '/a/{name}/b'")
        if "{" in literal_text or "}" in literal_text:
            raise ValueError("has a brace that is not part of a '{name}' parameter before any wildcard")
        trailing_slash = tail is Tail.NONE and bool(parts) and path.endswith("/")
        return cls(text, segments, parameters, tail, affix, trailing_slash, _rank(segments, tail, affix))

    @classmethod
    def opaque(cls, text: str) -> "Pattern":
        """Make a placeholder for a pattern in another syntax. It has no parameters and matches no path."""
        return cls(text, ((_ANY_TEXT,),), (), Tail.NONE, "", False, (text,))

    @property
    def is_opaque(self) -> bool:
        return self.segments == ((_ANY_TEXT,),)

    @property
    def is_wildcard(self) -> bool:
        return self.tail is not Tail.NONE

    @property
    def is_exact(self) -> bool:
        return not self.parameters and self.tail is Tail.NONE

    @property
    def is_catch_all(self) -> bool:
        return self.tail is Tail.PREFIX and not self.segments and not self.affix

    def match(self, path: str) -> dict[str, str] | None:
        """The path's parameters, or None if it does not match."""
        parts = split(path)
        if len(parts) < len(self.segments) or not self.ends(parts[len(self.segments) :]):
            return None
        values: list[str] = []
        for segment, part in zip(self.segments, parts, strict=False):
            found = match_segment(segment, part)
            if found is None:
                return None
            values += found
        return dict(zip(self.parameters, values, strict=True))

    def ends(self, rest: Sequence[str]) -> bool:
        """Whether the tail matches the segments that are left over."""
        if self.tail is Tail.NONE:
            return not rest
        if not rest:
            return not self.affix
        return rest[0].startswith(self.affix) if self.tail is Tail.PREFIX else rest[-1].endswith(self.affix)

    def is_narrower_than(self, other: "Pattern") -> bool:
        """Whether `other` matches every path that this does, and more."""
        return self.rank != other.rank and all(other.match(path) is not None for path in self._extremes())

    def why_it_beats(self, other: "Pattern") -> str:
        """Say in words why this pattern takes precedence over `other`."""
        if self.rank == other.rank:
            return "it ends as the path does"
        if self.tail is not other.tail:
            return f"{self.kind} beats {other.kind}"
        ahead = next(index for index, part in enumerate(self.rank) if part != other.rank[index])
        return _RANK_REASONS.get(ahead, "its literal text is longer or comes earlier")

    @property
    def kind(self) -> str:
        if self.tail is Tail.NONE:
            return "a template" if self.parameters else "an exact path"
        return "a suffix" if self.tail is Tail.SUFFIX else "a prefix"

    def samples(self, depth: int) -> Iterator[str]:
        """Example paths that stand for all its matches, as far as `depth` segments can tell them apart."""
        stem = "".join("/" + SOME_TEXT.join(segment) for segment in self.segments)
        if self.tail is Tail.NONE:
            yield stem + ("/" if self.trailing_slash or not stem else "")
            return
        for more in range(max(depth - len(self.segments), 0) + 1):
            between = f"/{SOME_TEXT}" * more
            if self.tail is Tail.SUFFIX:
                yield f"{stem}{between}/{SOME_TEXT}{self.affix}"
            else:
                yield f"{stem}/{self.affix}{SOME_TEXT}{between}"
        if self.tail is Tail.PREFIX:
            yield f"{stem}/{self.affix}"

    def _extremes(self) -> Iterator[str]:
        # A pattern that matches these matches everything between them.
        stem = "".join("/" + _ANY_TEXT.join(segment) for segment in self.segments)
        if self.tail is Tail.NONE:
            yield stem + "/"
        elif self.tail is Tail.PREFIX:
            yield f"{stem}/{self.affix}"
            yield f"{stem}/{self.affix}{_ANY_TEXT}/{_ANY_TEXT}"
        else:
            yield f"{stem}/{self.affix}"
            yield f"{stem}/{_ANY_TEXT}/{_ANY_TEXT}{self.affix}"


def _cut_wildcard(parts: list[str]) -> tuple[list[str], Tail, str]:
    last = parts[-1] if parts else ""
    if last.endswith("}*"):
        return [*parts[:-1], last[:-1]], Tail.PREFIX, ""
    if last.endswith("*"):
        return parts[:-1], Tail.PREFIX, last[:-1]
    if last.startswith("*.") and len(last) > 2:
        return parts[:-1], Tail.SUFFIX, last[1:]
    return parts, Tail.NONE, ""


def _rank(segments: tuple[Segment, ...], tail: Tail, affix: str) -> tuple[Any, ...]:
    weights = [_WHOLLY_LITERAL if len(segment) == 1 else sum(map(len, segment)) for segment in segments]
    if tail is Tail.PREFIX and affix:
        weights.append(len(affix))
    parameter_counts = tuple(map(len, segments))
    literals = weights.count(_WHOLLY_LITERAL)
    return tail, len(weights), literals, tuple(weights), len(affix), parameter_counts, segments, affix
