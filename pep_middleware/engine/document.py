"""Typed reading of a JSON document that collects every fault with its place."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from ..config.errors import ConfigError, Location, Problem, nearest

_MAX_SUGGESTIONS = 20


class Node:
    """A value in a JSON document, with its location.

    Each reader method notes a wrong type as a fault and returns a default, so that reading goes on and
    `raise_faults` reports every fault at once.
    """

    __slots__ = ("_location", "_problems", "_source", "value")

    def __init__(
        self, value: Any, source: str = "", location: Location = (), problems: list[Problem] | None = None
    ) -> None:
        self.value = value
        self._source = source
        self._location = location
        self._problems = [] if problems is None else problems

    def __getitem__(self, key: str) -> "Node":
        return self._child(key, self.members().get(key))

    @property
    def present(self) -> bool:
        return self.value is not None

    def fault(self, message: str) -> None:
        self._problems.append(Problem(message, self._location, self._source))

    def not_found(self, kind: str, name: str, known: Iterable[str]) -> None:
        """Note a reference to something that does not exist, and suggest the nearest `known` name."""
        # A search for the near name is linear, so a file with thousands of faults gets only a few.
        self.fault(no_such(kind, name, known if len(self._problems) < _MAX_SUGGESTIONS else ()))

    def refuse_other_keys(self, known: Collection[str]) -> None:
        for key in self.members():
            if key not in known:
                self.not_found("key", str(key), known)

    def raise_faults(self) -> None:
        """Raise `ConfigError` if any fault was noted in the document."""
        if self._problems:
            raise ConfigError(*self._problems)

    def members(self) -> Mapping[str, Any]:
        if isinstance(self.value, dict | Mapping):
            return self.value
        if self.value is not None:
            self.fault("must be an object")
        return {}

    def entries(self) -> Iterator[tuple[str, "Node"]]:
        return ((str(key), self._child(str(key), value)) for key, value in self.members().items())

    def items(self) -> list["Node"]:
        if isinstance(self.value, list | tuple):
            return [self._child(index, item) for index, item in enumerate(self.value)]
        if self.value is not None:
            self.fault("must be a list")
        return []

    def text(self, default: str = "") -> str:
        if isinstance(self.value, str):
            return self.value
        if isinstance(self.value, int | float):
            return json.dumps(self.value)
        if self.value is not None:
            self.fault("must be a string")
        return default

    def name(self) -> str:
        """Return a string that must not be absent or empty."""
        if self.value is None or self.value == "":
            self.fault("is required")
        return self.text()

    def texts(self) -> list[str]:
        return [item.text() for item in self.items()]

    def attributes(self) -> dict[str, list[str]]:
        """Return names with lists of strings. A lone value counts as a list of one."""
        return {
            name: node.texts() if isinstance(node.value, list | tuple) else [node.text()]
            for name, node in self.entries()
            if node.present
        }

    def flag(self, default: bool = False) -> bool:
        if isinstance(self.value, bool):
            return self.value
        if isinstance(self.value, str) and self.value.lower() in ("true", "false"):
            return self.value.lower() == "true"
        if self.value not in (None, ""):
            self.fault("must be true or false")
        return default

    def number(self, default: int) -> int:
        if self.value not in (None, ""):
            try:
                return int(self.text())
            except ValueError:
                self.fault("must be a whole number")
        return default

    def choice(self, *choices: str) -> str:
        """Return the value, which must be one of `choices`. The first choice is the default."""
        chosen = self.text(choices[0])
        if chosen in choices:
            return chosen
        self.fault(f"must be one of {', '.join(choices)}")
        return choices[0]

    def embedded(self) -> list["Node"]:
        """Return the items of a list that may be written as JSON inside a string, as in a policy's config."""
        if not isinstance(self.value, str):
            return self.items()
        try:
            return Node(json.loads(self.value or "[]"), self._source, self._location, self._problems).items()
        except (ValueError, RecursionError):
            self.fault("must hold a JSON list")
            return []

    def _child(self, step: str | int, value: Any) -> "Node":
        return Node(value, self._source, (*self._location, step), self._problems)


def no_such(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for an unknown name, with the nearest `known` name as a suggestion."""
    near = nearest(name, known, cutoff=0.6)
    return f"there is no {kind} {name!r}" + (f"; did you mean {near!r}?" if near else "")


def without_none(members: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in members.items() if value is not None}
