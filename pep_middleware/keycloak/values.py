"""The values that the client takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True, slots=True)
class Permission:
    """Scopes that are granted on one resource."""

    resource_id: str | None = None
    """The resource's id. A permission that was asked for by scope alone may have none."""
    resource_name: str | None = None
    """The resource's name, if the server gave it."""
    scopes: frozenset[str] = frozenset()
    """The granted scopes. Empty for a resource that has no scopes."""
    claims: Mapping[str, frozenset[str]] = field(
        default_factory=lambda: MappingProxyType({}), repr=False, hash=False
    )
    """The claims that were pushed with the request, and those that policies added."""


@dataclass(frozen=True, slots=True)
class Resource:
    """A protected resource, as the Protection API stores it.

    The value is frozen, so use `dataclasses.replace` to change a field.

        photo = Resource("Photo 7", uris=("/photos/7",), scopes=("view", "delete"))
    """

    name: str
    """The name, which is unique among one owner's resources."""
    uris: tuple[str, ...] = ()
    """The paths or path patterns that the resource guards."""
    scopes: tuple[str, ...] = ()
    """The actions that can be granted on the resource."""
    type: str | None = None
    """A label such as `urn:photo`. One permission can cover all resources of a type."""
    id: str = ""
    """The id that the server gave. Empty until the resource is created."""
    owner: str | None = None
    """The id of the user or client that owns the resource."""
    owner_managed_access: bool = False
    """Whether the owner may share the resource."""
    display_name: str | None = None
    """The name to show to people."""
    icon_uri: str | None = None
    """The URL of the resource's icon."""
    attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    """Lists of strings by name, which policies can read."""


@dataclass(frozen=True, slots=True)
class Tokens:
    """The tokens that the token endpoint issued."""

    access_token: str = field(repr=False)
    """The access token. After `authorize`, this is the RPT."""
    expires_in: int
    """The access token's lifespan in seconds."""
    refresh_token: str | None = field(default=None, repr=False)
    """The token to pass to `refresh`, if the server issued one."""


@dataclass(frozen=True, slots=True)
class Introspection:
    """The server's answer about a token. The answer is truthy only if the token is active."""

    active: bool
    """Whether the token is valid now."""
    permissions: tuple[Permission, ...] = ()
    """The permissions of an active RPT."""
    claims: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
    """The whole answer for an active token, such as `exp` and `aud`."""

    def __bool__(self) -> bool:
        return self.active


@dataclass(frozen=True, slots=True)
class Share:
    """A user's access to one scope of another's resource. Keycloak's API calls it a permission ticket."""

    id: str
    """The id to pass to `delete_share`."""
    resource_id: str
    """The id of the shared resource."""
    requester_id: str
    """The id of the user who has or wants the access."""
    owner_id: str
    """The id of the resource's owner."""
    granted: bool
    """False while the share is a request that waits for the owner."""
    scope_id: str | None = None
    """The scope's id, or None for a resource with no scopes."""
    scope: str | None = None
    """The scope's name. `find_shares` fills in this name and the three below."""
    resource_name: str | None = None
    """The resource's name."""
    requester_name: str | None = None
    """The requester's username."""
    owner_name: str | None = None
    """The owner's username."""


@dataclass(frozen=True, slots=True)
class UmaPolicy:
    """A permission that an owner puts on their own resource."""

    name: str
    """The name, which is unique in the resource server."""
    scopes: tuple[str, ...] = ()
    """The scopes to grant. With none, all the scopes of the resource."""
    users: tuple[str, ...] = ()
    """Usernames, of which the caller must have one."""
    roles: tuple[str, ...] = ()
    """Roles, of which the caller must have one. Keycloak silently drops an unknown role."""
    groups: tuple[str, ...] = ()
    """Group paths, of which the caller must be in one."""
    clients: tuple[str, ...] = ()
    """Client ids, of which one must have been issued the caller's token."""
    condition: str | None = None
    """The name of a deployed JavaScript policy that must grant."""
    description: str | None = None
    """A note for people."""
    decision_strategy: str = "UNANIMOUS"
    """`"UNANIMOUS"` if each kind of rule above must be met, or `"AFFIRMATIVE"` if one is enough."""
    id: str = ""
    """The id that the server gave. Empty until the policy is created."""
