"""Compares two settings for every possible caller: who gains access, and who loses it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...engine.policies import POLICY_TYPES
from ...engine.settings import Resource
from .access import Access
from .facts import Facts, Kind
from .formulas import FALSE, MAX_STEPS, Formula, Formulas, TooTangledError
from .loading import Loaded, Person
from .progress import progress

OTHER = "(any other resource)"
_TOO_TANGLED = f"its policies are too tangled to compare within the limit of {MAX_STEPS:,} steps"


class Callers(NamedTuple):
    """Whose answer changes: the facts of each case, and the users for whom it can."""

    cases: list[tuple[str, ...]]
    users: list[str]


class Change(NamedTuple):
    resource: str
    scope: str | None
    callers: Callers


class Doubt(NamedTuple):
    """What may have changed. With no `resource`, it is about any."""

    resource: str | None
    scope: str | None
    reason: str


@dataclass
class Difference:
    gained: list[Change] = field(default_factory=list)
    lost: list[Change] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.gained or self.lost or self.doubts)


def compare(old: Loaded, new: Loaded) -> Difference:
    comparison = _Comparison(old, new)
    for key in progress(sorted(old.resources.keys() | new.resources.keys()), "Comparing"):
        comparison.add_resource(key)
    comparison.add_other_resources()
    comparison.difference.doubts += comparison.changes_of_the_realm()
    return comparison.difference


def other_resource(side: Loaded, resource_type: str | None) -> Resource:
    """Return a resource that the settings do not list, as an app registers one for a record."""
    return Resource("", "", side.settings.id, resource_type, scopes=list(side.settings.scopes))


def guarded_types(*sides: Loaded) -> list[str]:
    policies = (policy for side in sides for policy in side.settings.policies.values())
    return sorted({policy.resource_type for policy in policies if policy.resource_type})


class _Comparison:
    def __init__(self, old: Loaded, new: Loaded) -> None:
        self.difference = Difference()
        self._old = old
        self._new = new
        self._people = old.people | new.people
        self._formulas = Formulas()
        self._facts = Facts(self._formulas, old.composites & new.composites)
        self._old_access = Access(old.settings, self._formulas, self._facts)
        self._new_access = Access(new.settings, self._formulas, self._facts)
        self._described: dict[tuple[Formula, Formula], tuple[Callers, Callers]] = {}
        self._has_scripts = any(
            each.rule and each.type not in POLICY_TYPES for each in new.settings.policies.values()
        )

    def add_resource(self, key: str) -> None:
        old = self._old.resources.get(key)
        new = self._new.resources.get(key)
        old_scopes = _scopes(self._old, old)
        new_scopes = _scopes(self._new, new)
        for scope in sorted(old_scopes | new_scopes, key=str):
            self._add(key, scope, old if scope in old_scopes else None, new if scope in new_scopes else None)
        if old and new and set(old.uris) != set(new.uris):
            self.difference.doubts.append(Doubt(key, None, "its URIs differ, so it may guard other paths"))
        if old and new and old.owner_managed != new.owner_managed:
            self.difference.doubts.append(Doubt(key, None, "shares count only with owner-managed access"))

    def add_other_resources(self) -> None:
        """Compare the resources that neither side lists."""
        scopes = sorted({*self._old.settings.scopes, *self._new.settings.scopes})
        for resource_type in (None, *guarded_types(self._old, self._new)):
            key = f"(any other resource of type {resource_type})" if resource_type else OTHER
            old = other_resource(self._old, resource_type)
            new = other_resource(self._new, resource_type)
            self._add(key, None, replace(old, scopes=()), replace(new, scopes=()))
            for scope in scopes:
                had_it = scope in self._old.settings.scopes
                has_it = scope in self._new.settings.scopes
                self._add(key, scope, old if had_it else None, new if has_it else None)

    def changes_of_the_realm(self) -> Iterator[Doubt]:
        """Yield what two realm files change about the roles and groups that policies ask for."""
        facts = self._facts.known
        if not (self._old.is_realm and self._new.is_realm):
            return
        roles = {fact.value for fact in facts if fact.kind in (Kind.ROLE, Kind.FETCHED_ROLE)}
        for role, included in sorted(self._old.composites ^ self._new.composites):
            if included in roles:
                yield Doubt(None, None, f"the role {role} includes {included} on one side only")
        for name in sorted(self._old.people.keys() & self._new.people.keys()):
            old = self._old.people[name]
            new = self._new.people[name]
            if old != new and any(fact.holds_for(old) != fact.holds_for(new) for fact in facts):
                yield Doubt(None, None, f"the user {name} has other roles or groups")

    def _add(self, key: str, scope: str | None, old: Resource | None, new: Resource | None) -> None:
        self._formulas.start()
        try:
            before, could_fail = self._old_access.granted(old, scope) if old else (FALSE, frozenset())
            after, can_fail = self._new_access.granted(new, scope) if new else (FALSE, frozenset())
            gained, lost = self._describe(before, after)
            bare_before = self._old_access.granted_without_scope(old, scope) if old else FALSE
            bare_after = self._new_access.granted_without_scope(new, scope) if new else FALSE
        except (TooTangledError, RecursionError):
            if self._old.file != self._new.file:
                self.difference.doubts.append(Doubt(key, scope, _TOO_TANGLED))
            return
        if gained.cases:
            self.difference.gained.append(Change(key, scope, gained))
        if lost.cases:
            self.difference.lost.append(Change(key, scope, lost))
        if bare_before != bare_after:
            self.difference.doubts.append(
                Doubt(key, scope, "Keycloak can answer with the resource and no scope")
            )
        if gained.cases or lost.cases or after == FALSE:
            return
        if could_fail != can_fail:
            reason = "a policy that can fail, and then denies, applies on one side only"
            self.difference.doubts.append(Doubt(key, scope, reason))
        elif can_fail and self._has_scripts and _as_a_script_sees(old) != _as_a_script_sees(new):
            self.difference.doubts.append(Doubt(key, scope, "a script may read what changed in the resource"))

    def _describe(self, before: Formula, after: Formula) -> tuple[Callers, Callers]:
        if before == after:
            return Callers([], []), Callers([], [])
        if (before, after) not in self._described:
            logic = self._formulas
            possible = self._facts.possible(before, after)
            gained = logic.all([logic.without(after, before), possible])
            lost = logic.all([logic.without(before, after), possible])
            impossible = logic.negate(possible)
            # A gain is shorter if it need not exclude those who had access already. But it must not hide
            # an unknown that it depends on.
            kinds = {self._facts.known[number].kind for number in logic.variables(gained)}
            widest_gain = gained if Kind.UNKNOWN in kinds else after
            self._described[before, after] = (
                self._callers(gained, logic.any([widest_gain, impossible])),
                self._callers(lost, logic.any([lost, impossible])),
            )
        return self._described[before, after]

    def _callers(self, changed: Formula, at_most: Formula) -> Callers:
        cases, _ = self._formulas.cases(changed, at_most)
        worded = sorted(map(self._facts.words, cases), key=lambda words: (len(words), words))
        users = [name for name, person in self._people.items() if self._affects(changed, person)]
        return Callers(worded, sorted(users))

    def _affects(self, changed: Formula, person: Person) -> bool:
        return self._formulas.can_hold(changed, lambda number: self._facts.known[number].holds_for(person))


def _scopes(side: Loaded, resource: Resource | None) -> set[str | None]:
    if resource is None:
        return set()
    return {*side.settings.scopes_of(resource)} or {None}


def _as_a_script_sees(resource: Resource | None) -> object:
    if resource is None or not resource.id:
        return None
    return resource.type, resource.attributes, set(resource.scopes), resource.display_name, resource.icon_uri
