"""Questions put to the engine, and whether its answers are certain to be Keycloak's."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from types import MappingProxyType
from typing import Any, NamedTuple

from ...engine.evaluation import evaluate
from ...engine.request import AuthorizationRequest, Identity, PermissionRequest, PolicyError
from ...engine.results import Permission as EnginePermission
from ...engine.results import ResourceResult, Vote
from ...engine.settings import PolicyQuestion, PolicyRule
from ...keycloak.values import Permission, Resource
from ..permissions.matching import PushedClaims
from .policies import LocalPolicies

_IGNORE_PUSHED_CLAIMS = frozenset(("role", "client", "client-scope", "time", "user", "group"))


@dataclass(frozen=True, slots=True)
class LocalResult:
    """What is granted. `denials` say why the rest is not, and `policy_types` are those that voted."""

    permissions: tuple[Permission, ...]
    denials: tuple[str, ...]
    policy_types: frozenset[str]


class _Outcome(NamedTuple):
    """One resource's part of a `LocalResult`. The permission's claims may be an earlier question's."""

    permission: EnginePermission | None
    denials: list[str]
    policy_types: frozenset[str]


class _NoDatabase:
    """The engine's `Database`, where there is only a token."""

    def roles(self) -> Collection[tuple[str | None, str]]:
        raise PolicyError("only Keycloak knows the user's roles")

    def group_paths(self) -> Sequence[str]:
        raise PolicyError("the token lists no groups, so Keycloak reads them from its database")

    def shared_scopes(self) -> Sequence[tuple[str, str | None]]:
        raise PolicyError("only Keycloak knows what is shared")

    def suspended_scopes(self, resource_id: str) -> Mapping[str, Collection[str | None] | None]:
        return {}


class Evaluator:
    """Decides for one token and one set of scopes, as Keycloak would at its local `time`.

    Building it and `answer` raise `PolicyError` if only the server can decide.
    """

    def __init__(
        self, policies: LocalPolicies, token_claims: Mapping[str, Any], scopes: Sequence[str], time: datetime
    ) -> None:
        if any("," in scope or "#" in scope for scope in scopes):
            raise PolicyError("a scope has a ',' or a '#' in its name")
        self._policies, self._identity, self._time = policies, _identity(token_claims), time
        self._scopes = [scope for scope in scopes if scope in policies.settings.scopes]
        self._has_unknown_scopes = bool(scopes) and not self._scopes
        self._seen: set[str] = set()
        self._rules_on_claims: dict[str, list[PolicyRule]] = {}
        self._outcomes: dict[Hashable, _Outcome] = {}

    def answer(self, resources: Sequence[Resource], claims: PushedClaims) -> LocalResult:
        for resource in resources:
            self._policies.check_resource(resource)
        if self._has_unknown_scopes:
            return LocalResult((), ("no resource has such a scope",), frozenset())
        pushed = {name: list(values) for name, values in claims.items() if values}
        echoed = MappingProxyType({name: frozenset(values) for name, values in pushed.items()})
        permissions, denials, types = [], list[str](), frozenset[str]()
        for resource in resources:
            request = AuthorizationRequest([PermissionRequest(resource.id, self._scopes)], self._time, pushed)
            outcome = self._outcome(resource, request)
            if (granted := outcome.permission) is not None:
                permissions.append(Permission(resource.id, granted.resource_name, granted.scopes, echoed))
            denials += outcome.denials
            types |= outcome.policy_types
        return LocalResult(tuple(permissions), tuple(denials), types)

    def _outcome(self, resource: Resource, request: AuthorizationRequest) -> _Outcome:
        """A list asks about one resource with many claims. Equal votes on those give an equal outcome."""
        if resource.id not in self._seen:  # Most are asked about once.
            self._seen.add(resource.id)
            return self._evaluate(resource, request)
        if (rules := self._rules_on_claims.get(resource.id)) is None:
            voters = self._policies.voters(resource, self._scopes)
            rules = [each.rule for each in voters if each.rule and each.type not in _IGNORE_PUSHED_CLAIMS]
            self._rules_on_claims[resource.id] = rules
        question = PolicyQuestion(self._identity, request, None, self._scopes, {})
        try:
            key = resource.id, *[rule(question) for rule in rules]
        except PolicyError:  # The engine's error names the policy.
            return self._evaluate(resource, request)
        if (outcome := self._outcomes.get(key)) is None:
            outcome = self._outcomes[key] = self._evaluate(resource, request)
        return outcome

    def _evaluate(self, resource: Resource, request: AuthorizationRequest) -> _Outcome:
        settings = self._policies.settings
        evaluation = evaluate(settings, self._identity, request)
        if evaluation.failure is not None:
            raise evaluation.failure
        if not evaluation.results:  # The resource lacks the scopes.
            return _Outcome(None, [], frozenset())
        (result,) = evaluation.results
        leaves = list(_leaves(result.votes, False, set()))
        _check_certain(result, leaves, settings.resources[resource.id].scopes)
        denials = [] if _is_whole(result) else _denials(result)
        return _Outcome(result.permission, denials, frozenset([vote.type for vote, _ in leaves]))


def _identity(claims: Mapping[str, Any]) -> Identity:
    """The holder. Its `id` is empty unless it is a user, because a service account is never a listed one."""
    client_id, subject, username = claims.get("azp"), claims.get("sub"), claims.get("preferred_username")
    if not isinstance(client_id, str) or not isinstance(claims.get("scope", ""), str):
        raise PolicyError("the token has no 'azp', or a 'scope' that is not a string")
    if any(name.startswith("kc.") for name in claims):
        raise PolicyError("the token has a claim whose name is reserved for Keycloak")
    is_user = (
        isinstance(username, str)
        and not username.startswith("service-account-")
        and claims.keys().isdisjoint(("client_id", "clientId"))
        and not claims.keys().isdisjoint(("sid", "session_state"))
    )
    return Identity(subject if is_user and isinstance(subject, str) else "", client_id, claims, _NoDatabase())


def _leaves(
    votes: Iterable[Vote], is_negated: bool, seen: set[tuple[int, bool]]
) -> Iterator[tuple[Vote, bool]]:
    """Each vote of a policy that applies no others, and whether any negative logic lies on the way to it."""
    for vote in votes:
        if (id(vote), is_negated) not in seen:  # Aggregates share policies, so the tree can be huge.
            seen.add((id(vote), is_negated))
            if vote.votes:
                yield from _leaves(vote.votes, is_negated or vote.negative, seen)
            else:
                yield vote, is_negated or vote.negative


def _check_certain(
    result: ResourceResult, leaves: list[tuple[Vote, bool]], own_scopes: Sequence[str]
) -> None:
    for vote, is_negated in leaves:
        # A `sub` may be pairwise, so "not listed" may be false. That is harmless if it can only grant more.
        if vote.type == "user" and vote.granted == vote.negative and (is_negated or not _is_whole(result)):
            raise PolicyError(f"only Keycloak can tell that the policy {vote.name!r} does not list the user")
    if len({vote.granted for vote in result.votes}) > 1 and not set(result.scopes).issubset(own_scopes):
        raise PolicyError("permissions disagree on an inherited scope, which Keycloak decides by row order")


def _is_whole(result: ResourceResult) -> bool:
    return result.permission is not None and result.permission.scopes.issuperset(result.scopes)


def _denials(result: ResourceResult) -> list[str]:
    denials = []
    for permission in (vote for vote in result.votes if not vote.granted):
        against = ", ".join(repr(vote.name) for vote in permission.votes if not vote.granted)
        denials.append(f"the permission {permission.name!r} is denied by {against}")
    return denials or [result.note or "no permission grants it"]
