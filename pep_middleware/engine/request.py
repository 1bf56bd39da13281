"""The inputs of an evaluation, apart from the settings: who asks, for what, and when."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Protocol

TIME_ATTRIBUTE, TIME_FORMAT = "kc.time.date_time", "%Y-%m-%d %H:%M:%S"

Attributes = dict[str, list[str]]


class PolicyError(Exception):
    """A policy cannot vote. As in Keycloak the whole request then fails, so negative logic cannot grant."""


class Database(Protocol):
    """What Keycloak's database holds on the user. A method that cannot know raises `PolicyError`."""

    def roles(self) -> Collection[tuple[str | None, str]]:
        """Return the user's effective roles as (client id, name). A realm role has None for a client id."""

    def group_paths(self) -> Sequence[str]:
        """Return the paths of the groups that the user is a direct member of."""

    def shared_scopes(self) -> Sequence[tuple[str, str | None]]:
        """Return each resource id and scope that is shared with the user. None stands for no scope."""

    def suspended_scopes(self, resource_id: str) -> Mapping[str, Collection[str | None] | None]:
        """Return, by the id of a UMA permission on the resource, the scopes whose shares do not count now.

        None suspends the whole permission. The mapping is empty where shares have no terms, as in Keycloak.
        """


@dataclass(frozen=True, repr=False)
class Identity:
    """The holder of an access token.

    `id` is the user's id, or for a service account its client's UUID. `client_id` is the token's `azp`.
    `unknown_claims` holds the path of each claim whose value cannot be known, with the error for reading it.
    """

    id: str
    client_id: str
    claims: Mapping[str, Any]
    database: Database
    unknown_claims: Sequence[tuple[Sequence[str], str]] = ()

    @cached_property
    def attributes(self) -> Attributes:
        """The token's claims as lists of strings, with its roles under Keycloak's `kc.` names."""
        attributes = {name: _as_texts(value) for name, value in self.claims.items() if value not in ("", [])}
        holders = {"kc.realm.roles": self.claims.get("realm_access")}
        if isinstance(by_client := self.claims.get("resource_access"), dict):
            holders |= {f"kc.client.{name}.roles": access for name, access in by_client.items()}
        for name, access in holders.items():
            if isinstance(access, dict) and isinstance(access.get("roles"), list):
                attributes[name] = access["roles"]
        return attributes

    def has_role(self, client_id: str | None, name: str) -> bool:
        """Return whether the token lists a client's role, or with no `client_id` a realm role."""
        path = ("resource_access", client_id, "roles") if client_id else ("realm_access", "roles")
        self.require_known(path)
        found: Any = self.claims
        for step in path:
            found = found.get(step) if isinstance(found, dict | Mapping) else None
        return isinstance(found, list) and name in found

    def token_roles(self) -> list[tuple[str | None, str]]:
        """Return the roles that the token lists, as (client id, name)."""
        by_client = self.claims.get("resource_access")
        holders = {
            None: self.claims.get("realm_access"),
            **(by_client if isinstance(by_client, dict) else {}),
        }
        return [
            (client_id, as_text(name))
            for client_id, access in holders.items()
            if isinstance(access, dict) and isinstance(access.get("roles"), list)
            for name in access["roles"]
        ]

    def require_known(self, path: Sequence[str]) -> None:
        """Raise `PolicyError` if the claim at `path` is an unknown claim, holds one, or lies within one."""
        for unknown, cause in self.unknown_claims:
            if all(ours == theirs for ours, theirs in zip(path, unknown, strict=False)):
                raise PolicyError(cause)


@dataclass(frozen=True, slots=True)
class PermissionRequest:
    """One `permission` parameter or ticket entry. `resource` is an id or a name, or empty for any."""

    resource: str
    scopes: Sequence[str] = ()

    @classmethod
    def parse(cls, text: str) -> "PermissionRequest":
        """Parse `Album#view,edit`. Spaces count, and empty parts at the end do not."""
        resource, scopes, *_ = f"{text}#".split("#")
        return cls(resource).with_scopes(scopes.rstrip(",").split(",") if scopes.strip(",") else ())

    def with_scopes(self, scopes: Iterable[str]) -> "PermissionRequest":
        """Return a request that asks for `scopes` too."""
        return PermissionRequest(self.resource, tuple(dict.fromkeys((*self.scopes, *scopes))))

    def __str__(self) -> str:
        return f"{self.resource}#{','.join(self.scopes)}" if self.scopes else self.resource


@dataclass(frozen=True, repr=False)
class AuthorizationRequest:
    """A request for permissions, as the UMA grant takes it.

    With no `permissions` and no `previous`, it asks for everything. `time` is Keycloak's local time, in whole
    seconds. `claims` are the pushed claims, and `runtime_attributes` the `kc.` attributes but for the time.
    `limit` is `response_permissions_limit`. `previous` holds the permissions of an RPT to upgrade.
    `explains` asks for notes on the votes, which take time.
    """

    permissions: Sequence[PermissionRequest]
    time: datetime
    claims: Attributes = field(default_factory=dict)
    runtime_attributes: Attributes = field(default_factory=dict)
    limit: int | None = None
    previous: Sequence[Mapping[str, Any]] | None = None
    explains: bool = False

    def accepted_claims(self) -> Attributes:
        """Return the pushed claims without `kc.` names: a client must not set the time or the address."""
        return {name: values for name, values in self.claims.items() if not name.startswith("kc.")}

    @cached_property
    def attributes(self) -> Attributes:
        """The context attributes that policies see."""
        time = self.time.strftime(TIME_FORMAT)
        return {**self.accepted_claims(), TIME_ATTRIBUTE: [time], **self.runtime_attributes}


def merge_requests(requests: Iterable[PermissionRequest]) -> list[PermissionRequest]:
    """Join the requests for each resource into one. So `Album` beside `Album#view` asks for `view` alone."""
    merged: dict[object, PermissionRequest] = {}
    for request in requests:
        key = request.resource if request.resource.strip() else object()
        merged[key] = merged.get(key, request).with_scopes(request.scopes)
    return list(merged.values())


def claim_path(name: str) -> list[str]:
    """Split a claim's name into its steps: `a.b` is a nested claim, and `a\\.b` has a dot in its name."""
    if "\\" not in name:
        return name.split(".")
    return [re.sub(r"\\(.)", r"\1", step) for step in re.findall(r"(?:\\.|[^\\.])+", name)]


def _as_texts(claim: Any) -> list[str]:
    if not isinstance(claim, list):
        return [as_text(claim)]
    return ["" if isinstance(item, dict | list) else as_text(item) for item in claim]


def as_text(value: Any) -> str:
    """Return a string unchanged, and any other value as compact JSON."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)
