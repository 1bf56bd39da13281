"""Reads a resource server's settings. Nothing is stored in the server unless all of a part is sound."""

import json
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from .._document import Node
from .._policies.providers import PolicyProviders
from .._realm.model import Realm, new_id, stable_id
from .model import MODES, PERMISSION_TYPES, STRATEGIES, Policy, Resource
from .server import Server

MAX_NESTING = 100

_LINKS = ("resources", "scopes", "applyPolicies", "defaultResourceType")


def read_settings(realm: Realm, server: Server, providers: PolicyProviders, settings: Node) -> None:
    server.mode = settings["policyEnforcementMode"].choice(*MODES)
    server.strategy = settings["decisionStrategy"].choice(*STRATEGIES)
    server.remote_management = settings["allowRemoteResourceManagement"].flag(True)
    for node in settings["scopes"].items():
        server.ensure_scope(node["name"].name(), node["id"].text())
    _read_resources(realm, server, settings["resources"])
    _read_policies(realm, server, providers, settings["policies"])


def import_settings(realm: Realm, server: Server, providers: PolicyProviders, settings: Node) -> None:
    """As in Keycloak, each entry is added or replaces its namesake. Any fault raises, and changes nothing."""
    read_settings(realm, _stand_in(server), providers, settings)
    settings.raise_faults()
    read_settings(realm, server, providers, settings)


def _stand_in(server: Server) -> Server:
    """A copy of all that settings can refer to or clash with."""
    other = Server(server.client, server.sharing.now)
    other.scopes = dict(server.scopes)
    for resource in server.resources.values():
        other.save_resource(replace(resource))
    twins = {policy: replace(policy, resources={}) for policy in server.policies.values()}
    for twin in twins.values():
        twin.policies = [twins[applied] for applied in twin.policies if applied in twins]
        other.save_policy(twin)
    return other


def _read_resources(realm: Realm, server: Server, listed: Node) -> None:
    earlier = set(server.resources.values())
    for node in listed.items():
        resource = read_resource(server, node, read_owner(realm, server, node["owner"]))
        namesake = server.resource_named(resource.name, resource.owner)
        known = namesake or server.resources.get(node["_id"].text())
        if known and known in earlier and known.owner == resource.owner:
            earlier.remove(known)
            server.replace_resource(known, resource)
            continue
        # A renamed resource keeps the id that was derived from its first name.
        if not known and server.resources.get(resource.id) in earlier:
            resource.id = new_id()
        if namesake or resource.id in server.resources:
            node.fault(f"the resource {resource.name!r} is defined twice")
        server.save_resource(resource)


def _read_policies(realm: Realm, server: Server, providers: PolicyProviders, listed: Node) -> None:
    earlier = set(server.policies.values())
    # A policy may apply one that comes later in the file.
    nodes: dict[Policy, Node] = {}
    for node in listed.items():
        policy = read_policy(realm, server, providers, node)
        namesake = server.policy_named(policy.name)
        known = namesake or server.policies.get(node["id"].text())
        if known and known in earlier:
            if known.owner is not None:
                node["name"].fault(f"{policy.name!r} would replace something that a user shared")
            elif (known.type in PERMISSION_TYPES) != (policy.type in PERMISSION_TYPES):
                node["name"].fault(f"a policy and a permission cannot share the name {policy.name!r}")
            earlier.remove(known)
            server.replace_policy(known, policy)
            nodes[known] = node
            continue
        if server.policies.get(policy.id) in earlier:
            policy.id = new_id()
        if namesake or policy.id in server.policies:
            node["name"].fault(f"the policy {policy.name!r} is defined twice")
        server.save_policy(policy)
        nodes[policy] = node
    for policy, node in nodes.items():
        policy.policies = read_applied(server, node)
        server.save_policy(policy)
    if found := nesting_fault({policy: policy.policies for policy in server.policies.values()}):
        nodes.get(found[0], listed).fault(found[1])


def read_owner(realm: Realm, server: Server, node: Node) -> str:
    names = [node.text()] if isinstance(node.value, str) else [node["name"].text(), node["id"].text()]
    for name in filter(None, names):
        if name in (server.id, server.client.client_id):
            return server.id
        if user := realm.find_user(name):
            return user.id
    if any(names):
        node.not_found("user", names[0] or names[1], realm.users)
    return server.id


def read_resource(server: Server, node: Node, owner: str) -> Resource:
    name = node["name"].name()
    uris = node["uris"].texts() or [node["uri"].text()]
    scopes = node["resource_scopes"].items() or node["scopes"].items()
    return Resource(
        id=node["_id"].text() or stable_id(server.id, "resource", owner, name),
        name=name,
        owner=owner,
        type=node["type"].text() or None,
        uris=[uri for uri in dict.fromkeys(uris) if uri.strip()],
        scopes=list(dict.fromkeys((s if isinstance(s.value, str) else s["name"]).name() for s in scopes)),
        attributes=node["attributes"].attributes(),
        owner_managed=node["ownerManagedAccess"].flag(),
        display_name=node["displayName"].text() or None,
        icon_uri=node["icon_uri"].text() or None,
    )


def read_policy(realm: Realm, server: Server, providers: PolicyProviders, node: Node) -> Policy:
    """All but the policies that it applies."""
    name, config = node["name"].name(), node["config"]
    policy = Policy(
        id=node["id"].text() or stable_id(server.id, "policy", name),
        name=name,
        type=node["type"].name(),
        negative=node["logic"].choice("POSITIVE", "NEGATIVE") == "NEGATIVE",
        strategy=node["decisionStrategy"].choice(*STRATEGIES),
        description=node["description"].text() or None,
    )
    if policy.type in PERMISSION_TYPES:
        policy.resource_type = config["defaultResourceType"].text() or node["resourceType"].text() or None
        for item in _links(node, "resources", "resources"):
            if resource := _linked_resource(server, item):
                policy.resources[resource] = None
        for item in _links(node, "scopes", "scopes"):
            if scope := server.scope_name(item.text()):
                policy.scopes.append(scope)
            else:
                item.not_found("scope", item.text(), server.scopes)
    elif policy.type != "aggregate":
        written = {
            key: value.value if isinstance(value.value, str) else json.dumps(value.value, default=str)
            for key, value in config.entries()
            if value.present and key not in _LINKS
        }
        policy.rule = providers.compile(realm, policy.type, config, written)
        policy.config = written
    return policy


def _linked_resource(server: Server, item: Node) -> Resource | None:
    name = item.text()
    if resource := server.resources.get(name) or server.resource_named(name, server.id):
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


def read_applied(server: Server, node: Node) -> list[Policy]:
    applied = []
    for item in _links(node, "policies", "applyPolicies"):
        policy = server.policy_named(item.text()) or server.policies.get(item.text())
        if policy is None:
            item.not_found("policy", item.text(), (p.name for p in server.policies.values()))
        elif policy.type in PERMISSION_TYPES:
            item.fault(f"{policy.name!r} is a permission; only a policy can be applied")
        else:
            applied.append(policy)
    return list(dict.fromkeys(applied))


def nesting_fault(applied: dict[Policy, list[Policy]]) -> tuple[Policy, str] | None:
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


def _links(node: Node, key: str, config_key: str) -> list[Node]:
    return node[key].items() if node[key].present else node["config"][config_key].embedded()
