"""A resource server's store, indexed so that a question about one resource never scans the rest."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import fields
from typing import Generic, TypeVar

from .._realm.model import Client, stable_id
from .model import PERMISSION_TYPES, Policy, Resource, Share
from .shares import SharingPolicies

T = TypeVar("T")
_Key = tuple[Hashable, ...]


class _Index(Generic[T]):
    """Items under any number of keys, in the order of their arrival."""

    def __init__(self) -> None:
        self.changes = 0
        self._items: dict[_Key, dict[T, None]] = {}
        self._keys: dict[T, list[_Key]] = {}

    def put(self, item: T, keys: Iterable[_Key]) -> None:
        self.discard(item)
        self._keys[item] = list(dict.fromkeys(keys))
        for key in self._keys[item]:
            self._items.setdefault(key, {})[item] = None

    def discard(self, item: T) -> None:
        self.changes += 1
        for key in self._keys.pop(item, ()):
            del self._items[key][item]
            if not self._items[key]:
                del self._items[key]

    def find(self, *key: Hashable) -> list[T]:
        return list(self._items.get(key, ()))


class Server:
    def __init__(self, client: Client, now: Callable[[], float]) -> None:
        self.client = client
        self.id = client.id
        self.mode = "ENFORCING"
        self.strategy = "UNANIMOUS"
        self.remote_management = True
        self.scopes: dict[str, str] = {}  # Name to id.
        self.resources: dict[str, Resource] = {}  # By id.
        self.policies: dict[str, Policy] = {}  # By id.
        self.shares: dict[str, Share] = {}  # By id.
        self.sharing = SharingPolicies(now)
        self._resources: _Index[Resource] = _Index()
        self._policies: _Index[Policy] = _Index()
        self._shares: _Index[Share] = _Index()

    @property
    def changes(self) -> int:
        return self._resources.changes + self._policies.changes + self._shares.changes + self.sharing.changes

    def ensure_scope(self, name: str, scope_id: str = "") -> None:
        if name not in self.scopes:
            self.scopes[name] = scope_id or stable_id(self.id, "scope", name)

    def scope_name(self, name_or_id: str) -> str | None:
        if name_or_id in self.scopes:
            return name_or_id
        return next((name for name, scope_id in self.scopes.items() if scope_id == name_or_id), None)

    def save_resource(self, resource: Resource) -> None:
        """Add it, or index it again after a change."""
        for scope in resource.scopes:
            self.ensure_scope(scope)
        self.resources[resource.id] = resource
        self._resources.put(resource, _resource_keys(resource))

    def replace_resource(self, resource: Resource, changed: Resource) -> None:
        """Change it in place, since permissions and shares refer to it."""
        for scope in set(resource.scopes).difference(changed.scopes):
            for share in self.shares_of(resource):
                if share.scope == scope:
                    self._drop_with_its_scope(share)
            for permission in self.permissions_on(resource):
                if scope in permission.scopes:
                    permission.scopes.remove(scope)
        _overwrite(resource, changed)
        self.save_resource(resource)

    def _drop_with_its_scope(self, share: Share) -> None:
        """Keycloak leaves the permission behind. Without its chain or its terms, that would always grant."""
        grant = self.sharing.grant_of(share) if share.granted else None
        is_conditional = grant is not None and (share.reshared_by or grant.condition or not grant.active)
        self.delete_share(share)
        is_last = not any(other.granted for other in self.shares_of(share.resource, share.requester))
        if is_conditional and is_last and (permission := self.policies.get(share.permission_id)):
            self.delete_policy(permission)

    def delete_resource(self, resource: Resource) -> None:
        for share in self.shares_of(resource):
            self.delete_share(share)
        for permission in self.permissions_on(resource):
            del permission.resources[resource]
            if permission.resources:
                self.save_policy(permission)
            else:
                self.delete_policy(permission)
        del self.resources[resource.id]
        self._resources.discard(resource)

    def resource_named(self, name: str, owner: str) -> Resource | None:
        return next(iter(self._resources.find("name", name, owner)), None)

    def resources_called(self, name: str) -> list[Resource]:
        """Of any owner, in any letter case."""
        return self._resources.find("called", name.lower())

    def resources_owned_by(self, owner: str) -> list[Resource]:
        return self._resources.find("owner", owner)

    def resources_of_type(self, resource_type: str, owner: str | None = None) -> list[Resource]:
        return self._resources.find("type", resource_type, owner)

    def resources_with_scope(self, scope: str) -> list[Resource]:
        return self._resources.find("scope", scope)

    def resources_at(self, uri: str) -> list[Resource]:
        return self._resources.find("uri", uri.lower())

    def typed_resources(self, resource: Resource) -> list[Resource]:
        """A user's resource inherits scopes and permissions from the server's own of the same type."""
        if resource.type is None or resource.owner == self.id:
            return []
        return self.resources_of_type(resource.type, self.id)

    def scopes_of(self, resource: Resource) -> list[str]:
        inherited = (scope for prototype in self.typed_resources(resource) for scope in prototype.scopes)
        return list(dict.fromkeys((*resource.scopes, *inherited)))

    def save_policy(self, policy: Policy) -> None:
        """Add it, or index it again after a change."""
        self.policies[policy.id] = policy
        self._policies.put(policy, _policy_keys(policy))

    def replace_policy(self, policy: Policy, changed: Policy) -> None:
        """Change it in place, since others apply it."""
        _overwrite(policy, changed)
        self.save_policy(policy)

    def delete_policy(self, policy: Policy) -> None:
        """As in Keycloak, whatever is left with no policy to apply goes too."""
        if self.policies.pop(policy.id, None) is None:
            return
        self._policies.discard(policy)
        for dependent in self._policies.find("applies", policy):
            dependent.policies.remove(policy)
            if not dependent.policies:
                self.delete_policy(dependent)
            elif dependent.id in self.policies:
                self.save_policy(dependent)

    def policy_named(self, name: str) -> Policy | None:
        return next(iter(self._policies.find("name", name)), None)

    def permissions_on(self, resource: Resource) -> list[Policy]:
        return self._policies.find("resource", resource)

    def permissions_on_type(self, resource_type: str) -> list[Policy]:
        return self._policies.find("type", resource_type)

    def permissions_on_scope(self, scope: str) -> list[Policy]:
        """Those that name neither a resource nor a type."""
        return self._policies.find("scope", scope)

    def save_share(self, share: Share) -> None:
        self.shares[share.id] = share
        pair = (share.resource, share.requester)
        self._shares.put(share, [("of", share.resource, None), ("of", *pair), ("to", share.requester)])

    def delete_share(self, share: Share) -> None:
        del self.shares[share.id]
        self._shares.discard(share)
        self.sharing.remove(share)

    def shares_of(self, resource: Resource, requester: str | None = None) -> list[Share]:
        return self._shares.find("of", resource, requester)

    def shares_to(self, requester: str) -> list[Share]:
        return self._shares.find("to", requester)

    def shares_granted_to(self, requester: str) -> list[Share]:
        return [share for share in self.shares_to(requester) if share.granted]


def _overwrite(kept: Resource | Policy, changed: Resource | Policy) -> None:
    for part in fields(kept):
        if part.name not in ("id", "owner"):
            setattr(kept, part.name, getattr(changed, part.name))


def _resource_keys(resource: Resource) -> Iterator[_Key]:
    yield "name", resource.name, resource.owner
    yield "called", resource.name.lower()
    yield "owner", resource.owner
    if resource.type is not None:
        yield "type", resource.type, resource.owner
        yield "type", resource.type, None
    yield from (("scope", scope) for scope in resource.scopes)
    yield from (("uri", uri.lower()) for uri in resource.uris)


def _policy_keys(policy: Policy) -> Iterator[_Key]:
    yield "name", policy.name
    yield from (("applies", applied) for applied in policy.policies)
    if policy.type in PERMISSION_TYPES:
        yield from (("resource", resource) for resource in policy.resources)
        if policy.resource_type is not None:
            if policy.policies:
                yield "type", policy.resource_type
        elif policy.type == "scope" and not policy.resources:
            yield from (("scope", scope) for scope in policy.scopes)
