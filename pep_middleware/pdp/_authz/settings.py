"""Reads a resource server's settings. Nothing is stored in the server unless all of a part is sound."""

import json
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from ...engine import policies
from ...engine.document import Node
from ...engine.settings import MODES, STRATEGIES, Policy, Resource
from .._realm.model import new_id, stable_id
from .server import Server

MAX_NESTING = 100

_LAST_COUNTS = "the last definition counts"
_NOT_LISTED = "the service account {!r} is made only after the settings; list it under users"
_LINKS = {"resources": "resources", "scopes": "scopes", "policies": "applyPolicies"}


def read_settings(server: Server, settings: Node) -> None:
    """Read exported settings into a server. Faults are noted on `settings`, and not raised."""
    server.mode = settings["policyEnforcementMode"].choice(*MODES)
    server.strategy = settings["decisionStrategy"].choice(*STRATEGIES)
    server.remote_management = settings["allowRemoteResourceManagement"].flag(True)
    for node in settings["scopes"].items():
        is_bare = isinstance(node.value, str)
        server.ensure_scope((node if is_bare else node["name"]).name(), "" if is_bare else node["id"].text())
    _read_resources(server, settings["resources"])
    _read_policies(server, settings["policies"])


def _read_resources(server: Server, listed: Node) -> None:
    earlier = set(server.resources)
    for node in listed.items():
        resource = read_resource(server, node, read_owner(server, node["owner"]))
        namesake = server.resource_named(resource.name, resource.owner)
        known = namesake or server.resources.get(node["_id"].text())
        if known and known.id in earlier and known.owner == resource.owner:
            earlier.remove(known.id)
            resource = replace(resource, id=known.id)
        elif not known and resource.id in earlier:  # A renamed resource keeps the id from its first name.
            resource = replace(resource, id=new_id())
        elif namesake and not node["_id"].present:
            node.tolerate(f"the resource {resource.name!r} is defined twice", _LAST_COUNTS)
            kept = resource.attributes if node["attributes"].present else namesake.attributes
            resource = replace(resource, id=namesake.id, attributes=kept)
        elif namesake or resource.id in server.resources:
            node.fault(f"the resource {resource.name!r} is defined twice")
        server.save_resource(resource)


def _read_policies(server: Server, listed: Node) -> None:
    earlier = set(server.policies)
    read: dict[str, tuple[Policy, Node]] = {}
    for node in listed.items():
        policy = read_policy(server, node)
        namesake = server.policy_named(policy.name)
        known = namesake or server.policies.get(node["id"].text())
        if known and known.id in earlier:
            if known.owner is not None:
                node["name"].fault(f"{policy.name!r} would replace something that a user shared")
            elif known.is_permission != policy.is_permission:
                node["name"].fault(f"a policy and a permission cannot share the name {policy.name!r}")
            earlier.remove(known.id)
            policy = replace(policy, id=known.id)
        elif namesake and namesake.id in read and _replaces(node, read[namesake.id][1]):
            node["name"].tolerate(f"the policy {policy.name!r} is defined twice", _LAST_COUNTS)
            policy = replace(policy, id=namesake.id)
        else:
            policy = replace(policy, id=new_id()) if policy.id in earlier else policy
            if namesake or policy.id in server.policies:
                node["name"].fault(f"the policy {policy.name!r} is defined twice")
        server.save_policy(policy)
        read[policy.id] = policy, node
    # A second pass, since a policy may apply one that comes later in the file.
    for policy, node in read.values():
        if (applied := read_applied(server, node)) or policy.is_permission:
            server.save_policy(replace(policy, applied=applied))
    if found := nesting_fault({policy: server.applied_by(policy) for policy in server.policies.values()}):
        (read[found[0].id][1] if found[0].id in read else listed).fault(found[1])


def _replaces(later: Node, earlier: Node) -> bool:
    """Return whether a policy's second definition leaves nothing of the first. Keycloak mixes any others."""
    return later["type"].value == earlier["type"].value and all(
        _links(later, key) or not _links(earlier, key) for key in _LINKS
    )


def read_owner(server: Server, node: Node) -> str:
    names = [node.text()] if isinstance(node.value, str) else [node["name"].text(), node["id"].text()]
    for name in filter(None, names):
        if name in (server.id, server.client.client_id):
            if names[-1] not in ("", server.id):
                node.warn_of_refusal("the owner's id is not the resource server's; leave the owner out")
            return server.id
        if user := server.realm.find_user(name):
            if user in server.realm.late_accounts and names[1:] == [""]:
                node.tolerate(_NOT_LISTED.format(name), "the server owns the resource")
                return server.id
            if user in server.realm.late_accounts:
                node.warn_of_refusal(_NOT_LISTED.format(name))
            return user.id
    if any(names):
        fault = node.no_such("user", names[0] or names[1], server.realm.users)
        if names[1:] == [""]:
            node.tolerate(fault, "the server owns the resource")
        else:
            node.fault(fault)
    return server.id


def read_resource(server: Server, node: Node, owner: str) -> Resource:
    name = node["name"].name()
    given = _last_of(node, "uris", "uri")
    uris = [given.text()] if given.location[-1] == "uri" else given.texts()
    scopes = _last_of(node, "scopes", "resource_scopes").items()
    return Resource(
        id=node["_id"].text() or stable_id(server.id, "resource", owner, name),
        name=name,
        owner=owner,
        type=node["type"].text() or None,
        uris=tuple(uri for uri in dict.fromkeys(uris) if uri.strip()),
        scopes=tuple(dict.fromkeys((s if isinstance(s.value, str) else s["name"]).name() for s in scopes)),
        attributes=node["attributes"].attributes(),
        owner_managed=node["ownerManagedAccess"].flag(),
        display_name=node["displayName"].text() or None,
        icon_uri=node["icon_uri"].text() or None,
    )


def _last_of(node: Node, *keys: str) -> Node:
    """Return the member under the last of two names for one field, which overwrites the other."""
    given = [key for key, value in node.members().items() if key in keys and value not in (None, "")]
    return node[given[-1] if given else keys[0]]


def read_policy(server: Server, node: Node) -> Policy:
    """Read and compile a policy, with a permission's resources and scopes. `read_applied` reads the rest."""
    policy = policies.read_policy(node, server.realm, partial(server.providers.compile, server.realm))
    is_typed = policy.type == "aggregate" and node["config"]["defaultResourceType"].text()
    if not policy.is_permission and (is_typed or _links(node, "resources")):
        node.tolerate(
            f"the policy {policy.name!r} names resources; move them to a permission",
            "Keycloak takes it for a permission too, which is not modelled and can change answers",
        )
    for name in json.loads(policy.config["users"]) if policy.type == "user" else ():
        if server.realm.find_user(name) in server.realm.late_accounts:
            node["config"]["users"].warn_of_refusal(_NOT_LISTED.format(name))
    resources: dict[str, None] = {}
    scopes = []
    for item in _links(node, "resources") if policy.is_permission else ():
        if item.text() and (resource := _linked_resource(server, item)):
            resources[resource.id] = None
    for item in _links(node, "scopes") if policy.is_permission else ():
        if scope := server.scope_name(item.text()):
            scopes.append(scope)
        else:
            item.not_found("scope", item.text(), server.scopes)
    policy_id = policy.id or stable_id(server.id, "policy", policy.name)
    # A view of keys keeps the order, and finds one resource among thousands at once.
    return replace(policy, id=policy_id, resources=resources.keys() or (), scopes=tuple(scopes))


def _linked_resource(server: Server, item: Node) -> Resource | None:
    name = item.text()
    if resource := server.find_resource(name):
        return resource
    # Keycloak's export names a user's resource by its name alone.
    owned = [resource for resource in server.resources_called(name) if resource.name == name]
    if len(owned) == 1:
        return owned[0]
    if owned:
        item.fault(f"several users own a resource {name!r}, so name it by its _id")
    else:
        item.not_found("resource", name, (resource.name for resource in server.resources.values()))
    return None


def read_applied(server: Server, node: Node) -> tuple[str, ...]:
    """Return the ids of the policies that a permission or an aggregate applies."""
    applied = []
    for item in _links(node, "policies"):
        policy = server.policy_named(item.text()) or server.policies.get(item.text())
        if policy is None:
            item.not_found("policy", item.text(), (p.name for p in server.policies.values()))
        elif policy.is_permission:
            item.fault(f"{policy.name!r} is a permission; only a policy can be applied")
        else:
            applied.append(policy.id)
    return tuple(dict.fromkeys(applied))


def nesting_fault(applied: dict[Policy, list[Policy]]) -> tuple[Policy, str] | None:
    """Return a policy that is in a cycle or nested too deeply, with the message, or None."""
    depths: dict[Policy, int] = {}
    try:
        for policy in TopologicalSorter(applied).static_order():
            depths[policy] = 1 + max((depths[below] for below in applied.get(policy, ())), default=0)
            if depths[policy] > MAX_NESTING:
                return policy, f"{policy.name!r} nests policies deeper than the limit of {MAX_NESTING}"
    except CycleError as error:
        cycle = error.args[1][::-1]
        return cycle[0], "these policies form a cycle: " + " -> ".join(repr(policy.name) for policy in cycle)
    return None


def _links(node: Node, key: str) -> list[Node]:
    return node[key].items() if node[key].present else node["config"][_LINKS[key]].embedded()
