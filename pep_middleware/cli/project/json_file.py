"""Writing JSON as a person would, and adding to a person's file without changing a byte of it."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...config.errors import ConfigError, Location, Problem, format_location
from ...config.reading import parse_json, read_bytes

_LINE_LENGTH = 90
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|//[^\r\n]*|/\*.*?\*/|[\[\]{},:]|[^\s\[\]{},:"/]+', re.DOTALL)
_NEWLINE = re.compile(r"\r\n|\r|\n")
_INDENT = re.compile(r"[\r\n]([ \t]*)[^\r\n]*\Z")


def compact(value: Any, indent: str = "", step: str = "  ") -> str:
    """JSON with each short value on one line."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + step
    if not value or not isinstance(value, dict | list) or len(indent + line) <= _LINE_LENGTH:
        return line
    if isinstance(value, list):
        labels, items, brackets = [""] * len(value), value, "[]"
    else:
        labels, items, brackets = [f"{json.dumps(key)}: " for key in value], list(value.values()), "{}"
    lines = (inner + label + compact(item, inner, step) for label, item in zip(labels, items, strict=True))
    return f"{brackets[0]}\n" + ",\n".join(lines) + f"\n{indent}{brackets[1]}"


@dataclass(slots=True)
class _Span:
    """Where a list or an object stands in the text."""

    location: Location
    is_object: bool
    start: int
    """Just after the opening bracket."""
    steps: list[str | int] = field(default_factory=list)
    last_start: int = 0
    """The start of the last item, or of its key."""
    last_end: int = 0
    """The end of the last item, or of the comma that follows it."""
    end: int = 0
    """As `last_end`, but after any comments."""
    awaits_item: bool = True


class JsonFile:
    """A JSON file in UTF-8 to which items can be added. Its comments, layout and line ends stay."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.original = read_bytes(path)
        self.value = parse_json(self.original, str(path))
        """The content, with what has been added."""
        self._added: dict[Location, dict[str | int, Any]] = {}

    def append(self, location: Location, item: Any) -> None:
        """Add an item to the list at `location`. If its object lacks that list, add the list too."""
        owner: Any = self.value
        for step in location[:-1]:
            owner = owner[step]
        key = location[-1]
        if isinstance(key, str) and key not in owner:
            owner[key] = self._added.setdefault(location[:-1], {})[key] = []
        if not isinstance(owner[key], list):
            raise ConfigError(Problem("must be a list, so that init can add to it", location, str(self.path)))
        self._added.setdefault(location, {})[len(owner[key])] = item
        owner[key].append(item)

    def content(self) -> bytes:
        # The file has been parsed, so a NUL is a part of a character in UTF-16 or UTF-32.
        if b"\0" in self.original:
            raise ConfigError(Problem("cannot be edited; save the file as UTF-8", (), str(self.path)))
        text = self.original.decode()
        # What was added to an added value has no span, and is written as part of that value.
        spans = [span for span in _spans(text) if span.location in self._added]
        edits = [edit for span in spans for edit in self._edits(text, span)]
        pieces: list[str] = []
        done = 0
        for position, added in sorted(edits, key=lambda edit: edit[0]):
            pieces += text[done:position], added
            done = position
        content = "".join((*pieces, text[done:])).encode()
        if json.dumps(parse_json(content, str(self.path))) != json.dumps(self.value):
            places = ", ".join(map(format_location, self._added))
            raise ConfigError(
                Problem(f"cannot be edited safely; add to {places} by hand", (), str(self.path))
            )
        return content

    def _edits(self, text: str, span: _Span) -> list[tuple[int, str]]:
        """The texts to insert for one list or object, each with its position."""
        added = self._added[span.location]
        labels = {step: f"{json.dumps(step)}: " if span.is_object else "" for step in added}
        has_trailing_comma = bool(span.steps) and span.awaits_item
        comma = "," if span.steps and not has_trailing_comma else ""
        indent = _INDENT.search(text, span.start, span.last_start) if span.steps else None
        if indent is None:
            items = (labels[step] + json.dumps(added[step], ensure_ascii=False) for step in added)
            return [(span.last_end, comma + " " * bool(span.steps) + ", ".join(items))]
        first_indent = re.search(r'[\r\n]([ \t]+)"', text)
        first_newline = next(_NEWLINE.finditer(text))[0]
        lines = (
            f"\n{indent[1]}{labels[step]}"
            + compact(added[step], indent[1], first_indent[1] if first_indent else "  ")
            for step in added
        )
        block = ",".join(lines) + "," * has_trailing_comma
        return [
            (span.last_end, comma),
            (span.end, block.replace("\n", first_newline)),
        ]


def _spans(text: str) -> list[_Span]:
    """Every list and object of a text that is known to parse."""
    spans: list[_Span] = []
    unclosed: list[_Span] = []
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in ("]", "}"):
            spans.append(unclosed.pop())
        if span := unclosed[-1] if unclosed else None:
            span.end = match.end()
            if token.startswith("/"):
                continue
            span.last_end = match.end()
            if token == ",":
                span.awaits_item = True
            elif span.awaits_item:
                span.steps.append(json.loads(token) if span.is_object else len(span.steps))
                span.last_start, span.awaits_item = match.start(), False
        if token in ("[", "{"):
            location = (*span.location, span.steps[-1]) if span else ()
            unclosed.append(_Span(location, token == "{", match.end(), last_end=match.end()))
    return spans
