"""Which regex policies Python is certain to evaluate as Java does, and quickly."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ...engine.request import PolicyError, claim_path
from ...engine.settings import PolicyQuestion, PolicyRule

_MAX_VALUE_LENGTH = 256
_MAX_OPEN_ENDS = 3  # Each multiplies the time of a failing match by up to the value's length.

_ESCAPE = r"\\[dDwWsStnrf!-/:-@\[-`{-~]"
_POSIX = r"\\p\{(?:Lower|Upper|Alpha|Digit|Alnum|XDigit|Punct|Blank|Space|ASCII)\}"
_CLASS = rf"\[\^?+-?+(?:[A-Za-z0-9]-[A-Za-z0-9]|{_ESCAPE}|{_POSIX}|[^\\\[\]&^-])++-?+\]"
_ATOM = rf"{_ESCAPE}|{_POSIX}|{_CLASS}|\\Q[^\\]++\\E|[^\\\[\]{{}}()*+?|^$]"
_REPEAT = r"(?:[*+?]|\{[0-9]{1,3}(?:,[0-9]{0,3})?\})\??"
_GROUP = r"\((?:\?[:=!]|\?<[A-Za-z][A-Za-z0-9]*>|(?!\?))"
# No group is repeated: on a caller's text, that can take exponential time.
_PLAIN = re.compile(rf"(?:\(\?i\))?\^?(?:(?:{_ATOM})(?:{_REPEAT})?|{_GROUP}|\)\??|\$?\|\^?)*+\$?")
_OPEN_END = re.compile(r"(?<!\\)(?:[*+]|,[0-9]*\})")

# Keycloak parses a token and writes it again before a policy reads it. These may come out otherwise.
_REWRITTEN = (
    *("address", "allowed-origins", "authorization", "cnf", "nbf", "realm_access", "resource_access"),
    *("session_state", "sid", "trusted-certs"),
)
_STEP = re.compile(r"([^\[\]]+)(?:\[([0-9]{1,9})\])?")


def guard_regex(config: Mapping[str, str]) -> Callable[[PolicyRule], PolicyRule]:
    """A wrapper for the policy's rule. Raises `PolicyError` if the policy is never certain."""
    pattern, target = config["pattern"], config["targetClaim"]
    is_pushed = config.get("targetContextAttributes", "").lower() == "true"
    ignores_case_of_a_class = pattern.startswith("(?i)") and r"\p" in pattern
    if (
        not _PLAIN.fullmatch(pattern)
        or ignores_case_of_a_class
        or len(_OPEN_END.findall(pattern)) > _MAX_OPEN_ENDS
    ):
        raise PolicyError("has a pattern that Python might match otherwise than Java, or slowly")
    name, *steps = claim_path(target) or [""]
    is_plain = "\\" not in target and "[" not in name and all(map(_STEP.fullmatch, (name, *steps)))
    if not is_plain or (steps if is_pushed else name in _REWRITTEN):
        raise PolicyError(f"reads {target!r}, whose value only Keycloak knows for certain")

    def guard(rule: PolicyRule) -> PolicyRule:
        def guarded(question: PolicyQuestion) -> bool:
            claims = question.request.claims if is_pushed else question.identity.claims
            if name in claims and not _is_plain_value(claims[name], steps):
                raise PolicyError(f"the claim {target!r} is not a short text, a whole number or a boolean")
            return rule(question)

        return guarded

    return guard


def _is_plain_value(value: Any, steps: list[str]) -> bool:
    """Whether the steps lead to nothing, or to a value that Java and Python write alike."""
    if isinstance(value, list) and not steps:
        return not value or (not isinstance(value[0], list) and _is_plain_value(value[0], []))
    for step in steps:
        key, _, index = step.removesuffix("]").partition("[")
        if not isinstance(value, dict):
            return False
        if key not in value:
            return True
        value = value[key]
        if index:
            if not isinstance(value, list) or int(index) >= len(value):
                return False
            value = value[int(index)]
    if isinstance(value, str):
        return len(value) <= _MAX_VALUE_LENGTH and not (steps and (value != value.strip() or not value))
    return isinstance(value, int)
