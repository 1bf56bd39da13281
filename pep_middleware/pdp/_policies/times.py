"""The time policy. Like Keycloak, it reads the clock in the local time zone."""

import re
from datetime import datetime

from .._authz.model import Context, Question, Rule
from .._document import Node
from .._realm.model import Realm

FIELDS = {"dayMonth": "day", "month": "month", "year": "year", "hour": "hour", "minute": "minute"}
_MOMENT = re.compile(r"(\d{1,4})-(\d\d?)-(\d\d?)(?: (\d\d?):(\d\d?):(\d\d?))?")


def time_rule(realm: Realm, config: Node, written: dict[str, str]) -> Rule:
    first, last = _moment(config["nbf"], datetime.min), _moment(config["noa"], datetime.max)
    ranges = {}
    for key, part in FIELDS.items():
        if config[key].text():
            start = config[key].number(0)
            ranges[part] = range(start, config[f"{key}End"].number(start) + 1)

    def rule(context: Context, _: Question) -> bool:
        now = context.local_time
        # Despite its name, "not on or after" still grants on that very second.
        return first <= now <= last and all(getattr(now, part) in span for part, span in ranges.items())

    return rule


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
