"""What policies ask of a caller, as facts. Two policies that ask the same thing share a fact."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from enum import IntEnum, auto
from itertools import permutations
from typing import NamedTuple

from ...engine.settings import Policy
from ...policy_file.from_settings import condition
from ...policy_file.model import Entry
from .formulas import TRUE, Case, Formula, Formulas
from .loading import Person

_WORDS = re.compile(r"[\w:/@-]+(\|[\w:/@-]+)*", re.ASCII)


class Kind(IntEnum):
    """The kinds of fact, in the order in which a condition names them."""

    USER = auto()
    ROLE = auto()
    FETCHED_ROLE = auto()
    GROUP = auto()
    GROUP_OR_BELOW = auto()
    CLIENT = auto()
    CLIENT_SCOPE = auto()
    CLAIM = auto()
    PUSHED_CLAIM = auto()
    UNKNOWN = auto()
    ASKED_WITH = auto()


_TEXTS = {
    Kind.USER: "user {value}",
    Kind.ROLE: "role {value}",
    Kind.FETCHED_ROLE: "fetched role {value}",
    Kind.GROUP: "group {value}",
    Kind.GROUP_OR_BELOW: "group {value}/**",
    Kind.CLIENT: "client {value}",
    Kind.CLIENT_SCOPE: "client scope {value}",
    Kind.CLAIM: "claim {claim}={value}",
    Kind.PUSHED_CLAIM: "{claim}={value}",
    Kind.ASKED_WITH: "asked with {value}",
}
_ONE_VALUE = (Kind.USER, Kind.CLIENT, Kind.CLAIM, Kind.PUSHED_CLAIM)
_GROUPS = (Kind.GROUP, Kind.GROUP_OR_BELOW)


class Fact(NamedTuple):
    kind: Kind
    value: str
    claim: str = ""

    def holds_for(self, person: Person) -> bool | None:
        """Return whether it is true of a user, or None if that depends on the request."""
        if self.kind is Kind.USER:
            return self.value == person.name
        if self.kind in (Kind.ROLE, Kind.FETCHED_ROLE):
            return self.value in person.roles
        if self.kind is Kind.GROUP:
            return self.value in person.groups
        if self.kind is Kind.GROUP_OR_BELOW:
            return any(_is_within(path, self.value) for path in person.groups)
        return None


class Facts:
    """The facts of both sides of a comparison. `composites` has each role with a role that it includes."""

    def __init__(self, formulas: Formulas, composites: Collection[tuple[str, str]]) -> None:
        self.known: list[Fact] = []
        self._formulas = formulas
        self._composites = composites
        self._numbers: dict[Fact, int] = {}
        self._texts: list[str] = []
        self._unknown_names: set[str] = set()

    def formula(self, fact: Fact, text: str = "") -> Formula:
        if fact not in self._numbers:
            self._numbers[fact] = len(self.known)
            self.known.append(fact)
            self._texts.append(text or _text(fact))
        return self._formulas.variable(self._numbers[fact])

    def of_policy(self, policy: Policy) -> Formula:
        """Return when a policy, other than an aggregate, holds. Its logic is not yet applied."""
        entry = condition(policy)
        match policy.type:
            case "user":
                return self._formulas.any(self._each(Kind.USER, entry["users"]))
            case "client":
                return self._formulas.any(self._each(Kind.CLIENT, entry["clients"]))
            case "role":
                kind = Kind.FETCHED_ROLE if entry.get("fetch-roles") else Kind.ROLE
                return self._required_or_any(kind, entry, "roles")
            case "client-scope":
                return self._required_or_any(Kind.CLIENT_SCOPE, entry, "client-scopes")
            case "group":
                claim = entry.get("groups-claim", "")
                direct = self._each(Kind.GROUP, entry.get("groups", ()), claim)
                below = self._each(Kind.GROUP_OR_BELOW, entry.get("groups-with-children", ()), claim)
                return self._formulas.any(direct + below)
            case "regex" if _WORDS.fullmatch(pattern := entry.get("matches", "true")):
                kind = Kind.CLAIM if "claim" in entry else Kind.PUSHED_CLAIM
                claim = policy.config.get("targetClaim", "")
                return self._formulas.any(self._each(kind, pattern.split("|"), claim))
            case "time" if not entry["time"]:
                return TRUE
        fact = Fact(Kind.UNKNOWN, json.dumps(entry))
        text = f"unknown {policy.name!r}"
        if fact not in self._numbers and policy.name in self._unknown_names:
            text += " as changed"
        self._unknown_names.add(policy.name)
        return self.formula(fact, text)

    def possible(self, *formulas: Formula) -> Formula:
        """Return the combinations of the formulas' facts that a caller can have."""
        logic = self._formulas
        facts = [self.known[number] for number in sorted(logic.variables(*formulas))]
        values = defaultdict(list)
        for fact in facts:
            if fact.kind in _ONE_VALUE:
                values[fact.kind, fact.claim].append(self.formula(fact))
        impossible = [logic.at_least(2, each) for each in values.values()]
        for first, second in permutations([fact for fact in facts if fact.kind not in _ONE_VALUE], 2):
            if self._implies(first, second):
                impossible.append(logic.without(self.formula(first), self.formula(second)))
        return logic.negate(logic.any(impossible))

    def words(self, case: Case) -> tuple[str, ...]:
        ordered = sorted(case, key=lambda part: (not part[1], self.known[part[0]]))
        return tuple(
            self._texts[number] if value else f"not {self._texts[number]}" for number, value in ordered
        )

    def _each(self, kind: Kind, values: Iterable[str], claim: str = "") -> list[Formula]:
        return [self.formula(Fact(kind, value, claim)) for value in values]

    def _required_or_any(self, kind: Kind, entry: Entry, key: str) -> Formula:
        if required := entry.get(f"required-{key}"):
            return self._formulas.all(self._each(kind, required))
        return self._formulas.any(self._each(kind, entry[key]))

    def _implies(self, first: Fact, second: Fact) -> bool:
        if first.kind in (Kind.ROLE, Kind.FETCHED_ROLE):
            return first.kind is second.kind and (first.value, second.value) in self._composites
        if first.kind not in _GROUPS or second.kind is not Kind.GROUP_OR_BELOW or first.claim != second.claim:
            return False
        if first.claim:  # It may hold a bare name, which says nothing of the groups above.
            return first.value == second.value
        return _is_within(first.value, second.value)


def _is_within(path: str, top: str) -> bool:
    return f"{path}/".startswith(f"{top}/")


def _text(fact: Fact) -> str:
    if fact.kind is Kind.PUSHED_CLAIM and fact.value == "true":
        return fact.claim
    text = _TEXTS[fact.kind].format(value=fact.value, claim=fact.claim)
    if fact.kind in _GROUPS and fact.claim:
        text += f" by claim {fact.claim}"
    return text
