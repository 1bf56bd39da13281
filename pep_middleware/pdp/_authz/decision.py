"""Decides one question: finds the permissions that apply, takes their votes, and combines them."""

from collections.abc import Collection

from .._errors import PolicyFailure
from .._evaluation import Permission, ResourceResult, Vote
from .delegation import permissions_in_force
from .model import Context, Policy, Question
from .server import Server

_Ballot = tuple[Policy, Vote]


def decide(server: Server, context: Context, question: Question) -> ResourceResult:
    resource = question.resource
    if server.mode == "DISABLED":
        return _unopposed(question, "enforcement is disabled")
    if question.shared:
        return _unopposed(question, "shared by its owner")
    tiers = _applicable(server, context, question)
    if not tiers:
        if server.mode == "PERMISSIVE" and not (resource and resource.owner_managed):
            return _unopposed(question, "no permission applies, and the server is permissive")
        return _result(question, None, note="no permission applies")
    poll = _Poll(context, question)
    ballots = [(permission, vote) for permission in tiers if (vote := poll.of_permission(permission))]
    # Within a tier Keycloak's order is its database's. With denials last, a doubtful case is denied.
    ballots.sort(key=lambda ballot: (tiers[ballot[0]], not ballot[1].granted))
    if not ballots:
        return _result(question, None, note="its permissions apply no policy")
    return _result(question, _granted_scopes(server, question, ballots), tuple(vote for _, vote in ballots))


def _applicable(server: Server, context: Context, question: Question) -> dict[Policy, int]:
    """Each permission with its tier, from the most specific to the least."""
    own, typed, inherited = [], [], []
    if resource := question.resource:
        own = permissions_in_force(server, context, resource)
        typed = server.permissions_on_type(resource.type) if resource.type else []
        inherited = [
            p
            for prototype in server.typed_resources(resource)
            for p in permissions_in_force(server, context, prototype)
        ]
    scoped = [p for scope in question.scopes for p in server.permissions_on_scope(scope)]
    tiers: dict[Policy, int] = {}
    for tier, permissions in enumerate((own, typed, inherited, scoped)):
        for permission in permissions:
            tiers.setdefault(permission, tier)
    return tiers


class _Poll:
    """Asks each policy once for a question. Every policy votes, since any may add a claim or fail."""

    def __init__(self, context: Context, question: Question) -> None:
        self._context = context
        self._question = question
        self._votes: dict[Policy, Vote] = {}

    def of_permission(self, permission: Policy) -> Vote | None:
        """Keycloak ignores a permission's own logic, and a permission that applies no policy."""
        resource = self._question.resource
        if permission.type == "uma" and resource and resource.owner == self._context.identity:
            # The owner is not put to the vote, and only a unanimous decision passes with no votes.
            return Vote(
                permission.name, "uma", permission.strategy == "UNANIMOUS", strategy=permission.strategy
            )
        if not permission.policies:
            return None
        votes = tuple(map(self._of_policy, permission.policies))
        granted = _carries(permission.strategy, votes)
        return Vote(permission.name, permission.type, granted, False, permission.strategy, votes)

    def _of_policy(self, policy: Policy) -> Vote:
        if policy not in self._votes:
            votes = tuple(map(self._of_policy, policy.policies)) if policy.rule is None else ()
            try:
                holds = (
                    policy.rule(self._context, self._question)
                    if policy.rule
                    else _carries(policy.strategy, votes)
                )
            except PolicyFailure as failure:
                raise PolicyFailure(
                    f"the policy {policy.name!r} cannot be evaluated: {failure}"
                ) from failure.__cause__
            strategy = None if policy.rule else policy.strategy
            self._votes[policy] = Vote(
                policy.name, policy.type, holds != policy.negative, policy.negative, strategy, votes
            )
        return self._votes[policy]


def _carries(strategy: str, votes: tuple[Vote, ...]) -> bool:
    ayes = sum(vote.granted for vote in votes)
    needed = {"AFFIRMATIVE": 1, "CONSENSUS": len(votes) // 2 + 1, "UNANIMOUS": max(len(votes), 1)}
    return ayes >= needed[strategy]


def _granted_scopes(server: Server, question: Question, ballots: list[_Ballot]) -> set[str] | None:
    """None is a denial. An empty set grants the resource with no scope."""
    resource, asked = question.resource, set(question.scopes)
    inherited = asked.difference(resource.scopes) if resource else set()
    # A grant that names this very resource outranks a denial that comes through its type.
    named_grant = any(
        vote.granted and resource and resource in permission.resources
        and (permission.type != "scope" or resource.owner != server.id)
        for permission, vote in ballots
    )  # fmt: skip
    allowed: set[str] = set()
    vetoed: set[str] = set()
    for permission, vote in ballots:
        names_it = resource in permission.resources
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
    if server.strategy != "AFFIRMATIVE":
        allowed -= vetoed

    # What an owner shares is added last, so nothing vetoes it.
    shares = [permission for permission, vote in ballots if vote.granted and permission.type == "uma"]
    if resource and resource.owner_managed and shares:
        allowed.update(scope for share in shares for scope in share.scopes if not asked or scope in asked)
        return allowed if allowed or not resource.scopes else None
    if allowed:
        return allowed
    return allowed if all(vote.granted for _, vote in ballots) and (named_grant or not asked) else None


def _unopposed(question: Question, note: str) -> ResourceResult:
    if question.resource and question.resource.scopes and not question.scopes:
        return _result(question, None, note="none of its scopes is left to grant")
    return _result(question, question.scopes, note=note)


def _result(
    question: Question, scopes: Collection[str] | None, votes: tuple[Vote, ...] = (), note: str = ""
) -> ResourceResult:
    resource_id, name = (question.resource.id, question.resource.name) if question.resource else (None, None)
    permission = None
    if scopes is not None:
        claims = {claim: tuple(dict.fromkeys(values)) for claim, values in question.claims.items()}
        permission = Permission(resource_id, name, frozenset(scopes), claims)
    return ResourceResult(name, tuple(question.scopes), permission, votes, note)
