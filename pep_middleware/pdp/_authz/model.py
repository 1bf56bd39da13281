"""The things that a resource server holds, and what a policy sees of a request."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from .._oidc.issuer import Bearer
from .._oidc.mappers import LOOPBACK
from .._realm.model import Realm, stable_id

PERMISSION_TYPES = ("resource", "scope", "uma")
STRATEGIES = ("UNANIMOUS", "AFFIRMATIVE", "CONSENSUS")
MODES = ("ENFORCING", "PERMISSIVE", "DISABLED")
TIME_ATTRIBUTE, TIME_FORMAT = "kc.time.date_time", "%Y-%m-%d %H:%M:%S"

Attributes = dict[str, list[str]]


@dataclass(eq=False, slots=True)
class Resource:
    id: str
    name: str
    owner: str
    type: str | None = None
    uris: list[str] = field(default_factory=list)
    scopes: list[str] = field(default_factory=list)
    attributes: Attributes = field(default_factory=dict)
    owner_managed: bool = False
    display_name: str | None = None
    icon_uri: str | None = None


@dataclass(eq=False, slots=True)
class Question:
    """One resource and the scopes asked of it; or, with no resource, one scope."""

    resource: Resource | None
    scopes: list[str]
    # Come back with the permission. Policies may add to them.
    claims: Attributes
    # The owner approved it, so no policy is asked.
    shared: bool = False

    def add_scopes(self, scopes: Iterable[str]) -> None:
        self.scopes = list(dict.fromkeys((*self.scopes, *scopes)))

    def add_claim(self, name: str, value: str) -> None:
        if value not in self.claims.get(name, ()):
            self.claims[name] = [*self.claims.get(name, ()), value]


@dataclass(repr=False)
class Context:
    """Who asks, when, and with which pushed claims."""

    realm: Realm
    bearer: Bearer
    now: float
    pushed: Attributes = field(default_factory=dict)
    user_agent: str | None = None
    # In place of the `kc.` attributes. Only the Evaluate page sets these, never a client.
    simulated: Attributes = field(default_factory=dict)

    @property
    def identity(self) -> str:
        return self.bearer.identity

    @cached_property
    def local_time(self) -> datetime:
        return datetime.fromtimestamp(int(self.now))

    @cached_property
    def attributes(self) -> Attributes:
        return {
            **self.pushed,
            TIME_ATTRIBUTE: [self.local_time.strftime(TIME_FORMAT)],
            "kc.client.network.ip_address": [LOOPBACK],
            "kc.client.network.host": [LOOPBACK],
            "kc.client.user_agent": [self.user_agent] if self.user_agent else [],
            "kc.realm.name": [self.realm.name],
            "kc.client.id": [self.bearer.client.client_id],
            **self.simulated,
        }

    @cached_property
    def identity_attributes(self) -> Attributes:
        """The token's claims as lists of strings."""
        claims = self.bearer.claims
        attributes = {
            name: [_as_text(item) for item in value] if isinstance(value, list) else [_as_json(value)]
            for name, value in claims.items()
            if value not in ("", [])
        }
        holders = {"kc.realm.roles": claims.get("realm_access")}
        if isinstance(claims.get("resource_access"), dict):
            holders |= {f"kc.client.{name}.roles": held for name, held in claims["resource_access"].items()}
        for name, access in holders.items():
            if isinstance(access, dict) and isinstance(access.get("roles"), list):
                attributes[name] = access["roles"]
        return attributes


def _as_json(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _as_text(item: Any) -> str:
    return "" if isinstance(item, dict | list) else _as_json(item)


Rule = Callable[[Context, Question], bool]


@dataclass(eq=False, slots=True, repr=False)
class Policy:
    """A policy or a permission. One with no `rule` decides by the votes of its `policies`."""

    id: str
    name: str
    type: str
    negative: bool = False
    strategy: str = "UNANIMOUS"
    description: str | None = None
    # As in an export, with names in place of ids.
    config: Mapping[str, str] = field(default_factory=dict)
    rule: Rule | None = None
    policies: list["Policy"] = field(default_factory=list)
    resources: dict[Resource, None] = field(default_factory=dict)
    scopes: list[str] = field(default_factory=list)
    resource_type: str | None = None
    # Set on what a resource's owner made by sharing.
    owner: str | None = None


@dataclass(eq=False, slots=True)
class Share:
    """A request for one scope of someone's resource, which Keycloak calls a permission ticket."""

    id: str
    resource: Resource
    scope: str | None
    requester: str
    granted: bool = False
    # Set when a recipient, and not the owner, gave it.
    reshared_by: str | None = None

    @property
    def grantor(self) -> str:
        return self.reshared_by or self.resource.owner

    @property
    def permission_id(self) -> str:
        """One permission stands for all that the requester was given of the resource."""
        return stable_id(self.resource.id, "shared with", self.requester)
