"""Decides one question: finds the permissions that apply, takes their votes, and combines them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

from .policies.membership import roles_seen
from .request import PolicyError
from .results import Permission, ResourceResult, Vote
from .settings import AuthorizationSettings, Policy, PolicyQuestion, PolicyRule, Resource


def decide(settings: AuthorizationSettings, question: PolicyQuestion) -> ResourceResult:
    """Decide a question. Raises `PolicyError` if a policy cannot vote."""
    resource = question.resource
    if settings.mode == "DISABLED":
        return _grant_without_votes(question, "enforcement is disabled")
    if question.shared:
        return _grant_without_votes(question, "shared by its owner")
    tiers = applicable(settings, resource, question.scopes, lambda each: _in_force(settings, question, each))
    if not tiers:
        if settings.mode == "PERMISSIVE" and not (resource and resource.owner_managed):
            return _grant_without_votes(question, "no permission applies, and the server is permissive")
        return _result(question, None, note="no permission applies")
    evaluator = _Evaluator(settings, question)
    votes = [(permission, vote) for permission in tiers if (vote := evaluator.permission_vote(permission))]
    # Within a tier Keycloak's order is its database's. With denials last, a doubtful case is denied.
    votes.sort(key=lambda pair: (tiers[pair[0]], not pair[1].granted))
    if not votes:
        return _result(question, None, note="its permissions apply no policy")
    scopes = granted_scopes(settings, resource, question.scopes, votes)
    return _result(question, scopes, tuple(vote for _, vote in votes))


def applicable(
    settings: AuthorizationSettings,
    resource: Resource | None,
    scopes: Iterable[str],
    permissions_on: Callable[[Resource], Iterable[Policy]],
) -> dict[Policy, int]:
    """Return each permission that applies, with its tier: 0 for the most specific, and 3 for the least."""
    own, typed, inherited = [], [], []
    if resource:
        own = list(permissions_on(resource))
        typed = settings.permissions_on_type(resource.type) if resource.type else []
        parents = settings.typed_resources(resource)
        inherited = [p for parent in parents for p in permissions_on(parent)]
    scoped = [p for scope in scopes for p in settings.permissions_on_scope(scope)]
    tiers: dict[Policy, int] = {}
    for tier, permissions in enumerate((own, typed, inherited, scoped)):
        for permission in permissions:
            tiers.setdefault(permission, tier)
    return tiers


def _in_force(
    settings: AuthorizationSettings, question: PolicyQuestion, resource: Resource
) -> Iterator[Policy]:
    """Yield the resource's permissions as they would be if every suspended share were withdrawn."""
    suspended = question.identity.database.suspended_scopes(resource.id)
    for permission in settings.permissions_on(resource):
        if (lost := suspended.get(permission.id, ())) is not None:
            kept = [scope for scope in permission.scopes if scope not in lost]
            yield replace(permission, scopes=kept) if lost else permission


class _Evaluator:
    """Asks each policy once about a question. Every policy votes, since any may add a claim or fail."""

    def __init__(self, settings: AuthorizationSettings, question: PolicyQuestion) -> None:
        self._settings, self._question = settings, question
        self._votes: dict[Policy, Vote] = {}

    def permission_vote(self, permission: Policy) -> Vote | None:
        """Return a permission's vote, or None if it applies no policy. Keycloak ignores its logic."""
        resource, strategy = self._question.resource, permission.strategy
        if permission.type == "uma" and resource and resource.owner == self._question.identity.id:
            # No policy votes on the owner, and only a unanimous decision passes with no votes.
            return Vote(permission.name, "uma", strategy == "UNANIMOUS", strategy=strategy)
        votes, granted = self._combine(permission)
        if votes and permission.rule:  # A permission has one only if it cannot count its votes.
            self._run(permission.name, permission.rule)
        return Vote(permission.name, permission.type, granted, False, strategy, votes) if votes else None

    def _policy_vote(self, policy: Policy) -> Vote:
        if policy not in self._votes:
            votes, holds = ((), self._run(policy.name, policy.rule)) if policy.rule else self._combine(policy)
            granted, strategy = holds != policy.negative, None if policy.rule else policy.strategy
            has_note = self._question.request.explains and policy.type == "role" and not granted
            note = roles_seen(policy, self._question.identity) if has_note else ""
            self._votes[policy] = Vote(
                policy.name, policy.type, granted, policy.negative, strategy, votes, note
            )
        return self._votes[policy]

    def _run(self, name: str, rule: PolicyRule) -> bool:
        try:
            return rule(self._question)
        except PolicyError as error:
            raise PolicyError(f"the policy {name!r} cannot be evaluated: {error}") from error.__cause__

    def _combine(self, policy: Policy) -> tuple[tuple[Vote, ...], bool]:
        """Return the votes of the applied policies, and whether they grant under the decision strategy."""
        votes = tuple(map(self._policy_vote, self._settings.applied_by(policy)))
        needed = {"AFFIRMATIVE": 1, "CONSENSUS": len(votes) // 2 + 1, "UNANIMOUS": max(len(votes), 1)}
        return votes, sum(vote.granted for vote in votes) >= needed[policy.strategy]


def granted_scopes(
    settings: AuthorizationSettings,
    resource: Resource | None,
    scopes: Iterable[str],
    votes: list[tuple[Policy, Vote]],
) -> set[str] | None:
    """Combine the permissions' votes. None is a denial; an empty set grants the resource with no scope."""
    asked = set(scopes)
    inherited = asked.difference(resource.scopes) if resource else set()
    # A grant that names this very resource outranks a denial that comes through its type.
    named_grant = any(
        vote.granted and resource and resource.id in permission.resources
        and (permission.type != "scope" or resource.owner != settings.id)
        for permission, vote in votes
    )  # fmt: skip
    allowed: set[str] = set()
    vetoed: set[str] = set()
    for permission, vote in votes:
        names_it = resource and resource.id in permission.resources
        if permission.type == "resource":
            if vote.granted:
                allowed |= asked
            elif names_it or not named_grant:
                vetoed |= asked
        elif not vote.granted:
            if names_it or not permission.resources:
                vetoed.update(permission.scopes)
        elif permission.type == "scope":
            allowed |= asked.intersection(permission.scopes)
            vetoed -= inherited.intersection(permission.scopes)
    if settings.strategy != "AFFIRMATIVE":
        allowed -= vetoed

    # What an owner shares is added last, so nothing vetoes it.
    shares = [permission for permission, vote in votes if vote.granted and permission.type == "uma"]
    if resource and resource.owner_managed and shares:
        allowed.update(scope for share in shares for scope in share.scopes if not asked or scope in asked)
        return allowed if allowed or not resource.scopes else None
    if allowed:
        return allowed
    return allowed if all(vote.granted for _, vote in votes) and (named_grant or not asked) else None


def _grant_without_votes(question: PolicyQuestion, note: str) -> ResourceResult:
    if question.resource and question.resource.scopes and not question.scopes:
        return _result(question, None, note="none of its scopes is left to grant")
    return _result(question, question.scopes, note=note)


def _result(
    question: PolicyQuestion, scopes: Collection[str] | None, votes: tuple[Vote, ...] = (), note: str = ""
) -> ResourceResult:
    resource_id, name = (question.resource.id, question.resource.name) if question.resource else (None, None)
    permission = None
    if scopes is not None:
        claims = {claim: tuple(dict.fromkeys(values)) for claim, values in question.claims.items()}
        permission = Permission(resource_id, name, frozenset(scopes), claims)
    return ResourceResult(name, tuple(question.scopes), permission, votes, note)
