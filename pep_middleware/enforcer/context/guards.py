"""What the `requires` of each framework share."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from ...runtime.flows import Call, Flow
from .arguments import Claims, check_scope, resource_name
from .claim_names import claim_names_of
from .declared import DeclaredQuestion, declare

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
            self._declare(resource_name(self.resource))

    def _declare(self, resource: str) -> None:
        question = DeclaredQuestion(
            guard=f"requires at {_callers_place()}",
            resource=resource,
            scope=self.scope,
            claim_names=partial(claim_names_of, self.claims),
        )
        declare(question)

    def for_request(self, request: object) -> Flow[tuple[str, Claims | None]]:
        """The resource and the claims."""
        resource = (yield Call(self.resource, request)) if callable(self.resource) else self.resource
        claims = (yield Call(self.claims, request)) if callable(self.claims) else self.claims
        return resource, claims


def _callers_place() -> str:
    """The module and the line from which the app has called into this package."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] != __name__.partition(".")[0]:
            return f"{module}:{frame.f_lineno}"
        frame = frame.f_back
    return "a route"
