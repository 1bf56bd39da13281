"""What the `requires` of each framework share."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from ...runtime.flows import Call, Flow
from .arguments import Claims, check_scope, resource_name

R = TypeVar("R")
T = TypeVar("T")

OrFunction: TypeAlias = T | Callable[[R], T | Awaitable[T]]
"""A value, or a plain or async function from the framework's request to one."""


@dataclass(frozen=True, slots=True)
class Guard:
    """The arguments of `requires`. They are checked when the route is declared."""

    resource: OrFunction[str, Any]
    scope: str | None
    claims: OrFunction[Claims, Any] | None

    def __post_init__(self) -> None:
        check_scope(self.scope)
        if not callable(self.resource):
            resource_name(self.resource)

    def for_request(self, request: object) -> Flow[tuple[str, Claims | None]]:
        """The resource and the claims."""
        resource = (yield Call(self.resource, request)) if callable(self.resource) else self.resource
        claims = (yield Call(self.claims, request)) if callable(self.claims) else self.claims
        return resource, claims
