"""The UMA challenge: a ticket that the caller can exchange for an RPT."""

from collections.abc import Sequence

from werkzeug.datastructures import WWWAuthenticate

from ..client import KeycloakError
from ..client._flows import Flow
from ..client._grants import names_nothing_known
from ..client._protection import create_ticket
from ..client._realm import Realm
from .answers import challenge
from .case import Need
from .cors import Headers
from .decision import Reason, Refused
from .grants import present
from .routes import Route


def uma_challenge(realm: Realm, needs: list[Need], reason: Reason, detail: str) -> Flow[Refused]:
    """The ticket holds everything that the request needs, so that one RPT is enough."""
    wanted: dict[str, set[str]] = {}
    claims: dict[str, Sequence[str]] = {}
    without_ticket = Refused(reason, detail) if reason is Reason.NO_TOKEN else no_scope(needs[0].route)
    for need in needs:
        claims |= present(need.claims)
        for resource in need.resources:
            if not need.route.requirement.is_met_by(frozenset(resource.scopes)):
                return without_ticket
            scopes = set(resource.scopes).intersection(need.route.requirement.scopes)
            wanted.setdefault(resource.id, set()).update(scopes)
    try:
        by_id = {resource_id: sorted(scopes) for resource_id, scopes in wanted.items()}
        ticket = yield from create_ticket(realm, by_id, claims=claims)
    except KeycloakError as error:
        if names_nothing_known(error) or error.error == "invalid_resource_id":
            return without_ticket  # The resource has changed since it was looked up.
        raise
    as_uri = (yield from realm.issuers())[0]
    return Refused(reason, detail, challenge("UMA", realm=realm.name, as_uri=as_uri, ticket=ticket))


def ticket_in(headers: Headers) -> str | None:
    found = WWWAuthenticate.from_header(dict(headers).get("WWW-Authenticate"))
    return found.get("ticket") if found else None


def no_scope(route: Route) -> Refused:
    scopes = list(route.requirement.scopes)
    return Refused(Reason.SCOPE_NOT_FOUND, f"no resource on this path has the scopes {scopes}")
