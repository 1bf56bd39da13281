"""The time policy. It reads the time of the request, which is local to Keycloak."""

import re
from datetime import datetime

from ..document import Node
from ..settings import Question
from .directory import Compiled, Directory

_FIELDS = {"dayMonth": "day", "month": "month", "year": "year", "hour": "hour", "minute": "minute"}
CONFIG_KEYS = ("nbf", "noa", *_FIELDS, *(f"{key}End" for key in _FIELDS))
_MOMENT = re.compile(r"(\d{1,4})-(\d\d?)-(\d\d?)(?: (\d\d?):(\d\d?):(\d\d?))?")


def compile_time(config: Node, directory: Directory) -> Compiled:
    """Compile a time policy, which grants while the time is within all of its bounds."""
    first, last = _moment(config["nbf"], datetime.min), _moment(config["noa"], datetime.max)
    ranges = {}
    for key, part in _FIELDS.items():
        if config[key].text():
            start = config[key].number(0)
            ranges[part] = range(start, config[f"{key}End"].number(start) + 1)

    def rule(question: Question) -> bool:
        now = question.request.time
        # Despite its name, "not on or after" still grants on that very second.
        return first <= now <= last and all(getattr(now, part) in span for part, span in ranges.items())

    return rule, {}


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
