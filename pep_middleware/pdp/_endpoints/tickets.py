"""The Protection API's `permission`: a ticket that a client trades for an RPT."""

from typing import Any

from ...engine.document import Node, without_none
from ...engine.request import Attributes
from ...engine.settings import Resource
from .._authz.caller import Caller
from .._errors import Refusal
from .._realm.model import new_id
from .._state import State
from .messages import Call, Reply


def create(state: State, caller: Caller, call: Call) -> Reply:
    body = call.json()
    if isinstance(body.value, dict):
        raise Refusal(400, "unknown_error", "The body must be a list of permission requests")
    requests = body.items()
    if not requests:
        raise Refusal(400, "invalid_permission_request", "Invalid permission request.")
    permissions: list[dict[str, Any]] = []
    claims: Attributes = {}
    for request in requests:
        permissions += _permissions(caller, request)
        claims |= request["claims"].attributes()
    body.raise_faults()
    ticket = {
        # It lives no longer than the token that asked for it.
        **{name: caller.bearer.claims[name] for name in ("exp", "iat", "azp")},
        "jti": new_id(),
        "aud": state.issuer.url,
        "sub": caller.bearer.user.id,
        "permissions": permissions,
        "claims": claims or None,
    }
    return Reply({"ticket": state.issuer.keys.sign_internal(without_none(ticket))}, 201)


def _permissions(caller: Caller, request: Node) -> list[dict[str, Any]]:
    server, scopes = caller.server, list(dict.fromkeys(request["resource_scopes"].texts()))
    if not request["resource_id"].present:
        if not scopes:
            raise Refusal(400, "invalid_resource_id", "Resource id or name not provided.")
        _check_scopes(scopes, list(server.scopes))
        return [{"scopes": scopes}]
    resources = _resources(caller, request["resource_id"].text())
    for resource in resources:
        same_type = server.resources_of_type(resource.type, server.id) if resource.type else []
        if not set(scopes).issubset(resource.scopes):
            _check_scopes(scopes, [scope for holder in (resource, *same_type) for scope in holder.scopes])
    return [without_none({"scopes": scopes or None, "rsid": resource.id}) for resource in resources]


def _resources(caller: Caller, id_or_name: str) -> list[Resource]:
    server = caller.server
    if id_or_name in server.resources:
        return [server.resources[id_or_name]]
    named = (
        server.resource_named(id_or_name, owner) for owner in dict.fromkeys((caller.identity, server.id))
    )
    if resources := [resource for resource in named if resource]:
        return resources
    raise unknown_resource(id_or_name)


def unknown_resource(resource_id: str) -> Refusal:
    description = f"Resource set with id [{resource_id}] does not exists in this server."
    return Refusal(400, "invalid_resource_id", description)


def _check_scopes(scopes: list[str], known: list[str]) -> None:
    for scope in scopes:
        if scope not in known:
            raise Refusal(400, "invalid_scope", f"Scope [{scope}] is invalid")
