"""The Protection API's `uma-policy`: permissions that owners put on their own resources."""

import json
from dataclasses import replace
from typing import Any

from ...config.errors import ConfigError
from ...engine.document import Node, without_none
from ...engine.settings import STRATEGIES, Policy, Resource
from .._authz.caller import Caller
from .._authz.settings import read_policy
from .._errors import Refusal, invalid_request
from .._realm.model import new_id
from .._state import State
from .messages import NO_CONTENT, Call, Reply, contains

# A key of the body, with the type of policy that it makes and the member that names an entry.
_KINDS = {
    "roles": ("role", "id"),
    "groups": ("group", "path"),
    "clients": ("client", ""),
    "users": ("user", ""),
}


def create(state: State, caller: Caller, call: Call, resource_id: str) -> Reply:
    body = call.json()
    if body["id"].present:
        raise invalid_request("Newly created uma policies should not have an id")
    empty = Policy(new_id(), "", "uma", resources=(_managed(caller, resource_id).id,), owner=caller.identity)
    return Reply(_to_json(caller, _store(state, caller, empty, body)))


def read(state: State, caller: Caller, call: Call, policy_id: str) -> Reply:
    return Reply(_to_json(caller, _permission(caller, policy_id)))


def update(state: State, caller: Caller, call: Call, policy_id: str) -> Reply:
    body = call.json()
    permission = _permission(caller, policy_id)
    before = {policy.type for policy in caller.server.applied_by(permission)}
    _store(state, caller, permission, body)
    # Keycloak first removes the kinds that are gone, and a permission goes with its last policy.
    gone = {kind for key, (kind, _) in _KINDS.items() if not body[key].items()}
    if before and before <= gone:
        _delete(caller, permission)
    return Reply(status=201)


def delete(state: State, caller: Caller, call: Call, policy_id: str) -> Reply:
    _delete(caller, _permission(caller, policy_id))
    return NO_CONTENT


def _delete(caller: Caller, permission: Policy) -> None:
    """Delete a permission, and the approved requests that it stands for."""
    for key in permission.resources:
        for share in caller.server.shares_of(caller.server.resources[key]):
            if share.granted and share.permission_id == permission.id:
                caller.server.delete_share(share)
    caller.server.delete_policy(permission.id)


def search(state: State, caller: Caller, call: Call) -> Reply:
    query = call.query
    found = [p for p in caller.server.policies.values() if p.type == "uma" and p.owner == caller.identity]
    found = [p for p in found if contains(p.name, query.text("name"))]
    # A filter stands for the first resource or scope that it fits. If none does, the answer is empty.
    if text := query.text("resource"):
        owned = sorted(caller.server.resources_owned_by(caller.identity), key=lambda r: r.name)
        resource = caller.server.resources.get(text) or next(
            (r for r in owned if contains(r.name, text)), None
        )
        if resource is None:
            return NO_CONTENT
        found = [p for p in found if resource.id in p.resources]
    if text := query.text("scope"):
        fitting = (
            name for name, id_ in sorted(caller.server.scopes.items()) if id_ == text or contains(name, text)
        )
        if (scope := next(fitting, None)) is None:
            return NO_CONTENT
        found = [p for p in found if scope in p.scopes]
    return Reply([_to_json(caller, p) for p in query.page(sorted(found, key=lambda policy: policy.name))])


def _permission(caller: Caller, policy_id: str) -> Policy:
    permission = caller.server.policies.get(policy_id)
    if permission is None or permission.type != "uma" or not permission.resources:
        raise invalid_request(f"Policy with [{policy_id}] does not exist", 404)
    _managed(caller, next(iter(permission.resources)))
    return permission


def _managed(caller: Caller, resource_id: str) -> Resource:
    resource = caller.server.resources.get(resource_id)
    if resource is None:
        raise invalid_request(f"Resource [{resource_id}] cannot be found")
    if resource.owner != caller.identity:
        raise invalid_request(f"Only resource owner can access policies for resource [{resource_id}]")
    if not resource.owner_managed:
        raise invalid_request("Only resources with owner managed accessed can have policies")
    if not caller.server.remote_management:
        description = f"Remote Resource Management not enabled on resource server [{caller.server.id}]"
        raise Refusal(403, "request_not_supported", description)
    return resource


def _store(state: State, caller: Caller, permission: Policy, body: Node) -> Policy:
    """Save `permission` with the changes in `body`, and return the saved value."""
    resource = caller.server.resources[next(iter(permission.resources))]
    name, description = body["name"].name(), body["description"].text()
    strategy = body["decisionStrategy"].choice(*STRATEGIES)
    negative = body["logic"].choice("POSITIVE", "NEGATIVE") == "NEGATIVE"
    scopes = list(dict.fromkeys(body["scopes"].texts() or resource.scopes))
    applied = _applied(state, caller, permission, body)
    if not set(scopes).issubset(resource.scopes):
        raise invalid_request(
            f"Some of the scopes [{', '.join(scopes)}] are not valid for resource [{resource.id}]"
        )
    if set(body["resources"].texts()) - {resource.id}:
        raise invalid_request("Uma permission resource cannot be changed")
    body.raise_faults()
    if caller.server.policy_named(name) not in (None, permission):
        raise Refusal(409, f"Policy with name [{name}] already exists", "Conflicting policy")
    saved = replace(permission, name=name, description=description or None, scopes=tuple(scopes))
    saved = replace(saved, strategy=strategy, negative=negative, applied=(), embedded=tuple(applied))
    caller.server.save_policy(saved)
    return saved


def _applied(state: State, caller: Caller, permission: Policy, body: Node) -> list[Policy]:
    """Build the policies of a UMA permission from a request's body.

    Keycloak makes as many policies of a kind as it first had entries, and puts all entries in each.

    So any one entry of a kind is enough, and under consensus a kind has as many votes as policies.
    """
    drafts: list[dict[str, Any]] = []
    before = [policy.type for policy in caller.server.applied_by(permission)]
    for key, (policy_type, _) in _KINDS.items():
        if entries := list(dict.fromkeys(body[key].texts())):
            copies = before.count(policy_type) or len(entries)
            # A role that does not exist is left out, and so grants nobody.
            known = [entry for entry in entries if key != "roles" or state.realm.find_role(entry)]
            drafts.append(
                {"name": ", ".join(entries), "type": policy_type, "config": {key: known}, "copies": copies}
            )
    if condition := body["condition"].text():
        # Only a deployed script can be named. Code is never taken from a request.
        if condition not in state.providers.scripts:
            raise Refusal(500, "unknown_error", "The condition must be the type of a deployed script")
        drafts.append({"name": condition, "type": condition})
    document = Node(drafts)
    policies = [read_policy(caller.server, node) for node in document.items()]
    try:
        document.raise_faults()
    except ConfigError:
        raise Refusal(500, "unknown_error", "A user, group or client of the policy does not exist") from None
    return [
        policy for policy, draft in zip(policies, drafts, strict=True) for _ in range(draft.get("copies", 1))
    ]


def _to_json(caller: Caller, permission: Policy) -> dict[str, Any]:
    applied = dict.fromkeys(caller.server.applied_by(permission))
    shown: dict[str, Any] = {
        "id": permission.id,
        "name": permission.name,
        "description": permission.description,
        "type": "uma",
        "scopes": permission.scopes,
        "logic": "NEGATIVE" if permission.negative else "POSITIVE",
        "decisionStrategy": permission.strategy,
        "owner": permission.owner,
        "condition": next((p.type for p in applied if p.type.startswith("script-")), None),
    }
    for key, (policy_type, member) in _KINDS.items():
        entries = [e for p in applied if p.type == policy_type for e in json.loads(p.config[key])]
        shown[key] = list(dict.fromkeys(entry[member] if member else entry for entry in entries)) or None
    return without_none(shown)
