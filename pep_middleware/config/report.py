"""Collects the faults of a config, so that the user gets them all at once."""

from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import ConfigError, Location, Problem, nearest
from .fields import Section
from .reading import MissingFileError

S = TypeVar("S", bound=Section)

_MESSAGES = {
    "missing": "is required",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "tuple_type": "must be a list",
    "string_type": "must be text",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
}


@dataclass(frozen=True, slots=True)
class Place:
    """Where a value was written: the file, and the path of keys within the file."""

    source: str = ""
    location: Location = ()

    def at(self, *steps: str | int) -> "Place":
        return Place(self.source, (*self.location, *steps))

    def problem(self, message: str, *, is_advice: bool = False) -> Problem:
        return Problem(message, self.location, self.source, is_advice)

    def __str__(self) -> str:
        return str(self.problem(""))


class Report:
    """The errors and warnings found so far while a config loads."""

    def __init__(self) -> None:
        self.problems: list[Problem | str] = []
        self.warnings: list[Problem] = []
        self.unreadable: list[ConfigError] = []
        self.inherited: dict[Place, Place] = {}
        """Where a member of a merged object was written, if an earlier source gave it."""
        self._faulty: set[Place] = set()

    def error(self, place: Place, message: str) -> None:
        place = self.as_written(place)
        if self.unreadable and message.startswith(_MESSAGES["missing"]):
            return  # It may be in the file that could not be read.
        # A second fault at one place only follows from the first.
        if place not in self._faulty:
            self._faulty.add(place)
            self.problems.append(place.problem(message))

    def warn(self, place: Place, message: str) -> None:
        """Record a setting that loads, but cannot do what was meant."""
        self.warnings.append(self.as_written(place).problem(message))

    def advise(self, place: Place, message: str) -> None:
        """Record a setting that works as written, but is risky."""
        self.warnings.append(self.as_written(place).problem(message, is_advice=True))

    def check(
        self, section: type[S], data: Any, place: Place, places: dict[str, Place] | None = None
    ) -> S | None:
        """Validate `data`, or record its errors and return None. `places` says where single keys are."""
        try:
            return section.model_validate(data)
        except ValidationError as failure:
            for error in failure.errors(include_url=False):
                steps = _steps(data, error["loc"])
                if places and steps and steps[0] in places:
                    self.error(places[str(steps[0])].at(*steps[1:]), _message(error))
                else:
                    self.error(place.at(*steps), _message(error))
            return None

    def raise_problems(self) -> None:
        if self.problems:
            is_missing = any(isinstance(error, MissingFileError) for error in self.unreadable)
            raise (MissingFileError if is_missing else ConfigError)(*self.problems)

    def as_written(self, place: Place) -> Place:
        """Map a place in a merged object to the source that gave the value."""
        for length in range(len(place.location), 0, -1):
            if earlier := self.inherited.get(Place(place.source, place.location[:length])):
                return earlier.at(*place.location[length:])
        return place


def _steps(data: Any, location: Location) -> Location:
    """Drop from a location the steps that only Pydantic took, such as `[0]` for a lone value."""
    steps = []
    for step in location:
        if isinstance(data, dict) and isinstance(step, str) and step != "[key]":
            data = data.get(step)
        elif isinstance(data, list) and isinstance(step, int):
            data = data[step]
        else:
            break
        steps.append(step)
    return tuple(steps)


def unknown(kind: str, name: str, valid: Any) -> str:
    return f"unknown {kind}; the nearest is '{nearest(name, valid)}'"


def _message(error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return unknown("key", str(error["loc"][-1]), error["input"])
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return _MESSAGES.get(error["type"], message)
