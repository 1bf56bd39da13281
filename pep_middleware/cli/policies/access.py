"""Who is granted a scope of a resource, as a formula over facts. The engine combines the votes."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from ...engine.decision import applicable, granted_scopes
from ...engine.policies import POLICY_TYPES
from ...engine.results import Vote
from ...engine.settings import AuthorizationSettings, Policy, Resource
from ...policy_file.from_settings import condition
from .facts import Fact, Facts, Kind
from .formulas import FALSE, TRUE, Formula, Formulas


class _Alike(NamedTuple):
    """Permissions that count in the same way. All that matters is whether some grant, and some deny."""

    example: Policy
    some_grant: Formula
    all_grant: Formula


class Access:
    """The formulas of one side of a comparison."""

    def __init__(self, settings: AuthorizationSettings, formulas: Formulas, facts: Facts) -> None:
        self._settings = settings
        self._formulas = formulas
        self._facts = facts
        self._votes: dict[Policy, Formula] = {}
        self._fallible: dict[Policy, frozenset[str]] = {}
        self._outcomes: dict[Hashable, Formula] = {}

    def granted(self, resource: Resource, scope: str | None) -> tuple[Formula, frozenset[str]]:
        """Return who is granted one of the resource's scopes, or with None a resource that has none.

        Also return what the policies that can fail ask, since one failure denies whatever the votes.
        """
        settings = self._settings
        if settings.mode == "DISABLED":
            return TRUE, frozenset()
        asked = [] if scope is None else [scope]
        tiers = applicable(settings, resource, asked, settings.permissions_on)
        if not tiers:
            return self._unguarded(resource), frozenset()

        groups = defaultdict(list)
        for each, tier in tiers.items():
            if each.applied:
                how = (
                    tier,
                    each.type,
                    resource.id in each.resources,
                    bool(each.resources),
                    scope in each.scopes,
                )
                groups[how].append(each)
        alike = []
        key: list[Hashable] = [scope is None, scope in resource.scopes, resource.owner == settings.id]
        for how, permissions in groups.items():
            votes = [self._vote(each) for each in permissions]
            alike.append(_Alike(permissions[0], self._formulas.any(votes), self._formulas.all(votes)))
            key.append((how, alike[-1].some_grant, alike[-1].all_grant))
        situation = (resource.owner_managed, *key)
        if situation not in self._outcomes:
            self._outcomes[situation] = self._outcome(resource, asked, tiers, alike, [])
        return self._outcomes[situation], self._can_fail(tiers)

    def granted_without_scope(self, resource: Resource, scope: str | None) -> Formula:
        """Return who asks for a scope of a user's resource, and is granted the resource alone.

        Keycloak answers so if all permissions are for other scopes and grant, and one names the resource.
        """
        settings = self._settings
        if scope is None or resource.owner == settings.id or settings.mode == "DISABLED":
            return FALSE
        tiers = applicable(settings, resource, [scope], settings.permissions_on)
        permissions = [each for each in tiers if each.applied]
        if any(each.type == "resource" or scope in each.scopes for each in permissions):
            return FALSE
        if not any(resource.id in each.resources for each in permissions):
            return FALSE
        return self._formulas.all(map(self._vote, permissions))

    def _unguarded(self, resource: Resource) -> Formula:
        settings = self._settings
        if settings.mode != "PERMISSIVE" or resource.owner_managed:
            return FALSE
        # Once a permission applies to any scope of a request, the request's other scopes are denied.
        guarded = [scope for scope in settings.scopes_of(resource) if settings.permissions_on_scope(scope)]
        asked_with = (self._facts.formula(Fact(Kind.ASKED_WITH, scope)) for scope in guarded)
        return self._formulas.negate(self._formulas.any(asked_with))

    def _outcome(
        self,
        resource: Resource,
        asked: list[str],
        tiers: dict[Policy, int],
        undecided: Sequence[_Alike],
        votes: list[tuple[Policy, Vote]],
    ) -> Formula:
        """Put each combination of the undecided votes to the engine."""
        if not undecided:
            ordered = sorted(votes, key=lambda pair: (tiers[pair[0]], not pair[1].granted))
            scopes = granted_scopes(self._settings, resource, asked, ordered) if votes else None
            return TRUE if scopes is not None and scopes.issuperset(asked) else FALSE
        first, *rest = undecided

        def outcome(*granted: bool) -> Formula:
            cast = [(first.example, Vote(first.example.name, first.example.type, each)) for each in granted]
            return self._outcome(resource, asked, tiers, rest, votes + cast)

        otherwise = outcome(False)
        if first.some_grant != first.all_grant:
            otherwise = self._formulas.choose(first.some_grant, outcome(True, False), otherwise)
        return self._formulas.choose(first.all_grant, outcome(True), otherwise)

    def _vote(self, policy: Policy) -> Formula:
        if policy not in self._votes:
            if policy.is_permission or policy.type == "aggregate":
                vote = self._count(policy)
            else:
                vote = self._facts.of_policy(policy)
            if policy.negative and not policy.is_permission:
                vote = self._formulas.negate(vote)
            self._votes[policy] = vote
        return self._votes[policy]

    def _count(self, policy: Policy) -> Formula:
        votes = [self._vote(each) for each in self._settings.applied_by(policy)]
        if policy.strategy == "AFFIRMATIVE" or not votes:
            return self._formulas.any(votes)
        if policy.strategy == "UNANIMOUS":
            return self._formulas.all(votes)
        return self._formulas.at_least(len(votes) // 2 + 1, votes)

    def _can_fail(self, policies: Iterable[Policy]) -> frozenset[str]:
        found: frozenset[str] = frozenset()
        for policy in policies:
            if policy not in self._fallible:
                self._fallible[policy] = _failures(policy) | self._can_fail(self._settings.applied_by(policy))
            found |= self._fallible[policy]
        return found


def _failures(policy: Policy) -> frozenset[str]:
    """Name each way in which the policy itself can fail. Policies that fail alike give the same name."""
    if policy.is_permission or policy.type == "aggregate":
        return frozenset(["a null strategy"] if policy.rule else [])
    if policy.type == "client-scope":
        return frozenset(["an empty scope claim"])
    reads_json = policy.type == "regex" and "." in policy.config.get("targetClaim", ".")
    has_blank_bound = policy.type == "time" and "" in condition(policy)["time"].values()
    if reads_json or has_blank_bound or policy.type not in POLICY_TYPES:
        return frozenset([json.dumps(condition(policy))])
    return frozenset()
