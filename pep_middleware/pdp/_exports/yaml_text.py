"""Parses YAML into JSON's values. It works on the parser's events, so no tag can build an object."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import yaml

from ...config.reading import MAX_DEPTH, TextError, make_object

MAX_ALIASED_SIZE = 16 * 1024 * 1024
_NODE_SIZE = 32  # What a value counts for, besides its text.

_BOOLEANS = {
    spelling: word in ("true", "yes", "on")
    for word in ("true", "yes", "on", "false", "no", "off")
    for spelling in (word, word.title(), word.upper())
}
_WORDS: dict[str, bool | None] = {**_BOOLEANS, **dict.fromkeys(("", "~", "null", "Null", "NULL"))}
# Any other number, and a date, stays as it is written: 007 may be a password, and 26.10 a version.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_STRING_TAGS = ("!", "tag:yaml.org,2002:str")
_TAGS = {
    None,
    *_STRING_TAGS,
    *(f"tag:yaml.org,2002:{name}" for name in ("int", "bool", "null", "seq", "map")),
}


def load_yaml(text: str, fill: Callable[[str], str]) -> Any:
    """Return the one document in `text`, or a list of several. `fill` is applied to each string."""
    events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    builder, documents = _Builder(events, fill), []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (document := builder.value(event, 0)) is not None:
                documents.append(document)
    except yaml.MarkedYAMLError as error:
        cause = _cause(error)
        line = error.problem_mark.line if error.problem_mark else 0
        if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
            cause += "; indent with spaces, not tabs"
        fault = f"{_place(error.problem_mark)}not valid YAML: {cause}"
    except yaml.YAMLError:
        fault = "not valid YAML: it holds a control character"
    else:
        if documents:
            return documents if len(documents) > 1 else documents[0]
        fault = "the file is empty"
    raise TextError(fault)


class _Builder:
    """Builds values from events. An alias shares its value, but counts at full size against the limit."""

    def __init__(self, events: Iterator[Any], fill: Callable[[str], str]) -> None:
        self._events, self._fill = events, fill
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = self._aliased_size = 0

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._aliased(event)
        if depth > MAX_DEPTH:
            raise RecursionError
        if event.tag not in _TAGS:
            raise _error(event, "a tag is not supported; put a value that starts with ! in quotes")
        before = self._size
        self._size += _NODE_SIZE
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self._until_end()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any) -> Any:
        text = self._fill(event.value)
        self._size += len(text)
        if text != event.value or event.tag in _STRING_TAGS or (event.style and not event.tag):
            return text
        return int(text) if _INTEGER.fullmatch(text) else _WORDS.get(text, text)

    def _mapping(self, depth: int) -> dict[str, Any]:
        pairs, merged = [], []
        for event in self._until_end():
            if not isinstance(event, yaml.ScalarEvent):
                raise _error(event, "a key must be a string")
            value = self.value(next(self._events), depth)
            if event.value == "<<" and not event.style:
                others = value if isinstance(value, list) else [value]
                if not all(isinstance(each, dict) for each in others):
                    raise _error(event, "only mappings can be merged")
                merged += others
            else:
                pairs.append((self._fill(event.value), value))
                self._size += len(pairs[-1][0])
        members = make_object(pairs)
        for other in merged:
            members.update({key: value for key, value in other.items() if key not in members})
        return members

    def _aliased(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _error(
                event, "this alias has no anchor before it; put a value that starts with * in quotes"
            )
        value, size = self._anchors[event.anchor]
        self._size += size
        self._aliased_size += size
        if self._aliased_size > MAX_ALIASED_SIZE:
            raise _error(event, f"its aliases add more than the limit of {MAX_ALIASED_SIZE >> 20} MiB")
        return value


def _cause(error: yaml.MarkedYAMLError) -> str:
    """Return the parser's words without the text that it found, which may be a secret."""
    cause = (error.problem or "").partition(", but ")[0]
    if "expected " not in cause:
        cause = re.sub(r""":? ?['"].*['"]""", "", cause)
    start, end = error.context_mark, error.problem_mark
    if start and end and start.line != end.line:
        cause += f" {error.context} that starts in line {start.line + 1}"
    return cause


def _error(event: Any, cause: str) -> TextError:
    return TextError(f"{_place(event.start_mark)}{cause}")


def _place(mark: Any) -> str:
    return f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
