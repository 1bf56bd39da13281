"""Fills Keycloak's `${NAME:default}` and keycloak-config-cli's `$(env:NAME:-default)`."""

import os
import re
from collections.abc import Iterator

from ...config.reading import TextError
from ...engine.document import Node

_MAX_NESTING = 16
_MAX_FILLED_CHARACTERS = 16 * 1024 * 1024
_TOO_DEEP = f"a placeholder refers to itself, or nests deeper than {_MAX_NESTING} levels"

_CLI = "$(env:"
_START = re.compile(r"\$\$|\$\{|\$\(env:")
_BRACKETS = {"${": re.compile(r"[{}\n]"), _CLI: re.compile(r"[()\n]")}
_NAME = re.compile(r"[\w.,-]+")
# Keycloak's own, such as ${role_user}, are in lower case.
_UNFILLED = re.compile(r"\$\{(?:env\.\w+|[A-Z][A-Z0-9_]*)\}|\$\((?:env:[\w.-]+|[A-Z][A-Z0-9_]*)\)")


class Placeholders:
    """Fills the placeholders of one file, and explains those that stay."""

    def __init__(self) -> None:
        self._room = _MAX_FILLED_CHARACTERS
        # Only those that the file itself has. What looks like one in a variable's value may be a secret.
        self._written: set[str] = set()
        self.were_filled = self.has_unfilled = False

    def fill(self, text: str) -> str:
        """Return the text with its placeholders filled. One with no variable and no default stays."""
        if "$" not in text:
            return text
        self._written.update(_UNFILLED.findall(text))
        filled = self._fill(text, 0)
        self.has_unfilled |= _UNFILLED.search(filled) is not None
        return filled

    def why_unfilled(self, text: str) -> str:
        """Say why a filled text still holds one of the file's placeholders, or return an empty string."""
        return next((_cause(each) for each in _UNFILLED.findall(text) if each in self._written), "")

    def why_unfilled_at(self, text: str, position: int) -> str:
        found = _UNFILLED.match(text, position)
        return self.why_unfilled(found[0]) if found else ""

    def _fill(self, text: str, depth: int) -> str:
        if depth > _MAX_NESTING:
            raise TextError(_TOO_DEEP)
        pieces, done = [], 0
        for opening, start, end in _spans(text):
            key = self._fill(text[start + len(opening) : end - 1], depth + 1)
            value = self._value(key, ":-" if opening == _CLI else ":", depth)
            pieces += [text[done:start], f"{opening}{key}{text[end - 1]}" if value is None else value]
            done = end
        return "".join((*pieces, text[done:]))

    def _value(self, key: str, separator: str, depth: int) -> str | None:
        if key in ("/", ":"):  # Java's file and path separators.
            return key
        names, has_default, default = key.partition(separator)
        if not _NAME.fullmatch(names):
            return None
        for name in names.split(",", 1):
            if (value := os.environ.get(name)) is not None:
                self.were_filled = True
                self._room -= len(value)
                if self._room < 0:
                    limit = _MAX_FILLED_CHARACTERS >> 20
                    raise TextError(f"its placeholders add more than the limit of {limit} MiB")
                return self._fill(value, depth + 1)
        return default if has_default else None


def _cause(placeholder: str) -> str:
    name = placeholder[2:-1].removeprefix("env.").removeprefix("env:")
    if placeholder in (f"${{{name}}}", f"{_CLI}{name})"):
        return f"the variable {name} is not set, so the placeholder stays; set it, or give a default"
    form = f"${{{name}}}" if placeholder.startswith("${") else f"{_CLI}{name})"
    return f"a placeholder of this form is not filled; write {form}"


def _spans(text: str) -> Iterator[tuple[str, int, int]]:
    """Yield each outermost placeholder's opening, start and end. One that its line does not close is text."""
    position = 0
    while opening := _START.search(text, position):
        position, depth = opening.end(), 1
        for token in _BRACKETS[opening[0]].finditer(text, position) if opening[0] != "$$" else ():
            position = token.end()
            if token[0] == "\n":
                break
            depth += 1 if token[0] in "{(" else -1
            if depth > _MAX_NESTING:
                raise TextError(_TOO_DEEP)
            if depth == 0:
                yield opening[0], opening.start(), position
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
    elif isinstance(node.value, str) and (cause := node.origin.why_unfilled(node.value)):
        node.warn(cause, is_advice=True)
