"""The UMA challenge: a ticket that the caller can exchange for an RPT."""

from collections.abc import Sequence

from werkzeug.datastructures import WWWAuthenticate

from ...runtime.flows import Flow
from ..decision import Headers, Reason, Refused
from ..responses.refusals import challenge
from ..state import RequiredPermission
from .required import no_scope
from .source import DecisionSource


def uma_challenge(
    source: DecisionSource, required: list[RequiredPermission], reason: Reason, detail: str
) -> Flow[Refused]:
    """A refusal with a ticket for all that is required, so that one RPT is enough, if there can be one."""
    wanted: dict[str | None, set[str]] = {}
    claims: dict[str, Sequence[str]] = {}
    bearer_challenge = Refused(reason, detail) if reason is Reason.NO_TOKEN else None
    for each in required:
        claims |= {name: values for name, values in each.claims.items() if values}
        for resource in each.resources:
            if not each.path_match.requirement.is_met_by(resource.scopes):
                return bearer_challenge or no_scope(required[0].path_match)
            scopes = set(resource.scopes).intersection(each.path_match.requirement.scopes)
            if "-" in resource.id:
                wanted.setdefault(resource.id, set()).update(scopes)
            elif resource.scopes:  # Keycloak would take the id for a name, so the ticket has scopes alone.
                wanted.setdefault(None, set()).update(scopes or resource.scopes)
            else:
                cause = f"{resource.name!r} needs a scope for a ticket, because its id has no hyphen"
                return bearer_challenge or Refused(Reason.DENIED, cause)
    parameters = yield from source.ticket({id: sorted(scopes) for id, scopes in wanted.items()}, claims)
    if parameters is None:  # The resource has changed since it was looked up.
        return bearer_challenge or no_scope(required[0].path_match)
    return Refused(reason, detail, challenge("UMA", **parameters))


def ticket_in(headers: Headers) -> str | None:
    found = WWWAuthenticate.from_header(dict(headers).get("WWW-Authenticate"))
    return found.parameters.get("ticket") if found else None
