"""ForgeRock AM's two wildcards, matched in one pass over the text."""

import re
from collections.abc import Callable

ANY, ONE_LEVEL = "*", "-*-"

_WILDCARD = re.compile(r"(-\*-|\*)")


class Glob:
    """A pattern in which `*` matches any characters but those in `stops`, and `-*-` stops at a slash too.

    Matching is bit-parallel (shift-and): each bit of the state says whether that much of the pattern matches
    the text so far, so nothing is retried.
    """

    __slots__ = ("_any", "_final", "_masks", "_one_level", "_stops", "_tail", "literals", "wildcards")

    def __init__(
        self, text: str, normalize: Callable[[str], str] = str, *, stops: str = "?", needs_last: bool = False
    ) -> None:
        """`normalize` changes the literal parts. With `needs_last`, a final wildcard needs a character."""
        parts = _WILDCARD.split(text)
        self.literals = tuple(map(normalize, parts[::2]))
        self.wildcards = tuple(parts[1::2])
        self._stops = stops
        self._masks: dict[str, int] = {}
        self._any = self._one_level = self._tail = 0
        bit = 1
        for number, (wildcard, literal) in enumerate(zip(self.wildcards, self.literals[1:], strict=True), 1):
            if needs_last and not literal and number == len(self.wildcards):
                self._tail = bit = bit << 1
            if wildcard == ANY:
                self._any |= bit
            else:
                self._one_level |= bit
            for character in literal:
                bit <<= 1
                self._masks[character] = self._masks.get(character, 0) | bit
        self._final = bit

    @property
    def rank(self) -> tuple[bool, int, int, bool]:
        """A sort key for specificity: no wildcard, then a longer start, then more text, then only `-*-`."""
        lengths = [len(literal) for literal in self.literals]
        return not self.wildcards, lengths[0], sum(lengths), ANY not in self.wildcards

    def matches(self, text: str) -> bool:
        if not text.startswith(self.literals[0]):
            return False
        state, masks, tail, stops = 1, self._masks, self._tail, self._stops
        at_slash, elsewhere = self._any, self._any | self._one_level
        for character in text[len(self.literals[0]) :]:
            loops = 0 if character in stops else at_slash if character == "/" else elsewhere
            state = (state << 1) & (masks.get(character, 0) | tail & loops) | state & loops
            if not state:
                return False
        return bool(state & self._final)
