"""The time policy. It reads the time of the request, which is local to Keycloak."""

import re
from datetime import datetime

from ..document import Node
from ..request import PolicyError
from ..settings import PolicyQuestion
from .directory import Compiled, Directory

_FIELDS = {"dayMonth": "day", "month": "month", "year": "year", "hour": "hour", "minute": "minute"}
CONFIG_KEYS = ("nbf", "noa", *_FIELDS, *(f"{key}End" for key in _FIELDS))
_MOMENT = re.compile(r"(\d{1,4})-(\d\d?)-(\d\d?)(?: (\d\d?):(\d\d?):(\d\d?))?")


def compile_time(config: Node, directory: Directory) -> Compiled:
    """Compile a time policy, which grants while the time is within all of its bounds."""
    first, last = _moment(config["nbf"], datetime.min), _moment(config["noa"], datetime.max)
    ranges = {
        part: (_bound(config[key]), _bound(config.first_of(f"{key}End", key)))
        for key, part in _FIELDS.items()
        if config[key].present
    }

    def rule(question: PolicyQuestion) -> bool:
        now = question.request.time
        # Despite its name, "not on or after" still grants on that very second.
        return first <= now <= last and all(
            _usable(start) <= getattr(now, part) <= _usable(end) for part, (start, end) in ranges.items()
        )

    return rule, {}


def _bound(node: Node) -> int | None:
    """Return a bound, or None for one that Keycloak imports and then cannot read, such as a blank."""
    if re.fullmatch(r"[+-]?\d{1,9}", node.text()):
        return int(node.text())
    node.tolerate("the bound must be a whole number", "a request that reaches it fails")
    return None


def _usable(bound: int | None) -> int:
    if bound is None:
        raise PolicyError("one of its bounds is not a whole number")
    return bound


def _moment(node: Node, default: datetime) -> datetime:
    if text := node.text().strip():
        try:
            if match := _MOMENT.fullmatch(text):
                year, month, day, hour, minute, second = map(int, match.groups("0"))
                return datetime(year, month, day, hour, minute, second)
        except ValueError:
            pass
        node.fault("must be a time such as 2030-12-31 23:59:59, or a date")
    return default
