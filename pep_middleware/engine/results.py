"""The outcome of an evaluation, with every vote behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .request import PermissionRequest, PolicyError


@dataclass(frozen=True, slots=True)
class Permission:
    """What was granted on one resource.

    A scope that no resource has is granted with None for `resource_id` and `resource_name`. `claims` holds
    the pushed claims, and those that policies added.
    """

    resource_id: str | None
    resource_name: str | None
    scopes: frozenset[str]
    claims: Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, slots=True)
class Vote:
    """A permission's or a policy's vote.

    `granted` is final: negative logic is already applied. A permission or an aggregate has the `votes` of the
    policies that it applies, and the decision `strategy` that combined them. For a role policy that denies,
    `note` lists the roles that it saw.
    """

    name: str
    type: str
    granted: bool
    negative: bool = False
    strategy: str | None = None
    votes: tuple["Vote", ...] = ()
    note: str = ""


@dataclass(frozen=True, slots=True)
class ResourceResult:
    """The decision on one resource of a request.

    `scopes` were asked for. `permission` is what was granted, or None for a denial. `votes` holds one vote
    for each permission that applies. `note` gives the reason, where the votes alone do not.
    """

    resource_name: str | None
    scopes: tuple[str, ...]
    permission: Permission | None
    votes: tuple[Vote, ...] = ()
    note: str = ""


@dataclass(frozen=True, slots=True)
class Result:
    """The answer to an authorization request. Keycloak answers 200 if there are any `permissions`.

    `requested` is the request's permissions, with ids in place of resource names. `error` says why nothing is
    granted whatever the votes: a policy failed, which is then the `failure`, or an RPT cannot be upgraded.
    """

    permissions: tuple[Permission, ...]
    results: tuple[ResourceResult, ...]
    requested: Sequence[PermissionRequest]
    error: str | None = None
    failure: PolicyError | None = None
