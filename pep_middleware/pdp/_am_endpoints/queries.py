"""`_queryFilter`, `_sortKeys` and paging."""

import json
import re
from collections.abc import Callable, Collection, Mapping
from operator import itemgetter
from typing import Any

from .._endpoints.messages import Call, Parameters
from .._errors import Refusal

_Row = dict[str, Any]
# Whether a row has this value in the field.
Field = Callable[[_Row, str], bool]
_Filter = Callable[[_Row], bool]

MAX_DEPTH = 50
_TOKEN = re.compile(r"""[()]|"(?:[^"\\]|\\.)*+"?|'[^']*+'?|[^\s()"']+""", re.DOTALL)


def member(name: str) -> Field:
    return lambda row, value: bool(row[name] == value)


def answer_query(
    call: Call, rows: list[_Row], fields: Mapping[str, Field], sortable: Collection[str]
) -> _Row:
    """Filter, sort and page the rows. Members whose names start with a dot are only for the filter."""
    # AM's manual sends the parameters of a GET as a form.
    query = Parameters(b"")
    query.lists = call.form.lists | call.query.lists
    if "_queryFilter" not in query:
        raise Refusal(400, "A query needs _queryFilter; true matches everything.")
    found = list(filter(_Parser(query.text("_queryFilter"), fields).whole(), rows))
    # A `+` that was not encoded arrives as a space.
    for key in reversed([key.strip() for key in query.text("_sortKeys").split(",") if key.strip()]):
        name = key.removeprefix("-" if key[0] == "-" else "+").removeprefix("/")
        if name not in sortable:
            raise Refusal(400, f"'/{name}' not sortable; use {' or '.join(sortable)}")
        found.sort(key=itemgetter(name), reverse=key[0] == "-")
    rest = found[_count(query, "_pagedResultsOffset") :]
    page = rest[: _count(query, "_pageSize") or None]
    return {
        "result": [{key: value for key, value in row.items() if key[0] != "."} for row in page],
        "resultCount": len(page),
        "pagedResultsCookie": None,
        "remainingPagedResults": len(rest) - len(page),
    }


def _count(query: Parameters, name: str) -> int:
    refusal = Refusal(400, f"{name} must be a whole number, 0 or more.")
    number = query.number(name, refusal) or 0
    if number < 0:
        raise refusal
    return number


class _Parser:
    """Parses a `_queryFilter`: `true`, `false`, `field eq "value"`, `AND` and parentheses.

    AM answers a bad filter with 500.
    """

    def __init__(self, text: str, fields: Mapping[str, Field]) -> None:
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]
        self._fields = fields

    def whole(self) -> _Filter:
        parsed = self._conjunction(0)
        if self._tokens:
            raise _expected("AND or the end", self._next())
        return parsed

    def _next(self) -> str:
        return self._tokens.pop() if self._tokens else ""

    def _conjunction(self, depth: int) -> _Filter:
        if depth > MAX_DEPTH:
            raise Refusal(500, f"Invalid _queryFilter: it is nested more than {MAX_DEPTH} levels deep")
        terms = [self._term(depth)]
        while self._tokens and self._tokens[-1].lower() == "and":
            self._next()
            terms.append(self._term(depth))
        return lambda row: all(term(row) for term in terms)

    def _term(self, depth: int) -> _Filter:
        token = self._next()
        if token == "(":
            inner = self._conjunction(depth + 1)
            if (closing := self._next()) != ")":
                raise _expected("AND or )", closing)
            return inner
        if token.lower() in ("true", "false"):
            return lambda _: token.lower() == "true"
        if token[:1] in ("", ")", '"', "'"):
            raise _expected("a field, true or false", token)
        name = token.removeprefix("/")
        if name not in self._fields:
            raise Refusal(500, f"'/{name}' not queryable")
        if (operator := self._next()).lower() != "eq":
            raise _expected("the operator eq", operator)
        field, value = self._fields[name], self._value()
        return lambda row: field(row, value)

    def _value(self) -> str:
        token = self._next()
        if len(token) > 1 and token[0] == token[-1] == "'":
            return token[1:-1]
        try:
            return str(json.loads(token if token.startswith('"') else ""))
        except ValueError:
            raise _expected("a value in quotes", token) from None


def _expected(what: str, found: str) -> Refusal:
    return Refusal(500, f"Invalid _queryFilter: expected {what}, found {repr(found) if found else 'the end'}")
