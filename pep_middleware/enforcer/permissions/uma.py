"""The UMA challenge: a ticket that the caller can exchange for an RPT."""

from collections.abc import Sequence

from werkzeug.datastructures import WWWAuthenticate

from ...runtime.flows import Flow
from ..decision import Headers, Reason, Refused
from .required import RequiredPermission, no_scope
from .source import DecisionSource


def ticket_for(source: DecisionSource, required: Sequence[RequiredPermission]) -> Flow[dict[str, str]]:
    """A ticket for all that is required, so that one RPT is enough. Raises `Refused` if there can be none."""
    wanted: dict[str | None, set[str]] = {}
    claims: dict[str, Sequence[str]] = {}
    for each in required:
        claims |= {name: values for name, values in each.claims.items() if values}
        for resource in each.resources:
            if not each.requirement.is_met_by(resource.scopes):
                raise no_scope(each.requirement)
            scopes = set(resource.scopes).intersection(each.requirement.scopes)
            if "-" in resource.id:
                wanted.setdefault(resource.id, set()).update(scopes)
            elif resource.scopes:  # Keycloak would take the id for a name, so the ticket has scopes alone.
                wanted.setdefault(None, set()).update(scopes or resource.scopes)
            else:
                cause = f"{resource.name!r} needs a scope for a ticket, because its id has no hyphen"
                raise Refused(Reason.DENIED, cause)
    ticket = yield from source.ticket({id: sorted(scopes) for id, scopes in wanted.items()}, claims)
    if ticket is None:  # The resource has changed since it was looked up.
        raise no_scope(required[0].requirement)
    return ticket


def ticket_in(headers: Headers) -> str | None:
    found = WWWAuthenticate.from_header(dict(headers).get("WWW-Authenticate"))
    return found.parameters.get("ticket") if found else None
