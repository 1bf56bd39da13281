"""The ids in a path, as a route's converters understand them.

A route such as `/notes/<int:id>.json` gives its handler the same value for `/notes/07.json` as for
`/notes/7.json`. The enforcer does not know the app's routes. So every stretch of a path that a converter
accepts may be an id, and each way of respelling some of those stretches is a variant of the path.
"""

import math
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation
from itertools import islice, product
from typing import NamedTuple

from pydantic import TypeAdapter

from ..decision import Reason, Refused

MAX_VARIANTS = 256
_MAX_STRETCHES = 2048
_MAX_DIGITS = 255  # The longest URI that Keycloak stores.

_USUAL_UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_USUAL_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
# A multiple of 100 is left out, because it may be a date in seconds.
_USUAL_INTEGER = "[1-9][0-9]{0,18}+(?<!00)"

# Most paths: words, numbers such as `7` and `v2`, and UUIDs. This only spares them the search below.
_ORDINARY = rf"{_USUAL_UUID}|[A-Za-z-]{{0,12}}+{_USUAL_INTEGER}|[A-Za-z_.-]{{0,31}}+"
_ORDINARY_PIECE = re.compile(_ORDINARY)
is_ordinary = re.compile(f"(?:/(?:{_ORDINARY})(?![^/]))++").fullmatch
_SEPARATOR = re.compile("([/?&=])")

# These describe more than any converter accepts. The converters themselves have the last word.
_NUMBER = re.compile(r"[\s_]*+[+-]?[\d_]*+(?:-[\d_]*+)?\.?[\d_]*+(?:[eE]_*+[+-]?[\d_]*+)?[\s_]*+")
_NEAR_NUMBER = re.compile(r"[\d\s_+.eE-]+")
_NEAR_UUID = re.compile(r"[\d\s_+a-fA-FxXurni:{}-]{32,}")
_MIDNIGHT = re.compile(rf"{_USUAL_DATE}[Tt _]00:00(?::00(?:[.,][0-9]++)?)?(?:[Zz]|[+\u2212-][0-9:]{{4,5}})?")

# `uuid.UUID` drops the first alternative wherever it stands, and the rest must be 32 characters.
_UUID_PIECE = re.compile(r"(u(?:urn:)*u(?:urn:)*i(?:urn:)*d(?:urn:)*:|urn:|[{}-])|.", re.DOTALL)
_MORE_HEX = re.compile(r"[a-fA-F]{0,7}+\d|[a-fA-F]{8}")

# No route takes a UUID or a hash apart, and none reads only some parts of a date or a time as numbers.
_HASH = r"(?<![0-9A-Za-z])[A-Za-z]*+(?:[0-9][0-9eE]*+[A-Za-z]++){3,}[0-9][0-9A-Za-z]*+"
_DATE_OR_TIME = rf"(?<![\d_.])(?:{_USUAL_DATE}|[0-9]{{2}}(?::[0-9]{{2}}){{1,2}})(?![\d_eE])"
_WHOLE = re.compile(f"(?i:{_USUAL_UUID})|{_HASH}|(?P<parts>{_DATE_OR_TIME})")
_WHOLE_AND_USUAL = re.compile(f"[1-9][0-9]*|{_DATE_OR_TIME}")
_SPACES = re.compile(r"\s+")
_DIGITS = re.compile("[0-9]+")
_HAS_ID = re.compile(f"[0-9]|{_USUAL_UUID}", re.IGNORECASE)
_IN_AN_ID = re.compile(r"[\d\s_+.,a-fxurnitz:{}\u2212-]+")

_INTEGER, _DATE = TypeAdapter(int), TypeAdapter(date)


class Variant(NamedTuple):
    text: str
    ids: frozenset[str]
    """Those that were respelt, in their usual spelling."""

    @property
    def may_be_another_version(self) -> bool:
        """Whether only fractions were respelt. As versions, `3.10` and `3.1` differ."""
        return all("." in usual for usual in self.ids)


class _Respelling(NamedTuple):
    start: int
    end: int
    usual: str


class NamedIds:
    """Which ids some patterns could name, so that no others need be judged. It errs towards yes."""

    def __init__(self, patterns: Iterable[str] = ()) -> None:
        self._numbers: set[str] = set()
        self._surroundings: set[str] = set()
        self._has_wildcard = False
        for pattern in patterns:
            self.add(pattern)

    def add(self, pattern: str) -> None:
        for piece in filter(_HAS_ID.search, _SEPARATOR.split(pattern)):
            self._numbers.update(_DIGITS.findall(piece))
            self._surroundings.add(_surroundings(piece))
            self._has_wildcard = self._has_wildcard or "*" in piece or "{" in piece

    def may_name(self, piece: str) -> bool:
        """Whether a pattern could name some variant of this segment or query value."""
        return self._has_wildcard or _surroundings(piece) in self._surroundings

    def __bool__(self) -> bool:
        return bool(self._surroundings)

    def __contains__(self, usual: str) -> bool:
        return self._numbers.issuperset(_DIGITS.findall(usual))


def _surroundings(piece: str) -> str:
    """What no respelling changes."""
    return _IN_AN_ID.sub("", piece.casefold())


def variants(text: str, named: NamedIds | None = None, *, likely_only: bool = False) -> list[Variant]:
    """The other texts that converters may read a path or a URL as. With `named`, only its ids are respelt.

    `likely_only` leaves out floats and decimals that touch a word, or each `IMG_7.jpg` would have five
    variants. Raises `Refused` if there are too many to judge.
    """
    if (named is not None and not named) or is_ordinary(text):
        return []

    def matters(piece: str) -> bool:
        return not _ORDINARY_PIECE.fullmatch(piece) and (named is None or named.may_name(piece))

    searched = "".join(piece if matters(piece) else "#" * len(piece) for piece in _SEPARATOR.split(text))
    respellings = {
        each
        for each in _respellings(searched)
        if (named is None or each.usual in named) and not (likely_only and _is_unlikely(text, each))
    }
    # For each way of respelling the text so far: the result, and where in `text` it has got to.
    partial: dict[tuple[str, int], frozenset[str]] = {("", 0): frozenset()}
    for start, end, usual in sorted(respellings):
        for (done, position), ids in list(partial.items()):
            if position <= start:
                partial.setdefault((done + text[position:start] + usual, end), ids | {usual})
        if len(partial) > MAX_VARIANTS:
            raise _too_many()
    whole = {done + text[position:]: ids for (done, position), ids in partial.items()}
    return [Variant(*each) for each in whole.items() if each[0] != text]


def unusual_id(pattern: str) -> str | None:
    """The usual spelling of an id that the pattern spells in another way, and so does not guard."""
    with suppress(Refused):
        for segment in filter(_HAS_ID.search, pattern.split("/")):
            for text, ids in variants(f"/{segment}"):
                if text[1:] in ids and not _WHOLE_AND_USUAL.fullmatch(segment):
                    return text[1:]
    return None


def _is_unlikely(text: str, respelling: _Respelling) -> bool:
    start, end, _ = respelling
    follows_a_word = text[start] in "._" and text[start - 1].isalpha()
    return follows_a_word or (text[end - 1] in "._" and text[end : end + 1].isalpha())


def _too_many() -> Refused:
    return Refused(Reason.BAD_PATH, "The URL has too many numbers that can be read in more than one way.")


def _respellings(text: str) -> Iterator[_Respelling]:
    searched = list(text)
    for found in _WHOLE.finditer(text):
        searched[found.start() : found.end()] = "#" * len(found[0])
        if found["parts"] and (usual := _DIGITS.sub(lambda part: str(int(part[0])), found[0])) != found[0]:
            yield _Respelling(*found.span(), usual)
    for spans, convert in (
        (_number_spans(text, "".join(searched)), _as_number),
        (_uuid_spans(text), _as_uuid),
        ((found.span() for found in _MIDNIGHT.finditer(text)), _as_date),
    ):
        stretches = list(islice(spans, _MAX_STRETCHES + 1))
        if len(stretches) > _MAX_STRETCHES:
            raise _too_many()
        for start, end in stretches:
            written = text[start:end]
            if text[start - 1].isdecimal() or text[end : end + 1].isdecimal():
                continue
            yield from (_Respelling(start, end, usual) for usual in convert(written) if usual != written)


def _number_spans(text: str, searched: str) -> Iterator[tuple[int, int]]:
    """A number is taken to begin and end next to anything but a digit. `searched` has parts blanked out."""
    for run in _NEAR_NUMBER.finditer(searched):
        if not any(map(str.isdecimal, run[0])):
            continue
        for start in range(*run.span()):
            if start and text[start - 1].isdecimal():
                continue
            longest = _NUMBER.match(searched, start)
            assert longest is not None  # It matches the empty text too.
            ends = range(start + 1, longest.end() + 1)
            yield from ((start, end) for end in ends if not text[end : end + 1].isdecimal())


def _as_number(written: str) -> Iterator[str]:
    try:
        exact = Decimal(written)  # It takes all that `int` and `float` take.
    except InvalidOperation:
        with suppress(ValueError):
            yield str(_INTEGER.validate_python(written))  # pydantic reads `0-7` as -7.
        return
    rounded = float(exact)
    is_fraction = any(mark in written for mark in ".eE")
    for value in (exact, Decimal(repr(rounded))) if is_fraction else (exact,):
        if not value:
            yield "0"
        elif value.is_finite() and abs(value.adjusted()) < _MAX_DIGITS:
            digits = format(value, "f")
            yield digits.rstrip("0").rstrip(".") if "." in digits else digits
    if is_fraction and math.isfinite(rounded):
        yield repr(rounded)
    if rounded and rounded % 86_400 == 0:
        yield from _as_date(written)
        yield from _as_date(int(rounded))


def _as_date(written: str | int) -> Iterator[str]:
    with suppress(ValueError):
        yield _DATE.validate_python(written).isoformat()


def _uuid_spans(text: str) -> Iterator[tuple[int, int]]:
    """A UUID is taken to begin and end anywhere but inside a longer hexadecimal number."""
    backwards = text[::-1]
    for run in _NEAR_UUID.finditer(text):
        # `gaps[n]` holds the places, between the nth character that counts and the next, where it may be cut.
        gaps = [[run.start()]]
        for piece in _UUID_PIECE.finditer(text, *run.span()):
            if piece[1]:
                gaps[-1].append(piece.end())
            else:
                gaps.append([piece.end()])
        for starts, ends in zip(gaps, gaps[32:], strict=False):
            for start in starts:
                if _MORE_HEX.match(backwards, len(text) - start):
                    continue
                for end in (end for end in ends if not _MORE_HEX.match(text, end)):
                    # Django's forms strip white space first.
                    before, after = _spaces(backwards, len(text) - start), _spaces(text, end)
                    yield from product(range(start - before, start + 1), range(end, end + after + 1))


def _spaces(text: str, start: int) -> int:
    found = _SPACES.match(text, start)
    return found.end() - start if found else 0


def _as_uuid(written: str) -> Iterator[str]:
    for text in {written, written.strip()}:
        with suppress(ValueError):
            yield str(uuid.UUID(text))
