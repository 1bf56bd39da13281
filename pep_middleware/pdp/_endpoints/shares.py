"""The Protection API's `permission/ticket`: requests for access, which owners approve and revoke."""

from typing import Any

from ...engine.document import without_none
from .._authz.caller import Caller
from .._authz.shares import Share
from .._authz.sharing import approve_request, find_share, withdraw
from .._errors import Refusal, invalid_request
from .._realm.model import new_id
from .._state import State
from .messages import NO_CONTENT, Call, Parameters, Reply
from .tickets import unknown_resource

_TEXT_MEMBERS = ("id", "resource", "scope", "scopeName", "requester", "requesterName")


def create(state: State, caller: Caller, call: Call) -> Reply:
    server, body = caller.server, call.json()
    given = {key: body[key].text() for key in _TEXT_MEMBERS}
    granted = body["granted"].flag()
    body.raise_faults()
    if given["id"]:
        raise _invalid("created permissions should not have id")
    for keys in (("resource",), ("scope", "scopeName"), ("requester", "requesterName")):
        if not any(given[key] for key in keys):
            raise _invalid(f"created permissions should have {' or '.join(keys)}")
    resource = server.resources.get(given["resource"])
    if resource is None:
        raise unknown_resource(given["resource"])
    _require(caller, resource.owner)
    if not resource.owner_managed:
        raise _invalid("permission can only be created for resources with user-managed access enabled")
    if given["requester"]:
        user = caller.server.realm.users_by_id.get(given["requester"])
    else:
        user = caller.server.realm.users.get(given["requesterName"].lower())
    if user is None:
        raise _invalid("Requester does not exists in this server as user.")
    scope = given["scopeName"] or next((n for n, id_ in server.scopes.items() if id_ == given["scope"]), None)
    if scope not in server.scopes:
        raise Refusal(400, "invalid_scope", f"Scope [{given['scope'] or given['scopeName']}] is invalid")
    if scope not in resource.scopes:
        description = f"Resource set with id [{resource.id}] does not have Scope [{scope}]"
        raise Refusal(400, "invalid_resource_id", description)
    if find_share(server, resource, scope, user.id):
        raise _invalid("Permission already exists")
    share = Share(new_id(), resource, scope, user.id)
    server.save_share(share)
    if granted:
        approve_request(server, share)
    return Reply(_to_json(caller, share, with_names=False))


def update(state: State, caller: Caller, call: Call) -> Reply:
    body = call.json()
    share_id, granted = body["id"].text(), body["granted"].flag()
    body.raise_faults()
    share = _share(caller, share_id)
    _require(caller, share.resource.owner)
    if granted:
        approve_request(caller.server, share)
    else:
        withdraw(caller.server, share)
    return NO_CONTENT


def delete(state: State, caller: Caller, call: Call, share_id: str) -> Reply:
    share = _share(caller, share_id)
    _require(caller, share.resource.owner, share.requester)
    withdraw(caller.server, share)
    return NO_CONTENT


def search(state: State, caller: Caller, call: Call) -> Reply:
    found = call.query.page(sorted(_filtered(caller, call.query), key=lambda share: share.id))
    return Reply([_to_json(caller, share, call.query.flag("returnNames")) for share in found])


def count(state: State, caller: Caller, call: Call) -> Reply:
    return Reply(len(_filtered(caller, call.query)))


def _filtered(caller: Caller, query: Parameters) -> list[Share]:
    def user_id(parameter: str) -> str:
        user = caller.server.realm.find_user(query.text(parameter))
        return user.id if user else query.text(parameter)

    scope = caller.server.scope_name(query.text("scopeId")) or ""
    return [
        share
        for share in caller.server.shares.values()
        if (caller.is_server or caller.identity in (share.resource.owner, share.requester))
        and ("resourceId" not in query or share.resource.id == query.text("resourceId"))
        and ("scopeId" not in query or share.scope == scope)
        and ("owner" not in query or share.resource.owner == user_id("owner"))
        and ("requester" not in query or share.requester == user_id("requester"))
        and share.granted == query.flag("granted", share.granted)
    ]


def _share(caller: Caller, share_id: str) -> Share:
    if share_id not in caller.server.shares:
        raise invalid_request("invalid_ticket")
    return caller.server.shares[share_id]


def _require(caller: Caller, *entitled: str) -> None:
    if not caller.is_server and caller.identity not in entitled:
        raise Refusal(
            403, "not_authorised", "Only the owner or the resource server can change this permission"
        )


def _invalid(description: str) -> Refusal:
    return Refusal(400, "invalid_permission", description)


def _to_json(caller: Caller, share: Share, with_names: bool) -> dict[str, Any]:
    shown = {
        "id": share.id,
        "owner": share.resource.owner,
        "resource": share.resource.id,
        "scope": caller.server.scopes[share.scope] if share.scope else None,
        "granted": share.granted,
        "requester": share.requester,
    }
    if with_names:
        if share.requester not in caller.server.realm.users_by_id:
            raise Refusal(500, "unknown_error", "Keycloak cannot name a requester that is a service account")
        shown |= {"resourceName": share.resource.name, "scopeName": share.scope}
        shown["ownerName"] = caller.server.realm.name_of(share.resource.owner)
        shown["requesterName"] = caller.server.realm.name_of(share.requester)
    return without_none(shown)
