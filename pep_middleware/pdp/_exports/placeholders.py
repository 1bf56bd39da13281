"""Fills `${NAME}` and `${NAME:default}` from the environment, as Keycloak's `--import-realm` does."""

import os
import re
from collections.abc import Iterator

from ...config.reading import TextError
from ...engine.document import Node

_MAX_NESTING = 16
_MAX_FILLED_CHARACTERS = 16 * 1024 * 1024
_SHORTEST_MASKED_PART = 4
_TOO_DEEP = f"a placeholder refers to itself, or nests deeper than {_MAX_NESTING} levels"

_TOKEN = re.compile(r"\$\$|\$\{|[{}\n]")
_NAME = re.compile(r"[\w.,-]+")
# Keycloak's own, such as ${role_user}, are in lower case. The last form is keycloak-config-cli's.
_UNFILLED = re.compile(r"\$\{(?:env\.\w+|[A-Z][A-Z0-9_]*)\}|\$\((?:env:)?[A-Z][A-Z0-9_]*(?=[:)])")
_QUOTED = re.compile(r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\"")


class Placeholders:
    """Fills the placeholders of one file, and keeps their values out of messages."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # Of the variables that were used, by their value in lower case.
        self._room = _MAX_FILLED_CHARACTERS
        self.has_unfilled = False

    @property
    def were_filled(self) -> bool:
        return bool(self._names)

    def fill(self, text: str) -> str:
        """Return the text with its placeholders filled. One with no variable and no default stays."""
        if "$" not in text:
            return text
        filled = self._fill(text, 0)
        self.has_unfilled |= _UNFILLED.search(filled) is not None
        return filled

    def mask(self, message: str) -> str:
        """Put the variable's name in place of each quoted name that shares a variable's value."""
        return _QUOTED.sub(self._masked, message) if self._names else message

    def _masked(self, quoted: re.Match[str]) -> str:
        text = quoted[0][1:-1].lower()
        for value, name in self._names.items():
            short, long = sorted((text, repr(value)[1:-1]), key=len)
            if short == long or (len(short) >= _SHORTEST_MASKED_PART and short in long):
                return f"'${{{name}}}'"
        return quoted[0]

    def _fill(self, text: str, depth: int) -> str:
        if depth > _MAX_NESTING:
            raise TextError(_TOO_DEEP)
        pieces, done = [], 0
        for start, end in _spans(text):
            key = self._fill(text[start + 2 : end - 1], depth + 1)
            value = self._value(key, depth)
            pieces += [text[done:start], f"${{{key}}}" if value is None else value]
            done = end
        return "".join((*pieces, text[done:]))

    def _value(self, key: str, depth: int) -> str | None:
        if key in ("/", ":"):  # Java's file and path separators.
            return key
        names, colon, default = key.partition(":")
        if not _NAME.fullmatch(names):
            return None
        for name in names.split(",", 1):
            if (value := os.environ.get(name)) is not None:
                self._room -= len(value)
                if self._room < 0:
                    limit = _MAX_FILLED_CHARACTERS >> 20
                    raise TextError(f"its placeholders add more than the limit of {limit} MiB")
                value = self._fill(value, depth + 1)
                if value.strip():
                    self._names[value.strip().lower()] = name
                return value
        return default if colon else None


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield where each outermost placeholder starts and ends. One that its line does not close is text."""
    position = 0
    while (start := text.find("$", position)) >= 0:
        position, depth = start + 2, 0
        for token in _TOKEN.finditer(text, start) if text.startswith("${", start) else ():
            position = token.end()
            depth += {"${": 1, "{": 1, "}": -1}.get(token[0], 0)
            if depth > _MAX_NESTING:
                raise TextError(_TOO_DEEP)
            if depth == 0:
                yield start, position
            if depth == 0 or token[0] == "\n":
                break


def warn_of_unfilled(node: Node) -> None:
    """Warn of each value that still holds what looks like a variable, since a secret then fails silently."""
    if isinstance(node.value, dict):
        for key, member in node.entries():
            if key not in ("identityProviderMappers", "components"):  # Their templates look alike.
                warn_of_unfilled(member)
    elif isinstance(node.value, list):
        for item in node.items():
            warn_of_unfilled(item)
    elif isinstance(node.value, str) and (found := _UNFILLED.search(node.value)):
        name = re.findall(r"\w+", found[0])[-1]
        if found[0] == f"${{{name}}}":
            message = f"the variable {name} is not set, so the placeholder stays; set it, or give a default"
        else:
            message = f"Keycloak does not fill a placeholder of this form; write ${{{name}}}"
        node.warn(message, is_advice=True)
