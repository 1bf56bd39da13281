"""A resource server's settings, indexed so that a question about one resource never scans the rest."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from .request import Attributes, AuthorizationRequest, Identity

PERMISSION_TYPES = ("resource", "scope", "uma")
STRATEGIES = ("UNANIMOUS", "AFFIRMATIVE", "CONSENSUS")
MODES = ("ENFORCING", "PERMISSIVE", "DISABLED")

Key = tuple[str | None, ...]
Index = dict[Key, dict[str, None]]
"""The ids under each key, in the order in which they were added."""


@dataclass(frozen=True, eq=False, slots=True)
class Resource:
    """A protected resource. `owner` is a user's id, or the resource server's."""

    id: str
    name: str
    owner: str
    type: str | None = None
    uris: Sequence[str] = ()
    scopes: Sequence[str] = ()
    attributes: Attributes = field(default_factory=dict)
    owner_managed: bool = False
    display_name: str | None = None
    icon_uri: str | None = None

    def index_keys(self) -> Iterator[Key]:
        yield from [("name", self.name, self.owner), ("lower name", self.name.lower()), ("owner", self.owner)]
        if self.type is not None:
            yield from [("type", self.type, self.owner), ("type", self.type, None)]
        yield from (("scope", scope) for scope in self.scopes)
        yield from (("uri", uri.lower()) for uri in self.uris)


@dataclass(eq=False, slots=True, repr=False)
class PolicyQuestion:
    """What a policy votes on: a resource and the scopes asked of it or, with no resource, one scope.

    Each evaluation makes its own. `claims` come back with the permission, and a policy may add to them.
    `shared` means that the owner has approved the scopes, so no policy votes.
    """

    identity: Identity
    request: AuthorizationRequest
    resource: Resource | None
    scopes: list[str]
    claims: Attributes
    shared: bool = False

    def add_scopes(self, scopes: Iterable[str]) -> None:
        self.scopes = list(dict.fromkeys((*self.scopes, *scopes)))

    def add_claim(self, name: str, value: str) -> None:
        if value not in self.claims.get(name, ()):
            self.claims[name] = [*self.claims.get(name, ()), value]


PolicyRule = Callable[[PolicyQuestion], bool]
"""A compiled policy. It returns its vote before negative logic, or raises `PolicyError`."""


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Policy:
    """A policy or a permission. One with no `rule` decides by the votes of the policies that it applies.

    `applied` and `resources` hold ids. `config` is as in an export, with names in place of ids. A UMA
    permission has an `owner`, and keeps its policies in `embedded`, since nothing else can apply them.
    """

    id: str
    name: str
    type: str
    negative: bool = False
    strategy: str = "UNANIMOUS"
    description: str | None = None
    config: Mapping[str, str] = field(default_factory=dict)
    rule: PolicyRule | None = None
    applied: Sequence[str] = ()
    embedded: Sequence["Policy"] = ()
    resources: Collection[str] = ()
    scopes: Sequence[str] = ()
    resource_type: str | None = None
    owner: str | None = None

    @property
    def is_permission(self) -> bool:
        return self.type in PERMISSION_TYPES

    def index_keys(self) -> Iterator[Key]:
        yield "policy name", self.name
        yield from (("applies", policy_id) for policy_id in self.applied)
        yield from (("on resource", resource_id) for resource_id in self.resources)
        if self.resource_type is not None and (self.applied or self.embedded):
            yield "on type", self.resource_type
        if self.type == "scope" and self.resource_type is None and not self.resources:
            yield from (("on scope", scope) for scope in self.scopes)


class Lookups:
    """The searches of a resource server's settings. `resources` and `policies` are keyed by id."""

    id: str
    resources: Mapping[str, Resource]
    policies: Mapping[str, Policy]
    index: Mapping[Key, Collection[str]]

    def resource_named(self, name: str, owner: str) -> Resource | None:
        return next(iter(self._resources_under("name", name, owner)), None)

    def resources_called(self, name: str) -> list[Resource]:
        """Return the resources with this name, of any owner and in any letter case."""
        return self._resources_under("lower name", name.lower())

    def resources_owned_by(self, owner: str) -> list[Resource]:
        return self._resources_under("owner", owner)

    def resources_of_type(self, resource_type: str, owner: str | None = None) -> list[Resource]:
        return self._resources_under("type", resource_type, owner)

    def resources_with_scope(self, scope: str) -> list[Resource]:
        return self._resources_under("scope", scope)

    def resources_at(self, uri: str) -> list[Resource]:
        return self._resources_under("uri", uri.lower())

    def typed_resources(self, resource: Resource) -> list[Resource]:
        """Return the server's resources from which a user's resource inherits scopes and permissions."""
        inherits = resource.type is not None and resource.owner != self.id
        return self._resources_under("type", resource.type, self.id) if inherits else []

    def scopes_of(self, resource: Resource) -> list[str]:
        """Return the resource's own scopes, and then its inherited scopes."""
        holders = (resource, *self.typed_resources(resource))
        return list(dict.fromkeys(scope for holder in holders for scope in holder.scopes))

    def policy_named(self, name: str) -> Policy | None:
        return next(iter(self._policies_under("policy name", name)), None)

    def applied_by(self, policy: Policy) -> list[Policy]:
        """Return the policies that a permission or an aggregate applies."""
        return [*(self.policies[policy_id] for policy_id in policy.applied), *policy.embedded]

    def permissions_on(self, resource: Resource) -> list[Policy]:
        return self._policies_under("on resource", resource.id)

    def permissions_on_type(self, resource_type: str) -> list[Policy]:
        return self._policies_under("on type", resource_type)

    def permissions_on_scope(self, scope: str) -> list[Policy]:
        """Return the scope's permissions that name neither a resource nor a type."""
        return self._policies_under("on scope", scope)

    def _resources_under(self, *key: str | None) -> list[Resource]:
        return [self.resources[each] for each in self.index.get(key, ())]

    def _policies_under(self, *key: str | None) -> list[Policy]:
        return [self.policies[each] for each in self.index.get(key, ())]


@dataclass(frozen=True, eq=False, repr=False)
class AuthorizationSettings(Lookups):
    """A resource server's settings at one moment. `id` is its client's UUID. Build one with `of`."""

    id: str
    mode: str
    strategy: str
    scopes: Collection[str]
    resources: Mapping[str, Resource]
    policies: Mapping[str, Policy]
    index: Mapping[Key, Collection[str]]

    @classmethod
    def of(
        cls, id: str, mode: str, strategy: str, scopes: Iterable[str], *items: Resource | Policy
    ) -> "AuthorizationSettings":
        """Index resources and policies. Each id that a policy applies must be among `items`."""
        index: Index = {}
        for item in items:
            reindex(index, None, item)
        resources = {item.id: item for item in items if isinstance(item, Resource)}
        policies = {item.id: item for item in items if isinstance(item, Policy)}
        return cls(id, mode, strategy, frozenset(scopes), resources, policies, index)


def reindex(index: Index, old: Resource | Policy | None, new: Resource | Policy | None) -> None:
    """Take `old` out of an index, and put `new` last under each of its keys."""
    if old:
        for key in set(old.index_keys()):
            del index[key][old.id]
            if not index[key]:
                del index[key]
    if new:
        for key in new.index_keys():
            index.setdefault(key, {})[new.id] = None
