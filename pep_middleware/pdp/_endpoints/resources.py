"""The Protection API's `resource_set`."""

from dataclasses import replace
from typing import Any

from ...engine.document import Node, without_none
from ...engine.settings import Resource
from .._authz.caller import Caller
from .._authz.exporting import resource_json
from .._authz.settings import read_resource
from .._authz.uris import best_match, template_fault
from .._errors import Refusal, invalid_request
from .._realm.model import new_id
from .._state import State
from .messages import NO_CONTENT, Call, Parameters, Reply, contains, not_found


def create(state: State, caller: Caller, call: Call) -> Reply:
    server, body = caller.server, call.json()
    # Whatever `owner` says, the caller owns it.
    resource = replace(_read(caller, body, caller.identity), id=body["_id"].text() or new_id())
    if resource.id in server.resources or server.resource_named(resource.name, resource.owner):
        raise invalid_request(f"Resource with name [{resource.name}] already exists.", 409)
    server.save_resource(resource)
    shown = _detailed(caller, resource)
    del shown["attributes"]
    return Reply(shown | {"resource_scopes": shown.get("scopes", [])}, 201)


def read(state: State, caller: Caller, call: Call, resource_id: str) -> Reply:
    resource = _owned(caller, resource_id)
    scopes = [{"name": scope} for scope in resource.scopes]
    shown = {"_id": resource.id, "owner": {"id": resource.owner}, "resource_scopes": scopes}
    return Reply(resource_json(resource) | shown | ({"scopes": scopes} if scopes else {}))


def update(state: State, caller: Caller, call: Call, resource_id: str) -> Reply:
    body = call.json()
    resource = _owned(caller, resource_id)
    changed = _read(caller, body, resource.owner)
    if caller.server.resource_named(changed.name, resource.owner) not in (None, resource):
        raise Refusal(409, "conflict", "Duplicate resource error")
    attributes = changed.attributes if body["attributes"].present else resource.attributes
    caller.server.save_resource(replace(changed, id=resource.id, attributes=attributes))
    return NO_CONTENT


def delete(state: State, caller: Caller, call: Call, resource_id: str) -> Reply:
    caller.server.delete_resource(_owned(caller, resource_id))
    return NO_CONTENT


def search(state: State, caller: Caller, call: Call) -> Reply:
    server, query = caller.server, call.query
    found = query.page(_by_name(_filtered(caller, query)))
    if not found and query.flag("matchingUri") and "uri" in query:
        # Paging narrows the patterns that are tried, and the other filters no longer count.
        patterns = _by_name([resource for resource in server.resources_owned_by(server.id) if resource.uris])
        match = best_match(query.page(patterns, default_size=-1), query.text("uri"))
        found = [match] if match else []
    if query.flag("deep"):
        return Reply([_detailed(caller, resource) for resource in found])
    return Reply([resource.id for resource in found])


def _filtered(caller: Caller, query: Parameters) -> list[Resource]:
    server = caller.server
    given = {name: values[0] for name, values in query.lists.items() if values[0].strip()}
    exact = query.flag("exactName")
    if "uri" in given:
        found = server.resources_at(given["uri"])
    elif "name" in given and exact:
        found = server.resources_called(given["name"])
    else:
        found = list(server.resources.values())
    if "_id" in given:
        found = [r for r in found if r.id == given["_id"]]
    if name := given.get("name"):
        found = [r for r in found if (r.name.lower() == name.lower() if exact else contains(r.name, name))]
    if "type" in given:
        found = [r for r in found if contains(r.type, given["type"])]
    if "scope" in given:
        found = [r for r in found if any(contains(scope, given["scope"]) for scope in r.scopes)]
    if owner := (given.get("owner") if caller.is_server else caller.identity):
        named = caller.server.realm.clients.get(owner) or caller.server.realm.find_user(owner)
        found = [r for r in found if r.owner == (named.id if named else owner)]
    return found


def _by_name(resources: list[Resource]) -> list[Resource]:
    return sorted(resources, key=lambda resource: resource.name)


def _owned(caller: Caller, resource_id: str) -> Resource:
    resource = caller.server.resources.get(resource_id)
    if resource is None:
        raise not_found() if caller.is_server else Refusal(404, "not_found", "Resource not found")
    if not caller.is_server and resource.owner != caller.identity:
        raise Refusal(403, "forbidden", "You don't have permission to manage this resource")
    return resource


def _read(caller: Caller, body: Node, owner: str) -> Resource:
    resource = read_resource(caller.server, body, owner)
    body.raise_faults()
    for uri in resource.uris:
        if fault := template_fault(uri):
            raise invalid_request(f"URI [{uri}] is not a valid template: {fault}")
    return resource


def _detailed(caller: Caller, resource: Resource) -> dict[str, Any]:
    server, user = caller.server, caller.server.realm.users_by_id.get(resource.owner)
    owner = {"id": resource.owner, "name": user.username if user else server.client.client_id}
    scopes = [{"id": server.scopes[scope], "name": scope} for scope in resource.scopes]
    members = {"_id": resource.id, "owner": owner, "scopes": scopes or None}
    return resource_json(resource) | without_none(members)
