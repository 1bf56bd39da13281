"""The cases of a table: who sends which request, and what must come of it."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ...config.errors import ConfigError, Problem, nearest
from ...config.fields import KNOWN_METHODS
from ...config.loading import Settings
from ...enforcer.decision import Decision, Reason
from .explainer import Explainer, format_steps, verdict
from .question_spec import QuestionSpec, parse_claims
from .request_spec import RequestSpec
from .runner import Result
from .tables import Table
from .users import UserSpec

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
_ANONYMOUS = ("", "-", "anonymous")


@dataclass(frozen=True, slots=True)
class Expectation:
    """One row of the table."""

    place: str
    name: str
    user: UserSpec | None
    spec: RequestSpec | None
    question: QuestionSpec | None
    expected: str
    """`allow`, `deny`, a status or a reason code."""

    def __str__(self) -> str:
        who = self.user.name if self.user else "anonymous"
        name = f" ({self.name})" if self.name else ""
        request = f" {self.spec.method} {self.spec.shown}" if self.spec else ""
        question = f" asks {self.question}" if self.question else ""
        return f"{self.place}: {who}{request}{question}{name}"

    def is_met_by(self, result: Result) -> bool:
        """Whether the result is as expected. Under UMA, `allow` and `deny` mean after the ticket exchange."""
        end = result.final
        if self.expected == "allow":
            return end.allowed
        if self.expected == "deny":  # A failure to decide proves nothing.
            return end.status is not None and 300 <= end.status < 500
        return self._matches(result.decision) or self._matches(end)

    def _matches(self, decision: Decision) -> bool:
        is_success = decision.allowed and self.expected.startswith("2")  # The app picks that status.
        return is_success or self.expected in (decision.reason, str(decision.status))


@dataclass(frozen=True, slots=True)
class Outcome:
    """A case that has been run."""

    case: Expectation
    result: Result
    explainer: Explainer

    @property
    def failure(self) -> str | None:
        is_met = self.case.is_met_by(self.result)
        return None if is_met else f"expected {self.case.expected}, got {verdict(self.result.final)}"

    @property
    def doubt(self) -> str | None:
        """Why an expected refusal may prove nothing, as after a typo."""
        decision = self.result.decision
        if self.case.expected not in ("deny", "403"):
            return None
        if decision.reason == Reason.NO_RESOURCE:
            cause = "nothing covers its path"
        elif decision.question and decision.reason == Reason.RESOURCE_NOT_FOUND:
            cause = "there is no such resource"
        elif decision.question and decision.reason == Reason.SCOPE_NOT_FOUND:
            cause = "the resource has no such scope"
        else:
            return None
        return f"is refused only because {cause}; if that is meant, expect {decision.reason}"

    def explanation(self) -> list[str]:
        return [line for _, line in format_steps(self.explainer.steps(self.result))]

    def as_dict(self) -> dict[str, Any]:
        return {
            "place": self.case.place,
            "user": self.case.user and self.case.user.name,
            "method": self.case.spec and self.case.spec.method,
            "path": self.case.spec and self.case.spec.shown,
            "ask": self.case.question and str(self.case.question),
            "expect": self.case.expected,
            "passed": self.failure is None,
            "decision": self.explainer.record(self.result),
        }


def read_cases(table: Table, client: str | None, mount_point: str) -> list[Expectation]:
    """Parse the rows of a table. Raise `ConfigError` with every faulty row."""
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


def check_methods(table: Table, cases: Iterable[Expectation], settings: Settings) -> None:
    """Raise `ConfigError` for a method that neither HTTP nor the config has: a refusal proves nothing."""
    known = {*KNOWN_METHODS, *(method for rule in settings.rules for method in rule.methods)}
    for case in cases:
        # Where methods are scopes, an admission shows that the server knows the method.
        is_a_scope = settings.enforcement.http_method_as_scope and case.expected == "allow"
        if case.spec and case.spec.method not in known and not is_a_scope:
            fix = "write one such as GET or DELETE, or list yours under a path's 'methods'"
            table.fault(case.place, f"{case.spec.method!r} is not an HTTP method; {fix}")
    if table.problems:
        raise ConfigError(*table.problems)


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

    has_request = not text("ask") or any(row.get(column) for column in ("method", "path", "headers", "body"))
    for column in ("method", "path", "expect") if has_request else ("expect",):
        if not text(column):
            raise ValueError(f"{column!r} is empty")
    roles, groups, user = items("roles", "[,;\n]"), items("groups", "[,;\n]"), None
    if text("user").lower() not in _ANONYMOUS:
        user = UserSpec(text("user"), text("client") or client, roles, groups, text("password") or None)
    elif roles or groups:
        raise ValueError("roles and groups need a user")
    body = row.get("body") or ""
    content = (body if isinstance(body, str) else json.dumps(body)).encode(errors="replace")
    spec = None
    if has_request:
        spec = RequestSpec.parse(text("method"), text("path"), items("headers", "\n"), content, mount_point)
    claims = row.get("claims")
    if isinstance(claims, str) and claims.startswith("{"):
        claims = _json_object(claims)
    if not isinstance(claims, dict):
        claims = parse_claims(items("claims", "[,;\n]"))
    question = QuestionSpec.parse(text("ask"), claims) if text("ask") else None
    return Expectation(place, text("name"), user, spec, question, _expected(text("expect")))


def _json_object(cell: str) -> Any:
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise ValueError("'claims' starts with a brace, but is not valid JSON") from None


def _expected(text: str) -> str:
    if status := _STATUS.fullmatch(text.lower()):
        return status[1]
    word = re.sub("[ -]", "_", text.lower())
    if word not in _WORDS:
        close = nearest(word, _WORDS, 0.7)
        fix = f"the nearest is {close!r}" if close else "write allow, deny, a status or a reason code"
        raise ValueError(f"{text!r} is not an outcome; {fix}")
    return _WORDS[word]
