"""Placeholders such as `{request.header['name']}`, in claim information points."""

import re
from dataclasses import dataclass

from ..errors import nearest
from .pointers import check_pointer

_NEED_ARGUMENT = ("request.parameter", "request.header", "request.cookie", "request.pathParameter")
_TAKE_POINTER = ("request.body", "keycloak.access_token")
_TAKE_NOTHING = (
    "request.remoteAddr",
    "request.method",
    "request.uri",
    "request.relativePath",
    "request.secure",
)
_SOURCES = _NEED_ARGUMENT + _TAKE_POINTER + _TAKE_NOTHING

# A brace before a letter opens a placeholder. Any other is text, so a static claim can be JSON.
_OPENING = re.compile(r"\{\s*+(?=[A-Za-z])")
_PLACEHOLDER = re.compile(r"""([\w.]++)(?:\[(?:'([^']*+)'|"([^"]*+)"|([^'"\]]*+))\])?\s*+\}""")


@dataclass(frozen=True, slots=True)
class Placeholder:
    source: str
    argument: str | None


@dataclass(frozen=True, slots=True, repr=False)  # The text may be an API key.
class Template:
    """A text with placeholders."""

    parts: tuple[str | Placeholder, ...]

    @classmethod
    def parse(cls, text: str) -> "Template":
        """Parse a text. Raise `ValueError` with a sentence for the user."""
        if not _OPENING.search(text):
            return cls((text,))
        text = text.strip()
        parts: list[str | Placeholder] = []
        position = 0
        while opening := _OPENING.search(text, position):
            found = _PLACEHOLDER.match(text, opening.end())
            if found is None:
                raise ValueError(
                    f"the placeholder at character {opening.start() + 1} is not of the form "
                    "{request.method} or {request.header['name']}"
                )
            argument = next((group for group in found.groups()[1:] if group is not None), None)
            parts += [text[position : opening.start()], _checked(found[1], argument)]
            position = found.end()
        return cls(tuple(part for part in (*parts, text[position:]) if part))

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]


def _checked(source: str, argument: str | None) -> Placeholder:
    if source not in _SOURCES:
        raise ValueError(f"unknown placeholder; the nearest is {{{nearest(source, _SOURCES)}}}")
    if source in _NEED_ARGUMENT and not argument:
        raise ValueError(f"{{{source}}} needs a name, as in {{{source}['name']}}")
    if source in _TAKE_NOTHING and argument is not None:
        raise ValueError(f"{{{source}}} takes no name")
    if source in _TAKE_POINTER and argument is not None:
        check_pointer(argument)
    return Placeholder(source, argument)
