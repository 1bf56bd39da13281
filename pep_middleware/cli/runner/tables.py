"""The rows of a CSV or JSON file, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ...config.errors import ConfigError, Problem, nearest
from ...config.reading import TextError, decode, read_bytes, read_json

Row = tuple[str, dict[str, Any]]
"""A row's place in the file, and its values by column."""

REQUIRED = ("user", "method", "path", "expect")
OPTIONAL = ("headers", "body", "client", "password", "roles", "groups", "name")

_COLUMNS = {name: name for name in (*REQUIRED, *OPTIONAL)} | {
    **dict.fromkeys(("username", "who", "caller"), "user"),
    **dict.fromkeys(("verb", "httpmethod"), "method"),
    **dict.fromkeys(("url", "uri"), "path"),
    **dict.fromkeys(("expected", "expectedoutcome", "expectedresult", "expectedstatus"), "expect"),
    **dict.fromkeys(("outcome", "result", "status"), "expect"),
    **dict.fromkeys(("title", "case"), "name"),
    "header": "headers",
    "role": "roles",
    "group": "groups",
}
# Not searched for typos: a column of the user's own, such as "task", is too like one of these.
_QUESTION_COLUMNS = {"ask": "ask", "claims": "claims", "claim": "claims"}
_RESOURCE_AND_SCOPE = re.compile(r"\S#[A-Za-z]")
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 20
_TYPO_SIMILARITY = 0.8


class Table:
    """The rows of a file. Raises `ConfigError` if the file as a whole cannot be read."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        data = read_bytes(file)
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise self._error("is a workbook; save the sheet as CSV")
        try:
            text = decode(data)
        except TextError as error:
            raise self._error(str(error)) from None
        is_json = file.lower().endswith((".json", ".jsonc")) or text.lstrip().startswith(("[", "{"))
        self.rows = list(self._json_rows() if is_json else self._csv_rows(text)) if text.strip() else []

    def fault(self, place: str, message: str) -> None:
        self.problems.append(Problem(message, source=f"{self.file}: {place}"))

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _error(self, message: str) -> ConfigError:
        return ConfigError(Problem(message, source=self.file))

    def _json_rows(self) -> Iterator[Row]:
        document = read_json(self.file)
        cases = document.get("cases") if isinstance(document, dict) else document
        if not isinstance(cases, list):
            raise self._error("must hold a list of cases, or an object with that list under 'cases'")
        for number, case in enumerate(cases, 1):
            place = f"case {number}"
            if not isinstance(case, dict):
                self.fault(place, f"must be an object with {', '.join(REQUIRED)}")
            elif columns := self._columns(place, list(case)):
                yield self._row(place, columns, case.values())

    def _csv_rows(self, text: str) -> Iterator[Row]:
        records = max((self._from_heading(text, each) for each in _DELIMITERS), key=_known_in_heading)
        if not records:
            raise self._error(f"has no heading; its first row must name the columns: {','.join(REQUIRED)}")
        (place, heading), *body = records
        columns = self._columns(place, heading)
        for place, cells in body if columns else ():
            is_decoration = not "".join(cells).strip("-=: ") or cells[0].startswith("#")
            if is_decoration or cells == heading:
                continue
            if any(cells[len(columns) :]):
                self.fault(place, "has more cells than the heading; put a value with a separator in quotes")
            else:
                yield self._row(place, columns, cells)

    def _row(self, place: str, columns: list[str], cells: Iterable[Any]) -> Row:
        """A row is a request or a question. Beside a path, `ask` and `claims` are the user's own columns."""
        row = {name: cell for name, cell in zip(columns, cells, strict=False) if name}
        if row.get("path") and _RESOURCE_AND_SCOPE.search(str(row.get("ask"))):
            fix = "give the question a row with no method and path, or rename the column if it is your own"
            self.fault(place, f"has both a path and a question under 'ask'; {fix}")
        for column in ("ask", "claims"):
            if not row.get("path") and columns.count(column) > 1:
                self.fault(place, f"several columns stand for {column!r}; keep one")
            elif row.get("path") and row.pop(column, None):
                self._note(f"the column {column!r} is ignored in a row with a path")
        return place, row

    def _from_heading(self, text: str, delimiter: str) -> list[tuple[str, list[str]]]:
        """The records from the first that looks like a heading. A title or `sep=;` may stand above it."""
        reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=delimiter, skipinitialspace=True)
        records: list[tuple[str, list[str]]] = []
        line = 1
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if records or len({_column(cell) for cell in cells} & {*REQUIRED}) > 1:
                    records.append((f"line {line}", cells))
                elif line > _TITLE_ROWS:
                    break
                line = reader.line_num + 1
        except csv.Error as error:
            if records:
                raise self._error(f"line {line}: not valid CSV: {error}") from None
        if records and records[-1][1]:  # The empty line that was added above went into a cell.
            raise self._error(f"{records[-1][0]}: not valid CSV: a quote is never closed")
        return records

    def _columns(self, place: str, names: list[str]) -> list[str]:
        """Each name's meaning, or "" for a column of the user's own. Empty if the names will not do."""
        columns, before = [_column(name) for name in names], len(self.problems)
        required = ("user", "expect") if "ask" in columns else REQUIRED
        for name, column in zip(names, columns, strict=True):
            if not column and (meant := nearest(name, _COLUMNS, _TYPO_SIMILARITY)):
                self.fault(place, f"unknown column {name!r}; the nearest is {meant!r}")
            elif not column and name:
                self._note(f"the column {name!r} is ignored")
        for column in (*REQUIRED, *OPTIONAL):
            same = [repr(name) for name, meaning in zip(names, columns, strict=True) if meaning == column]
            if len(same) > 1:
                self.fault(place, f"{' and '.join(same)} both stand for {column!r}; keep one")
            elif not same and column in required:
                self.fault(place, f"has no {column!r}")
        return columns if len(self.problems) == before else []


def _column(name: str) -> str:
    letters = re.sub("[^a-z]", "", name.lower())
    return _COLUMNS.get(letters) or _QUESTION_COLUMNS.get(letters, "")


def _known_in_heading(records: list[tuple[str, list[str]]]) -> int:
    return sum(bool(_column(name)) for name in records[0][1]) if records else 0
