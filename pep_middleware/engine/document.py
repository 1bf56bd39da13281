"""Typed reading of a JSON document that collects every fault with its place."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..config.errors import ConfigError, Location, Problem, nearest

_MAX_SUGGESTIONS = 20


@dataclass(slots=True)
class DocumentReport:
    """What reading a document found. `notes` are too slight for a warning, and only `check` shows them.

    In an import, what Keycloak's import would let pass is a warning. Anywhere else it is a fault.
    """

    is_import: bool = False
    faults: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)


class DocumentOrigin(NamedTuple):
    """What the nodes of one document share.

    `why_unfilled` says why a text still holds a placeholder, if it does. `subject` names the entry that the
    nodes belong to, for warnings.
    """

    source: str
    report: DocumentReport
    why_unfilled: Callable[[str], str] = lambda text: ""
    subject: str = ""


class Node:
    """A value in a JSON document, with its location.

    Each reader method notes a wrong type as a fault and returns a default, so that reading goes on and
    `raise_faults` reports every fault at once.
    """

    __slots__ = ("location", "origin", "value")

    def __init__(self, value: Any, origin: DocumentOrigin | str = "", location: Location = ()) -> None:
        self.value = value
        self.origin = DocumentOrigin(origin, DocumentReport()) if isinstance(origin, str) else origin
        self.location = location

    def __getitem__(self, key: str) -> "Node":
        return self._child(key, self.members().get(key))

    @property
    def present(self) -> bool:
        return self.value is not None

    def is_null(self, key: str) -> bool:
        """Return whether `key` is written with a null, which in Keycloak overwrites the field's default."""
        return self.members().get(key, "") is None

    def first_of(self, *keys: str) -> "Node":
        """Return the member under the first of `keys` that is present, as for a key that was renamed."""
        members = self.members()
        return self[next((key for key in keys if members.get(key) is not None), keys[0])]

    def holding(self, value: Any) -> "Node":
        """Return a node with another value at the same place."""
        return Node(value, self.origin, self.location)

    def about(self, subject: str) -> "Node":
        """Return the same node, whose warnings name `subject`."""
        source, report, why_unfilled, _ = self.origin
        return Node(self.value, DocumentOrigin(source, report, why_unfilled, subject), self.location)

    def reporting_to(self, report: DocumentReport) -> "Node":
        return Node(self.value, self.origin._replace(report=report), self.location)

    def fault(self, message: str) -> None:
        if isinstance(self.value, str) and (cause := self.origin.why_unfilled(self.value)):
            message = f"{message.partition('; ')[0]}: {cause}"
        self.origin.report.faults.append(self._problem(message))

    def warn(self, message: str, *, is_advice: bool = False) -> None:
        subject = self.origin.subject
        message = f"in {subject}, {message}" if subject else message
        self.origin.report.warnings.append(self._problem(message, is_advice))

    def note(self, message: str) -> None:
        self.origin.report.notes.append(self._problem(message, is_advice=True))

    def tolerate(self, fault: str, effect: str) -> None:
        """Note a fault that Keycloak's import lets pass. In an import it is a warning, with its `effect`."""
        if self.origin.report.is_import:
            self.warn(with_effect(fault, effect))
        else:
            self.fault(fault)

    def warn_of_refusal(self, fault: str) -> None:
        """Note a fault that stops Keycloak's import, though what the file means is clear."""
        self.warn(with_effect(fault, "Keycloak refuses the file"))

    def not_found(self, kind: str, name: str, known: Iterable[str]) -> None:
        """Note a reference to something that does not exist, and suggest the nearest `known` name."""
        self.fault(self.no_such(kind, name, known))

    def no_such(self, kind: str, name: str, known: Iterable[str]) -> str:
        # A search for the near name is linear, so a file with thousands of faults gets only a few.
        report = self.origin.report
        count = len(report.faults) + len(report.warnings) + len(report.notes)
        return no_such(kind, name, known if count < _MAX_SUGGESTIONS else ())

    def refuse_other_keys(self, known: Collection[str]) -> None:
        for key in self.members():
            if key not in known:
                self.not_found("key", str(key), known)

    def raise_faults(self) -> None:
        """Raise `ConfigError` if any fault was noted in the document."""
        if faults := self.origin.report.faults:
            raise ConfigError(*faults)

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
            name: [item.text() for item in node.items() if item.present]
            if isinstance(node.value, list | tuple)
            else [node.text()]
            for name, node in self.entries()
            if node.present
        }

    def flag(self, default: bool = False) -> bool:
        if isinstance(self.value, int) and self.value in (0, 1):
            return bool(self.value)
        if isinstance(self.value, str) and self.value.lower() in ("true", "false"):
            return self.value.lower() == "true"
        if self.value not in (None, ""):
            self.fault("must be true or false")
        return default

    def switch(self, default: bool = False) -> bool:
        """Return a flag that Keycloak keeps as a string, and so takes for false unless it says `true`."""
        text = self.text().lower()
        if text not in ("", "true", "false"):
            self.tolerate("the value must be true or false", "Keycloak takes it for false")
        return text == "true" if text else default

    def number(self, default: int) -> int:
        if self.value not in (None, ""):
            try:
                return int(self.text().removesuffix(".0"))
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
            return self.holding(json.loads(self.value or "[]")).items()
        except (ValueError, RecursionError):
            self.fault("must hold a JSON list")
            return []

    def _child(self, step: str | int, value: Any) -> "Node":
        return Node(value, self.origin, (*self.location, step))

    def _problem(self, message: str, is_advice: bool = False) -> Problem:
        return Problem(message, self.location, self.origin.source, is_advice)


def with_effect(fault: str, effect: str) -> str:
    """Put an effect into a message, before the fix that follows its semicolon."""
    cause, mark, fix = fault.partition("; ")
    return f"{cause}, so {effect}{mark}{fix}"


def no_such(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for an unknown name, with the nearest `known` name as a suggestion."""
    near = nearest(name, known, cutoff=0.6)
    return f"there is no {kind} {name!r}" + (f"; did you mean {near!r}?" if near and near != name else "")


def without_none(members: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in members.items() if value is not None}
