"""Simulated authorization requests, which leave no session, record or change behind."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import quote

from ....engine.document import no_such
from ....engine.request import TIME_ATTRIBUTE, TIME_FORMAT, Attributes, PermissionRequest, merge_requests
from ....engine.settings import Resource
from ..._authz.caller import Caller
from ..._authz.server import Server
from ..._authz.uris import best_match, resources_for
from ..._errors import PDPError
from ..._evaluation import Evaluation
from ..._oidc.login import Login
from ..._realm.model import Realm, Role, User, stable_id
from ..._state import State, permission_json
from ..context import lines_of

# A path, perhaps in a whole URL or after a method.
_REQUEST = re.compile(r"(?:(?P<method>[A-Z]+)\s+)?(?:https?://[^/?#]+|(?=/))(?P<path>[^?#]*).*")


@dataclass(frozen=True, slots=True)
class UriMatch:
    """How a request's path led to a resource. `method` is what stood before the path, if anything."""

    method: str | None
    path: str
    uri: str
    resource: Resource


def roles_only_user() -> User:
    """Return the user that stands in when only roles are chosen."""
    return User(stable_id("nobody"), "a user with only these roles")


def find_roles(realm: Realm, names: Sequence[str]) -> list[Role]:
    roles = []
    for name in names:
        if (role := realm.find_role(name)) is None:
            raise PDPError(no_such("role", name, realm.names("role")))
        roles.append(role)
    return roles


def read_attributes(text: str) -> Attributes:
    """Parse lines of `name=value`. A name that comes again gets another value."""
    attributes: Attributes = {}
    for line in lines_of(text):
        name, mark, value = (part.strip() for part in line.partition("="))
        if not (name and mark):
            raise PDPError(f"write {line!r} as name=value")
        attributes.setdefault(name, []).append(value)
    return attributes


def with_attributes(caller: Caller, attributes: Attributes) -> Caller:
    """Return the caller with attributes added. `kc.` names replace the server's; others are pushed claims."""
    simulated = {name: values for name, values in attributes.items() if name.startswith("kc.")}
    pushed = {name: values for name, values in attributes.items() if name not in simulated}
    known = (TIME_ATTRIBUTE, *caller.runtime_attributes())
    for name in simulated:
        if name == "kc.client.id":
            raise PDPError("choose the client in its own field, and not with kc.client.id")
        if name not in known:
            raise PDPError(no_such("built-in attribute", name, known))
    times = simulated.pop(TIME_ATTRIBUTE, None)
    return replace(caller, now=_moment(times) if times else caller.now, claims=pushed, attributes=simulated)


def _moment(values: list[str]) -> float:
    try:
        (text,) = values
        seconds = datetime.strptime(text, TIME_FORMAT).timestamp()
        datetime.fromtimestamp(seconds)  # At the ends of the calendar a time may not convert back.
    except (ValueError, OverflowError, OSError):
        raise PDPError(f"give {TIME_ATTRIBUTE} one value, such as 2030-12-31 23:59:59") from None
    return seconds


def find_resources(server: Server, text: str, identity: str) -> tuple[list[Resource], list[UriMatch]]:
    """Find a resource by id or name, or else the resources for a request's path and how each matched.

    For a name, the server's resource comes first, and then the user's own.
    """
    found = server.find_resource(text) or server.resource_named(text, identity)
    named = [found] if found else [each for each in server.resources_called(text) if each.name == text]
    if not named and (request := _REQUEST.fullmatch(text.strip())):
        path = request["path"] or "/"
        for spelling in (path, quote(path, safe="/%;")):
            if matches := resources_for(server, spelling):
                return matches, [
                    UriMatch(request["method"], path, _uri_for(each, spelling), each) for each in matches
                ]
        raise PDPError(f"no resource has a URI that matches {path!r}")
    if not named:
        raise PDPError(no_such("resource", text, (each.name for each in server.resources.values())))
    if len(named) > 1:
        raise PDPError(f"several users own a resource {text!r}; choose its id from the suggestions")
    return named, []


def _uri_for(resource: Resource, path: str) -> str:
    """Return the one of a resource's URIs by which the path finds it."""
    for uri in resource.uris:
        if uri.lower() == path.lower():
            return uri
    best = best_match([replace(resource, uris=(uri,)) for uri in resource.uris], path)
    return ", ".join((best or resource).uris)


def reference_to(server: Server, resource: Resource) -> str:
    """Return the text by which `find_resources` finds a resource for any user: its name if that is unique."""
    is_clear = resource.owner == server.id or len(server.resources_called(resource.name)) == 1
    return resource.name if is_clear and resource.name not in server.resources else resource.id


def request_for(server: Server, resource: Resource | None, scopes: list[str]) -> PermissionRequest:
    """Build a permission request, and refuse any unknown scope.

    The server would pass over an unknown scope beside a known one, and so hide a misspelling.
    """
    known = server.scopes_of(resource) if resource else server.scopes
    for scope in scopes:
        if scope not in known:
            where = f"scope of {resource.name!r} called" if resource else "scope"
            raise PDPError(no_such(where, scope, known))
    if resource is None:
        return PermissionRequest("", scopes)
    # Keycloak takes anything with no hyphen for a name.
    return PermissionRequest(resource.id if "-" in resource.id else resource.name, scopes)


def check_addressable(caller: Caller, resource: Resource) -> None:
    """Refuse a resource that the user cannot name in a request.

    The server would deny that the resource exists, or evaluate another of the same name.
    """
    if "-" in resource.id or resource.owner in (caller.server.id, caller.identity):
        return
    if resource.id not in dict(caller.shared_scopes()):
        raise PDPError(
            f"this user cannot ask for it: Keycloak takes its id {resource.id!r} for a name, since it has no "
            "hyphen, and a name finds another user's resource only once it is shared"
        )


def simulate(caller: Caller, requests: list[PermissionRequest]) -> Evaluation:
    """Evaluate the requests, or everything if there are none. A policy that fails is the result's `error`."""
    return caller.evaluate(merge_requests(requests))[0]


def rpt_content(state: State, login: Login, caller: Caller, evaluation: Evaluation) -> dict[str, Any]:
    """Return the claims of the RPT, with the permissions first, since they are what a reader looks for."""
    claims = state.rpt_claims(login, caller.bearer, list(map(permission_json, evaluation.permissions)))
    return {"authorization": claims["authorization"], **claims}
