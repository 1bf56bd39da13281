"""The values that the client takes and returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True, slots=True)
class Permission:
    """Scopes granted on a resource. One that was asked for by scope alone may have no resource."""

    resource_id: str | None = None
    resource_name: str | None = None
    scopes: frozenset[str] = frozenset()
    claims: Mapping[str, frozenset[str]] = field(
        default_factory=lambda: MappingProxyType({}), repr=False, hash=False
    )


@dataclass(frozen=True, slots=True)
class Resource:
    """A protected resource. The server gives it its `id`, and `owner` is a user's or client's id."""

    name: str
    uris: tuple[str, ...] = ()
    scopes: tuple[str, ...] = ()
    type: str | None = None
    id: str = ""
    owner: str | None = None
    owner_managed_access: bool = False
    display_name: str | None = None
    icon_uri: str | None = None
    attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class Tokens:
    """What the token endpoint issued. After `authorize`, `access_token` is the RPT."""

    access_token: str = field(repr=False)
    expires_in: int
    refresh_token: str | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Introspection:
    """What the server says of a token. It is truthy only when the token is active."""

    active: bool
    permissions: tuple[Permission, ...] = ()
    claims: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    def __bool__(self) -> bool:
        return self.active


@dataclass(frozen=True, slots=True)
class Share:
    """A user's access to one scope of someone's resource: granted, or waiting for the owner."""

    id: str
    resource_id: str
    requester_id: str
    owner_id: str
    granted: bool
    scope_id: str | None = None
    scope: str | None = None
    resource_name: str | None = None
    requester_name: str | None = None
    owner_name: str | None = None


@dataclass(frozen=True, slots=True)
class UmaPolicy:
    """A permission that an owner puts on their own resource."""

    name: str
    scopes: tuple[str, ...] = ()
    users: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    clients: tuple[str, ...] = ()
    condition: str | None = None
    description: str | None = None
    decision_strategy: str = "UNANIMOUS"
    id: str = ""
