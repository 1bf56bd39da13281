"""The UMA challenge: a ticket that the caller can exchange for an RPT."""

from collections.abc import Sequence

from werkzeug.datastructures import WWWAuthenticate

from ...keycloak.values import Resource
from ...runtime.flows import Flow
from ..decision import Headers, Reason, Refused
from ..paths.matcher import Requirement
from ..responses.refusals import challenge
from ..state import PushedClaims
from .required import no_scope
from .source import DecisionSource


def uma_challenge(
    source: DecisionSource,
    required: Sequence[tuple[Sequence[Resource], Requirement, PushedClaims]],
    reason: Reason,
    detail: str,
) -> Flow[Refused]:
    """A refusal with a ticket for all that is required, so that one RPT is enough, if there can be one."""
    wanted: dict[str | None, set[str]] = {}
    claims: dict[str, Sequence[str]] = {}
    bearer_challenge = Refused(reason, detail) if reason is Reason.NO_TOKEN else None
    for resources, requirement, pushed in required:
        claims |= {name: values for name, values in pushed.items() if values}
        for resource in resources:
            if not requirement.is_met_by(resource.scopes):
                return bearer_challenge or no_scope(requirement)
            scopes = set(resource.scopes).intersection(requirement.scopes)
            if "-" in resource.id:
                wanted.setdefault(resource.id, set()).update(scopes)
            elif resource.scopes:  # Keycloak would take the id for a name, so the ticket has scopes alone.
                wanted.setdefault(None, set()).update(scopes or resource.scopes)
            else:
                cause = f"{resource.name!r} needs a scope for a ticket, because its id has no hyphen"
                return bearer_challenge or Refused(Reason.DENIED, cause)
    parameters = yield from source.ticket({id: sorted(scopes) for id, scopes in wanted.items()}, claims)
    if parameters is None:  # The resource has changed since it was looked up.
        return bearer_challenge or no_scope(required[0][1])
    return Refused(reason, detail, challenge("UMA", **parameters))


def ticket_in(headers: Headers) -> str | None:
    found = WWWAuthenticate.from_header(dict(headers).get("WWW-Authenticate"))
    return found.parameters.get("ticket") if found else None
