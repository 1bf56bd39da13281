"""Who asks for what, and what must come of it."""

import json
import re
from dataclasses import dataclass
from typing import Any

from ...config.errors import ConfigError, Problem, nearest
from ...enforcer.decision import Decision, Reason
from .callers import Caller
from .probe import Probe
from .tables import Table
from .trial import Result

_WORDS = {
    **dict.fromkeys(
        ("allow", "allowed", "admit", "admitted", "permit", "grant", "yes", "true", "ok"), "allow"
    ),
    **dict.fromkeys(("deny", "refuse", "refused", "forbidden", "no", "false"), "deny"),
    **{reason.value: reason.value for reason in Reason},
    # People mean any admission or refusal by these two.
    "granted": "allow",
    "denied": "deny",
}
_STATUS = re.compile(r"([2-5][0-9][0-9])(?:[.,]0+)?(?: [a-z -]+)?")
_NOBODY = ("", "-", "anonymous")


@dataclass(frozen=True, slots=True)
class Expectation:
    place: str
    name: str
    caller: Caller | None
    probe: Probe
    expected: str
    """`allow`, `deny`, a status or a reason code."""

    def __str__(self) -> str:
        who = self.caller.name if self.caller else "anonymous"
        return f"{who} {self.probe.method} {self.probe.shown}" + (f" ({self.name})" if self.name else "")

    def is_met_by(self, result: Result) -> bool:
        """Under UMA, `allow` and `deny` are about the end, once a client has exchanged the ticket."""
        end = result.in_the_end
        if self.expected == "allow":
            return end.allowed
        if self.expected == "deny":  # A failure to decide proves nothing.
            return end.status is not None and 300 <= end.status < 500
        return self._names(result.decision) or self._names(end)

    def _names(self, decision: Decision) -> bool:
        is_success = decision.allowed and self.expected.startswith("2")  # The app picks that status.
        return is_success or self.expected in (decision.reason, str(decision.status))


def read_cases(table: Table, client: str | None, mount_point: str) -> list[Expectation]:
    """Raises `ConfigError` with every faulty row."""
    cases = []
    for place, row in table.rows:
        try:
            cases.append(_case(place, row, client, mount_point))
        except ValueError as error:
            table.fault(place, str(error))
    if table.problems:
        raise ConfigError(*table.problems)
    if not cases:
        raise ConfigError(Problem("has no cases, so it would prove nothing", source=table.file))
    return cases


def _case(place: str, row: dict[str, Any], client: str | None, mount_point: str) -> Expectation:
    def text(column: str) -> str:
        value = row.get(column)
        if isinstance(value, dict | list):
            raise ValueError(f"{column!r} must be text")
        return "" if value is None else str(value).strip()

    def items(column: str, separators: str) -> tuple[str, ...]:
        value = row.get(column)
        if isinstance(value, dict) and column == "headers":
            value = [f"{name}: {content}" for name, content in value.items()]
        listed = map(str, value) if isinstance(value, list) else re.split(separators, text(column))
        return tuple(filter(None, map(str.strip, listed)))

    for column in ("method", "path", "expect"):
        if not text(column):
            raise ValueError(f"{column!r} is empty")
    roles, groups, caller = items("roles", "[,;\n]"), items("groups", "[,;\n]"), None
    if text("user").lower() not in _NOBODY:
        caller = Caller(text("user"), text("client") or client, roles, groups, text("password") or None)
    elif roles or groups:
        raise ValueError("roles and groups need a user")
    body = row.get("body") or ""
    content = (body if isinstance(body, str) else json.dumps(body)).encode(errors="replace")
    probe = Probe.parse(text("method"), text("path"), items("headers", "\n"), content, mount_point)
    return Expectation(place, text("name"), caller, probe, _expected(text("expect")))


def _expected(text: str) -> str:
    if status := _STATUS.fullmatch(text.lower()):
        return status[1]
    word = re.sub("[ -]", "_", text.lower())
    if word not in _WORDS:
        close = nearest(word, _WORDS, 0.7)
        fix = f"the nearest is {close!r}" if close else "write allow, deny, a status or a reason code"
        raise ValueError(f"{text!r} is not an outcome; {fix}")
    return _WORDS[word]
