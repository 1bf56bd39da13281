"""The UMA challenge: a ticket that the caller can exchange for an RPT."""

from collections.abc import Sequence

from werkzeug.datastructures import WWWAuthenticate

from ...keycloak.errors import KeycloakError
from ...keycloak.protection import ticket_for
from ...keycloak.realm import Realm
from ...keycloak.token_endpoint import check_ticket_is_read, names_nothing_known
from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from ..paths.matcher import PathMatch
from ..resources.names import Names
from ..responses.cors import Headers
from ..responses.refusals import challenge
from ..state import RequiredPermission
from .cache import present


def uma_challenge(
    realm: Realm, names: Names, needs: list[RequiredPermission], reason: Reason, detail: str
) -> Flow[Refused]:
    """The ticket holds everything that the request needs, so that one RPT is enough."""
    wanted: dict[str | None, set[str]] = {}
    claims: dict[str, Sequence[str]] = {}
    without_ticket = Refused(reason, detail) if reason is Reason.NO_TOKEN else no_scope(needs[0].route)
    for need in needs:
        claims |= present(need.claims)
        for resource in need.resources:
            if not need.route.requirement.is_met_by(frozenset(resource.scopes)):
                return without_ticket
            scopes = set(resource.scopes).intersection(need.route.requirement.scopes)
            if "-" in resource.id:
                wanted.setdefault(resource.id, set()).update(scopes)
            elif resource.scopes:  # Keycloak would take the id for a name, so the ticket has scopes alone.
                wanted.setdefault(None, set()).update(scopes or resource.scopes)
            else:
                return Refused(reason, detail) if reason is Reason.NO_TOKEN else _no_ticket_for(resource)
    try:
        by_id = {resource_id: sorted(scopes) for resource_id, scopes in wanted.items()}
        ticket = yield from ticket_for(realm, by_id, claims)
    except KeycloakError as error:
        if names_nothing_known(error) or error.error == "invalid_resource_id":
            return without_ticket  # The resource has changed since it was looked up.
        raise
    yield from check_ticket_is_read(realm, ticket)
    # Learnt now, so that the retry with the RPT needs no call.
    unsure = {each.name for need in needs for each in need.resources if not names.is_known_as_own(each)}
    yield from names.own_resources(unsure)
    as_uri = (yield from realm.issuers())[0]
    return Refused(reason, detail, challenge("UMA", realm=realm.name, as_uri=as_uri, ticket=ticket))


def ticket_in(headers: Headers) -> str | None:
    found = WWWAuthenticate.from_header(dict(headers).get("WWW-Authenticate"))
    return found.parameters.get("ticket") if found else None


def _no_ticket_for(resource: Resource) -> Refused:
    detail = f"Keycloak redeems no ticket for {resource.name!r}, whose id has no hyphen; give it a scope"
    return Refused(Reason.DENIED, detail)


def no_scope(route: PathMatch) -> Refused:
    scopes = list(route.requirement.scopes)
    return Refused(Reason.SCOPE_NOT_FOUND, f"no resource on this path has the scopes {scopes}")
