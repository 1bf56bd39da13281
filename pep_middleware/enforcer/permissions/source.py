"""Decision sources: what evaluates the policies for a caller whose token holds no fitting permission."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

from ...keycloak.errors import InvalidTokenError, KeycloakError, is_realm_closed
from ...keycloak.protection import create_ticket
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import check_ticket_length, entitlements, is_unknown_name_error
from ...keycloak.values import Permission, Resource
from ...runtime.flows import Flow
from ..paths.matcher import Requirement
from ..tokens.token import Token
from .matching import PushedClaims

_BATCH_SIZE = 80  # So many ids fit in one parameter, with a scope of the usual length.

Question = tuple[Resource, PushedClaims]
TicketRequest = Mapping[str | None, Sequence[str]]
"""Scopes by resource id. Those under None are asked for on every resource that has them."""


@dataclass(frozen=True, slots=True)
class Grant:
    """What a source grants, which may be nothing, or only a part of what was asked for."""

    permissions: tuple[Permission, ...]
    source: str
    """For `Decision.source`."""
    expires: float = 0.0
    """Until when it may be used again. Unless the source says so, never."""
    confirms_session: bool = False
    """Whether Keycloak has seen the token, and so would have refused one that is dead."""
    note: str = ""
    """Under `policy-sync`: the policies that denied, or why the server was asked."""


class DecisionSource(Protocol):
    """Evaluates the policies. Each method raises `KeycloakError` if it cannot."""

    def decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[Grant]:
        """What the caller is granted of a request's requirement."""

    def decide_each(
        self, token: Token, questions: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        """What `decide` gives for each question, in fewer calls. The requirement has at most one scope."""

    def everything(self, token: Token, claims: PushedClaims, scope: str | None) -> Flow[Grant]:
        """All that the caller is granted, or with a scope each resource on which they have it."""

    def ticket(self, permissions: TicketRequest, claims: PushedClaims) -> Flow[dict[str, str] | None]:
        """The parameters of a UMA challenge, or None if a resource or a scope no longer exists."""


class ServerDecisions:
    """The decision source that asks Keycloak's token endpoint."""

    def __init__(self, realm: Realm) -> None:
        self._realm = realm

    def decide(
        self, token: Token, resources: Sequence[Resource], requirement: Requirement, claims: PushedClaims
    ) -> Flow[Grant]:
        asked = [_question(resource, requirement.scopes) for resource in resources]
        permissions = yield from self._ask(token, asked, claims)
        if not all(map(_has_readable_id, resources)):
            if permissions is None:  # By name, Keycloak finds no resource of another user's.
                permissions = yield from self._ask(token, [_question("", requirement.scopes)], claims)
            # Asked by scope alone, it grants a scope that no resource has, without any resource.
            permissions = [each for each in permissions or () if each.resource_id is not None]
        return _from_server(permissions or ())

    def decide_each(
        self, token: Token, questions: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        # One call carries one set of claims, and an id that Keycloak cannot read needs calls of its own.
        groups: dict[Hashable, list[int]] = {}
        for number, (resource, claims) in enumerate(questions):
            groups.setdefault(claims_key(claims) if _has_readable_id(resource) else number, []).append(number)
        batches = [
            numbers[start : start + _BATCH_SIZE]
            for numbers in groups.values()
            for start in range(0, len(numbers), _BATCH_SIZE)
        ]
        answers = yield from self._realm.parallel.run(
            [self._decide_batch(token, [questions[each] for each in batch], requirement) for batch in batches]
        )
        by_number = dict(zip(chain(*batches), chain(*answers), strict=True))
        return [by_number[number] for number in range(len(questions))]

    def everything(self, token: Token, claims: PushedClaims, scope: str | None) -> Flow[Grant]:
        # Only when asked by scope does Keycloak look at other users' resources that they have not shared.
        asked = [] if scope is None else [_question("", [scope])]
        permissions = (yield from self._ask(token, asked, claims)) or []
        if scope is not None:
            permissions = [each for each in permissions if each.resource_id and scope in each.scopes]
        return _from_server(permissions)

    def ticket(self, permissions: TicketRequest, claims: PushedClaims) -> Flow[dict[str, str] | None]:
        realm = self._realm
        try:
            ticket = yield from create_ticket(realm, permissions, _with_values(claims))
        except KeycloakError as error:
            if is_unknown_name_error(error) or error.error == "invalid_resource_id":
                return None
            raise
        yield from check_ticket_length(realm, ticket)
        return {"realm": realm.name, "as_uri": (yield from realm.issuers())[0], "ticket": ticket}

    def _decide_batch(
        self, token: Token, batch: Sequence[Question], requirement: Requirement
    ) -> Flow[list[Grant]]:
        resources, claims = [resource for resource, _ in batch], batch[0][1]
        if len(batch) == 1:
            return [(yield from self.decide(token, resources, requirement, claims))]
        asked = [_question(resource, requirement.scopes) for resource in resources]
        granted: list[Permission] = []
        # Keycloak passes over an unknown resource only once it has seen a known one.
        for start in range(len(asked)):
            if (permissions := (yield from self._ask(token, asked[start:], claims))) is not None:
                granted = permissions
                break
        by_id = {permission.resource_id: (permission,) for permission in granted}
        return [_from_server(by_id.get(resource.id, ())) for resource in resources]

    def _ask(self, token: Token, asked: Iterable[str], claims: PushedClaims) -> Flow[list[Permission] | None]:
        """What the server grants, or None if it does not know the first item. An empty one is everything."""
        try:
            asked = [] if "" in asked else asked
            return (yield from entitlements(self._realm, token.raw, asked, claims=_with_values(claims)))
        except KeycloakError as error:
            if is_unknown_name_error(error):
                return None
            if is_realm_closed(error):
                raise InvalidTokenError(error.log_message, error.status, error.error) from None
            raise


def _from_server(permissions: Iterable[Permission]) -> Grant:
    return Grant(tuple(permissions), "server", confirms_session=True)


def claims_key(claims: PushedClaims) -> Hashable:
    """A value that is equal for equal claims. A policy can tell the order of a claim's values."""
    return tuple(sorted([(name, *values) for name, values in claims.items()]))


def _has_readable_id(resource: Resource) -> bool:
    """Keycloak takes an id with no hyphen for a name, and `#` for the start of the scopes."""
    return "-" in resource.id and "#" not in resource.id


def _question(item: Resource | str, scopes: Sequence[str]) -> str:
    """A `permission` parameter: by id if Keycloak can read that, else by name, else by the scopes alone."""
    if isinstance(item, Resource):
        item = item.id if _has_readable_id(item) else "" if "#" in item.name else item.name
    # A scope with one of the separators cannot be named, so all are asked for. The answer is checked anyway.
    if not scopes or any("," in scope or "#" in scope for scope in scopes):
        return item
    return f"{item}#{','.join(scopes)}"


def _with_values(claims: PushedClaims) -> PushedClaims:
    return {name: values for name, values in claims.items() if values}
