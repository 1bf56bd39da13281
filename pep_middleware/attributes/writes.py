"""Checking a write, attribute by attribute. The first denied attribute raises `AttributeDeniedError`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ..config.attribute_model import Name, Operation
from .errors import AttributeDeniedError, MalformedBodyError
from .nodes import Node, is_index
from .views import RecordAccess

MAX_DEPTH = 64


class WriteMode(Enum):
    """What an object or array in a body does to the one that is stored."""

    ADDS = auto()  # Nothing is there yet.
    MERGES = auto()  # An object merges, and an array replaces.
    REPLACES = auto()


@dataclass(frozen=True, slots=True)
class Target:
    """An attribute that a request acts on."""

    node: Node
    name: Name
    operation: Operation

    @classmethod
    def record(cls, view: RecordAccess, operation: Operation) -> "Target":
        return cls(view.node(operation), view.prefix, operation)

    def member(self, key: str) -> "Target":
        return Target(self.node.child(key), (*self.name, key), self.operation)

    def along(self, tokens: Iterable[str]) -> "Target":
        node, name = self.node, list(self.name)
        for depth, token in enumerate(tokens):
            if depth == MAX_DEPTH:
                raise MalformedBodyError(f"A path in the body has more than {MAX_DEPTH} steps.")
            node = node.step(token)
            if not is_index(token):
                name.append(token)
        return Target(node, tuple(name), self.operation)

    def check_itself(self) -> None:
        if not self.node.allowed:
            raise self._denial(self.name)

    def check_whole(self) -> None:
        """Check the attribute and everything beneath it, whether or not the request names those."""
        self.check_itself()
        if (name := self.node.denied_beneath) is not None:
            raise self._denial(name)

    def check_value(self, value: Any, mode: WriteMode) -> None:
        if self.node.uniform and self.node.allowed:
            return
        # What the body names comes first, so that the refusal names what the caller wrote.
        if isinstance(value, Mapping) and value:
            for key, member in value.items():
                self.member(str(key)).check_value(member, mode)
            replaces = mode is WriteMode.REPLACES
        elif isinstance(value, list | tuple) and value:
            for member in value:
                self.check_value(member, WriteMode.ADDS)
            replaces = mode is not WriteMode.ADDS
        else:
            replaces = True
        if replaces:
            self.check_whole()

    def check_record(self, record: Any, mode: WriteMode) -> None:
        """Check the members that a record sends. Those that it omits are left to `check_whole`."""
        if isinstance(record, list | tuple) and record:
            for each in record:
                self.check_record(each, mode)
        elif isinstance(record, Mapping) and record:
            for key, member in record.items():
                self.member(str(key)).check_value(member, mode)
        else:
            self.check_whole()

    def check_form(self, names: Sequence[str], mode: WriteMode) -> None:
        """Check the fields that a form sends."""
        if not names:
            self.check_whole()
        for name in dict.fromkeys(names):
            steps = [step for step in re.split(r"[.\[\]]", name.replace("[]", "[-]")) if step]
            self.along(steps).check_whole()
            if mode is WriteMode.MERGES:
                self._check_array_on(steps)
            elif mode is WriteMode.REPLACES:
                self._check_member_on(steps)

    def _check_member_on(self, steps: list[str]) -> None:
        """Check the whole top-level member behind a field such as `name.given`."""
        for depth, step in enumerate(steps):
            # An index at the top tells records apart.
            if not is_index(step) or self.node.step(step) is not self.node:
                return self.along(steps[: depth + 1]).check_whole()
        return None

    def _check_array_on(self, steps: list[str]) -> None:
        """Check the whole array behind a field such as `cards[0]label`, because frameworks replace it."""
        node = self.node
        for depth, step in enumerate(steps):
            before, node = node, node.step(step)
            # An index at the top tells records apart.
            if node is before and is_index(step) and not all(map(is_index, steps[:depth])):
                return self.along(steps[:depth]).check_whole()
        return None

    def _denial(self, name: Name) -> AttributeDeniedError:
        dotted = ".".join(name)[:200]
        return AttributeDeniedError(f"You may not {self.operation} {dotted!r}.", dotted)
