"""JSON pointers (RFC 6901)."""

import re
from typing import Any, NamedTuple

# Bounded, because `int` raises on a very long number.
_INDEX = re.compile(r"[0-9]{1,18}")


class Location(NamedTuple):
    """The value at a pointer, which is `holder[key]`. The whole document has no holder."""

    value: Any
    holder: Any = None
    key: str | int | None = None


def check_pointer(pointer: str) -> str:
    if pointer and not pointer.startswith("/"):
        raise ValueError("a JSON pointer starts with a slash, as in '/account/id'")
    return pointer


def pointer_steps(pointer: str) -> list[str]:
    return [step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:]]


def locate(document: Any, pointer: str) -> Location:
    """Follow a pointer. If it leads nowhere, the value and the holder are None."""
    location = Location(document)
    for step in pointer_steps(pointer):
        holder = location.value
        if isinstance(holder, dict) and step in holder:
            location = Location(holder[step], holder, step)
        elif isinstance(holder, list) and _INDEX.fullmatch(step) and int(step) < len(holder):
            location = Location(holder[int(step)], holder, int(step))
        else:
            return Location(None)
    return location
