"""A resource server that can change: its settings, and its shares."""

from collections.abc import Callable, Collection
from dataclasses import replace
from weakref import WeakSet

from ...engine.settings import AuthorizationSettings, Index, Lookups, Policy, Resource, reindex
from .._policies.providers import PolicyProviders
from .._realm.model import Client, Realm, stable_id
from .shares import Share, SharingPolicies


class Server(Lookups):
    """A resource server's store. Resources and policies are frozen, so a change saves a new value."""

    def __init__(
        self, realm: Realm, client: Client, providers: PolicyProviders, now: Callable[[], float]
    ) -> None:
        self.realm, self.client, self.id, self.providers = realm, client, client.id, providers
        self.mode, self.strategy, self.remote_management = "ENFORCING", "UNANIMOUS", True
        self.scopes: dict[str, str] = {}  # Name to id.
        self.resources: dict[str, Resource] = {}
        self.policies: dict[str, Policy] = {}
        self.index: Index = {}
        self.shares: dict[str, Share] = {}  # By id.
        self.sharing = SharingPolicies(now)
        self.changes = 0
        self.imports: dict[str, list[str]] = {}  # What each import on the Settings page changed, by number.
        self._shares_by: dict[tuple[str | None, str | None], dict[Share, None]] = {}
        self._snapshots: WeakSet[AuthorizationSettings] = WeakSet()

    def snapshot(self) -> AuthorizationSettings:
        """Return the settings as they are now, in constant time. No later change shows in them.

        The tables are copied on write, and only while a snapshot is alive. A snapshot is normally gone by
        then, so alternating changes and questions copies nothing.
        """
        tables = self.scopes.keys(), self.resources, self.policies, self.index
        settings = AuthorizationSettings(self.id, self.mode, self.strategy, *tables)
        self._snapshots.add(settings)
        return settings

    def copy_tables(self, source: "Server") -> None:
        """Replace the scopes, resources and policies with copies of those in `source`."""
        self.scopes = dict(source.scopes)
        self.resources, self.policies = dict(source.resources), dict(source.policies)
        self.index = {key: dict(ids) for key, ids in source.index.items()}
        self._snapshots.clear()

    def _before_change(self) -> None:
        self.changes += 1
        if self._snapshots:
            self.copy_tables(self)

    def ensure_scope(self, name: str, scope_id: str = "") -> None:
        if name not in self.scopes:
            self._before_change()
            self.scopes[name] = scope_id or stable_id(self.id, "scope", name)

    def scope_name(self, name_or_id: str) -> str | None:
        if name_or_id in self.scopes:
            return name_or_id
        return next((name for name, scope_id in self.scopes.items() if scope_id == name_or_id), None)

    def find_resource(self, name_or_id: str) -> Resource | None:
        """Return the resource with this id, or else the server's own resource of this name."""
        return self.resources.get(name_or_id) or self.resource_named(name_or_id, self.id)

    def save_resource(self, resource: Resource) -> None:
        """Add a resource, or replace the one with its id. Its shares and permissions lose what it loses."""
        self._before_change()
        if old := self.resources.get(resource.id):
            lost = set(old.scopes).difference(resource.scopes)
            for share in self.shares_of(old):
                share.resource = resource
                if share.scope in lost:
                    self._drop_with_its_scope(share)
            for policy in self.sharing.on(old).values():
                policy.resource = resource
            for permission in self.permissions_on(old) if lost else ():
                self.remove_scopes(permission, lost)
        for scope in resource.scopes:
            self.ensure_scope(scope)
        reindex(self.index, old, resource)
        self.resources[resource.id] = resource

    def _drop_with_its_scope(self, share: Share) -> None:
        """Delete a share whose scope is gone.

        Keycloak leaves the permission behind. That of a conditional share goes too, or it would always grant.
        """
        grant = self.sharing.grant_of(share) if share.granted else None
        is_conditional = grant is not None and (share.reshared_by or grant.condition or not grant.active)
        self.delete_share(share)
        others = self.shares_of(share.resource, share.requester)
        if is_conditional and not any(other.granted for other in others):
            self.delete_policy(share.permission_id)

    def delete_resource(self, resource: Resource) -> None:
        """Delete a resource, its shares, and the permissions that name no other resource."""
        self._before_change()
        for share in self.shares_of(resource):
            self.delete_share(share)
        for permission in self.permissions_on(resource):
            if others := dict.fromkeys(each for each in permission.resources if each != resource.id):
                self.save_policy(replace(permission, resources=others.keys()))
            else:
                self.delete_policy(permission.id)
        reindex(self.index, self.resources.pop(resource.id), None)

    def save_policy(self, policy: Policy) -> None:
        """Add a policy or a permission, or replace the one with its id."""
        self._before_change()
        reindex(self.index, self.policies.get(policy.id), policy)
        self.policies[policy.id] = policy

    def remove_scopes(self, permission: Policy, lost: Collection[str | None]) -> None:
        """Take scopes from a permission that names a resource, which keeps its place in the index."""
        self._before_change()
        kept = tuple(scope for scope in permission.scopes if scope not in lost)
        self.policies[permission.id] = replace(permission, scopes=kept)

    def delete_policy(self, policy_id: str) -> None:
        """Delete a policy if it exists. As in Keycloak, whatever is left with no policy to apply goes too."""
        self._before_change()
        reindex(self.index, self.policies.pop(policy_id, None), None)
        dependents = list(self.index.get(("applies", policy_id), ()))
        # Read one at a time, since deleting one dependent can change or delete the next.
        for dependent in filter(None, map(self.policies.get, dependents)):
            if others := tuple(each for each in dependent.applied if each != policy_id):
                self.save_policy(replace(dependent, applied=others))
            else:
                self.delete_policy(dependent.id)

    def save_share(self, share: Share) -> None:
        self.changes += 1
        self.shares[share.id] = share
        for key in _share_keys(share):
            self._shares_by.setdefault(key, {})[share] = None

    def delete_share(self, share: Share) -> None:
        self.changes += 1
        del self.shares[share.id]
        for key in _share_keys(share):
            del self._shares_by[key][share]
            if not self._shares_by[key]:
                del self._shares_by[key]
        self.sharing.remove(share)

    def shares_of(self, resource: Resource | None, requester: str | None = None) -> list[Share]:
        """Return the shares and open requests on a resource, for a requester, or both."""
        return list(self._shares_by.get((resource.id if resource else None, requester), ()))


def _share_keys(share: Share) -> list[tuple[str | None, str | None]]:
    return [(share.resource.id, None), (share.resource.id, share.requester), (None, share.requester)]
