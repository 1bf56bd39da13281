"""Which rules apply to a request when paths are AM patterns.

AM compares URLs as they are spelt, but a handler serves many spellings alike. So patterns are matched
against decoded text, and a rule that another spelling of the request would pick must allow it too.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any
from urllib.parse import unquote, unquote_plus

from ...config.rules import Rule
from ...config.syntax.am_patterns import DEFAULT_PORTS, in_order, split_pattern
from ...config.syntax.globs import ANY, ONE_LEVEL, Glob
from ..decision import Reason, Refused
from ..request.parsing import parse_host, parse_pairs
from ..request.recorded import RecordedRequest
from .ids import NamedIds, variants
from .normalization import MAX_PATH_LENGTH, path_variants

# A decoded value may hold the separators. These stand for them, so that it cannot pose as another pair.
_AMPERSAND, _EQUALS, _STAR = "\ud800", "\ud801", "\ud802"
_QUERY = "\0"
_NO_RANK = (False, -1, -1, False)


@dataclass(frozen=True, slots=True)
class _Place:
    """What is compared, other than the path."""

    scheme: str
    host: str
    port: str
    mount_point: str
    pairs: tuple[str, ...]


class _Entry:
    """A rule's pattern, for one way of treating letter case."""

    def __init__(self, rule: Rule, fold: Callable[[str], str]) -> None:
        self.rule = rule
        url = split_pattern(rule.pattern.text)
        self.path = Glob(url.path, lambda text: fold(unquote(text)), stops="")
        self.authority = None if url.scheme is None else (Glob(url.host), Glob(url.port), Glob(url.scheme))
        self.query: Glob | None = None
        self.pieces: list[Glob] = []
        self.takes_other_parameters = any(piece in (ANY, ONE_LEVEL) for piece in url.query or ())
        if url.query is not None:
            # Wildcards stay as they are, and `%2A` stays a literal star until they have been found.
            pieces = [fold(_pattern_pair(piece)) for piece in url.query]
            self.query = Glob(in_order(pieces), _literal_stars, stops="", needs_last=True)
            self.pieces = [
                Glob(piece, _literal_stars, stops="") for piece in pieces if piece not in (ANY, ONE_LEVEL)
            ]

    def path_rank(self, place: _Place) -> tuple[Any, ...]:
        is_exact, start, length, is_one_level = self.path.rank
        unwritten = 0 if self.authority else len(place.mount_point)
        return is_exact, start + unwritten, length + unwritten, is_one_level

    def site_rank(self, place: _Place) -> tuple[Any, ...]:
        return self.path_rank(place), self.authority[0].rank if self.authority else _NO_RANK

    def rank(self, place: _Place) -> tuple[Any, ...]:
        port_and_scheme = tuple(glob.rank for glob in self.authority[1:]) if self.authority else ()
        return self.site_rank(place), port_and_scheme, self.query.rank if self.query else _NO_RANK

    def ends_in_empty_wildcard(self, path: str) -> bool:
        """`/users/*` fits `/users/`, but whoever wrote it did not mean the handler of `/users`."""
        return path.endswith("/") and bool(self.path.wildcards) and not self.path.literals[-1]

    def fits(self, place: _Place, pairs: Sequence[str]) -> bool:
        if self.authority and not all(
            map(Glob.matches, self.authority, (place.host, place.port, place.scheme))
        ):
            return False
        return self.fits_query(pairs)

    def fits_query(self, pairs: Sequence[str]) -> bool:
        return not pairs if self.query is None else bool(pairs) and self.query.matches(in_order(list(pairs)))

    def is_among(self, pairs: Iterable[str]) -> bool:
        """Whether the parameters that it names are there, whatever others are."""
        pairs = list(pairs)
        return bool(self.pieces) and all(any(map(piece.matches, pairs)) for piece in self.pieces)

    def names(self, pair: str) -> bool:
        return any(piece.matches(pair) for piece in self.pieces)

    def fits_every_pair(self, pairs: Sequence[str]) -> bool:
        """Whether the pattern accounts for each parameter, so that `page=*` does not swallow `&zap=1`.

        A lone wildcard takes other parameters, but no further value of a named one: a handler may read any.
        """
        named = set(filter(self.names, pairs))
        others = [pair for pair in pairs if pair not in named]
        if others and not self.takes_other_parameters:
            return False
        return set(map(_name, named)).isdisjoint(map(_name, others))

    def narrows(self, other: "_Entry", pairs: Sequence[str]) -> bool:
        """Whether it spells out the very parameters that the other rule is about."""
        is_spelt_out = other.is_among(ANY.join(piece.literals) for piece in self.pieces)
        return is_spelt_out and all(map(self.names, filter(other.names, pairs)))

    def leaves_open(self, other: "_Entry") -> bool:
        """Whether it has a wildcard for a port or scheme that the other rule is more specific about."""
        if not (self.authority and other.authority):
            return False
        parts = zip(self.authority[1:], other.authority[1:], strict=True)
        return any(own.wildcards and theirs.rank > own.rank for own, theirs in parts)


class _Table:
    def __init__(self, rules: Iterable[Rule], fold: Callable[[str], str]) -> None:
        self._fold = fold
        # By whether the pattern is a whole URL and the length of its literal start, then by that start.
        self._by_start: dict[tuple[bool, int], dict[str, list[_Entry]]] = {}
        self._entries = {rule.pattern.text: _Entry(rule, fold) for rule in rules}
        for entry in self._entries.values():
            start = entry.path.literals[0]
            same_length = self._by_start.setdefault((entry.authority is not None, len(start)), {})
            same_length.setdefault(start, []).append(entry)

    def rules(self, path: str, place: _Place) -> Iterator[tuple[Rule, bool]]:
        """Each rule that must allow, and whether it is AM's own choice for the request as it stands."""
        twin = path[:-1] if path.endswith("/") else path + "/"
        own, twins = self._on(path, place), self._on(twin, place) if twin else []
        whole = [self._fold(pair) for pair in place.pairs]
        for pairs in [whole, []] if whole else [[]]:
            best, others = _choose(own, place, pairs)
            yield from ((entry.rule, len(pairs) == len(whole)) for entry in best)
            is_bare_slash = bool(best) and best[0].ends_in_empty_wildcard(path) and best[0] not in twins
            for group in _choose(twins, place, pairs):  # Routers can be set to ignore a trailing slash.
                others += [
                    each
                    for each in group
                    if not best or is_bare_slash or each.path_rank(place) > best[0].path_rank(place)
                ]
            yield from ((entry.rule, False) for entry in others)

    def broader(self, rule: Rule, path: str, place: _Place) -> list[Rule]:
        """The rules of a lower rank that fit, with the query or without it. The most specific is first."""
        pairs = [self._fold(pair) for pair in place.pairs]
        own_rank = self._entries[rule.pattern.text].rank(place)
        fitting = [
            entry
            for entry in self._on(path, place)
            if entry.rank(place) < own_rank and (entry.fits(place, pairs) or entry.fits(place, []))
        ]
        return [entry.rule for entry in sorted(fitting, key=lambda entry: entry.rank(place), reverse=True)]

    def leaves_twin(self, path: str, place: _Place) -> bool:
        """Whether only the trailing slash brings the path under its rules."""
        own = self._on(path, place)
        return any(each.ends_in_empty_wildcard(path) for each in own) and not self._on(path[:-1], place)

    def _on(self, path: str, place: _Place) -> list[_Entry]:
        texts = {False: self._fold(path), True: self._fold(place.mount_point + path)}
        return [
            entry
            for (is_url, length), by_start in self._by_start.items()
            for entry in by_start.get(texts[is_url][:length], ())
            if entry.path.matches(texts[is_url])
            and (not entry.authority or entry.authority[0].matches(place.host))
        ]


def _choose(entries: list[_Entry], place: _Place, pairs: list[str]) -> tuple[list[_Entry], list[_Entry]]:
    """Those of the highest rank, and those that a caller could dodge without changing the handler."""
    fitting = [entry for entry in entries if entry.fits(place, pairs) and entry.fits_every_pair(pairs)]
    top = max(fitting, key=lambda entry: entry.rank(place), default=None)
    best = [entry for entry in fitting if top and entry.rank(place) == top.rank(place)]

    def is_dodged(entry: _Entry) -> bool:
        if top is None or entry.site_rank(place) > top.site_rank(place):
            # By adding a parameter, by naming another port, or by the scheme that a proxy hides.
            return entry.is_among(pairs) or entry.fits_query(pairs)
        is_peer = entry.site_rank(place) == top.site_rank(place)
        if is_peer and entry.fits_query(pairs):
            if entry.fits(place, pairs):
                if entry.rank(place) > top.rank(place):  # By repeating a parameter.
                    return True
            elif top.leaves_open(entry):
                return True
        # A more specific path that takes any query would win without the added parameter too.
        return entry.is_among(pairs) and (is_peer or bool(top.pieces)) and not top.narrows(entry, pairs)

    return best, [entry for entry in entries if entry not in best and is_dodged(entry)]


class AmRules:
    def __init__(self, rules: Sequence[Rule], case_sensitive: bool) -> None:
        self._has_hosts = any(not rule.pattern.text.startswith("/") for rule in rules)
        self._named_ids = NamedIds(unquote(rule.pattern.text) for rule in rules)
        # Routers tell `/a` from `/A`, so the rule that fits the exact spelling must always allow.
        exact = _Table(rules, str)
        self._tables = [exact] if case_sensitive else [_Table(rules, str.casefold), exact]

    def applying(
        self, request: RecordedRequest, written: str
    ) -> tuple[list[tuple[str, Rule | None]], list[str]]:
        """Each rule with the path that it applies to. None comes first if AM would find no rule.

        The second list has the paths that the app may route and no rule fits as they are spelt. A resource
        of the server may guard those.
        """
        spellings, place = path_variants(written), self._place(request)
        merged = re.sub("//+", "/", written)
        chosen: dict[str, tuple[str, Rule]] = {}
        also: dict[str, tuple[str, Rule]] = {}
        fits_as_spelt = False
        for table in self._tables:
            for path in spellings:
                for rule, is_choice in table.rules(path, place):
                    is_primary = is_choice and path == merged and table is self._tables[0]
                    fits_as_spelt |= is_choice and path == merged and table is self._tables[-1]
                    (chosen if is_primary else also)[rule.pattern.text] = path, rule
        for path, rule in self._naming_an_id(spellings, place):
            also.setdefault(rule.pattern.text, (path, rule))
        unruled = [] if chosen else [(path, None) for path in spellings]
        texts = [*sorted(chosen), *sorted(also.keys() - chosen.keys())]
        left = list(spellings) if chosen and not fits_as_spelt else []
        left += [path[:-1] for path in spellings if path != "/" and self._tables[0].leaves_twin(path, place)]
        return [*unruled, *map((also | chosen).__getitem__, texts)], left

    def with_broader(self, request: RecordedRequest, path: str, rule: Rule) -> list[Rule]:
        """The rule, and then the less specific ones that fit the request too."""
        return [rule, *self._tables[0].broader(rule, path, self._place(request))]

    def _naming_an_id(self, spellings: Sequence[str], place: _Place) -> Iterator[tuple[str, Rule]]:
        """`/notes/07` and `?note=07` may be note 7, so whatever names note 7 must allow them too."""
        for written, table in product(spellings, self._tables):
            # A decoded path may hold a `?`, but no control character.
            for text, ids in variants(f"{written}?{_QUERY}&{'&'.join(place.pairs)}", self._named_ids):
                path, _, query = text.partition(f"?{_QUERY}&")
                for rule, _ in table.rules(path, replace(place, pairs=tuple(filter(None, query.split("&"))))):
                    named = NamedIds([unquote(rule.pattern.text)])
                    if named and any(usual in named for usual in ids):
                        yield path, rule

    def _place(self, request: RecordedRequest) -> _Place:
        query = request.query_string()
        if len(query) > MAX_PATH_LENGTH:
            raise Refused(Reason.PATH_TOO_LONG, f"The query is longer than {MAX_PATH_LENGTH} characters.")
        try:
            query.decode()
        except UnicodeDecodeError:
            # Starlette and Django would read it as Latin-1, and so see a value that no rule was asked about.
            raise Refused(Reason.BAD_REQUEST, "The query holds raw bytes that are not UTF-8.") from None
        host, scheme = parse_host(request.header("host")), "https" if request.is_secure() else "http"
        if self._has_hosts and not host:
            raise Refused(Reason.BAD_REQUEST, "The Host header is missing or malformed.")
        port = (request.header("host") or "").rpartition("]")[2].partition(":")[2].lstrip("0")
        pairs = tuple(_pair(name, value) for name, value in parse_pairs(query))
        return _Place(scheme, host, port or DEFAULT_PORTS[scheme], request.mount_point(), pairs)


def _name(pair: str) -> str:
    return pair.partition("=")[0]


def _pair(name: str, value: str) -> str:
    return f"{name.replace('=', _EQUALS)}={value}".replace("&", _AMPERSAND)


def _pattern_pair(piece: str) -> str:
    name, equals, value = re.sub("%2[Aa]", _STAR, piece).partition("=")
    pair = _pair(unquote_plus(name), unquote_plus(value))
    return pair.removesuffix("=") if not equals and name.endswith((ANY, ONE_LEVEL)) else pair


def _literal_stars(text: str) -> str:
    return text.replace(_STAR, "*")
