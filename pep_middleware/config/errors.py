"""The errors of a bad file: every problem at once, each with its location."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

from .text import one_line

Location = tuple[str | int, ...]


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault. `message` never holds a value that could be a secret."""

    message: str
    location: Location = ()
    source: str = ""
    is_advice: bool = False
    """The setting works as written, but is risky."""

    def __str__(self) -> str:
        return one_line(
            ": ".join(part for part in (self.source, format_location(self.location), self.message) if part)
        )


class ConfigError(ValueError):
    """A config or a realm file cannot be used.

    It is raised when a middleware, a client or a `ReferencePDP` is built, with every fault at once.
    `problems` is a tuple with one line for each fault, which names the file and the key and holds no secret.

        try:
            client = AuthzClient("keycloak.json")
        except ConfigError as error:
            print(*error.problems, sep="; ")
    """

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(map(str, problems)))

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  ".join((f"{len(self.problems)} problems:", *self.problems))


def format_location(location: Location) -> str:
    """Format a location: `("paths", 0, "name")` becomes `paths[0].name`."""
    text = ""
    for step in location:
        if isinstance(step, int):
            text += f"[{step}]"
        else:
            text += f".{step}" if step.isprintable() else f".{step!r}"
    return text.removeprefix(".")


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The valid name that is most like `name`, whatever its letter case and separators."""
    by_letters = {_letters(candidate): candidate for candidate in valid}
    matches = get_close_matches(_letters(name), by_letters, n=1, cutoff=cutoff)
    return by_letters[matches[0]] if matches else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name[:200].lower()))
