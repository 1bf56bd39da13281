"""One authorization request, from what is asked to its evaluation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._errors import PolicyFailure
from .._evaluation import Evaluation, Permission, ResourceResult
from .decision import decide
from .model import Context
from .questions import PermissionRequest, Questions, everything
from .server import Server


@dataclass(frozen=True, slots=True)
class Request:
    wishes: list[PermissionRequest]
    limit: int | None = None
    # The permissions of the RPT that is being upgraded.
    earlier: list[dict[str, Any]] | None = None


def evaluate(server: Server, context: Context, request: Request) -> tuple[Evaluation, PolicyFailure | None]:
    """A failed policy is returned and not raised, so that the votes before it can be kept."""
    if request.wishes or request.earlier is not None:
        collected = Questions(server, context, request.limit)
        for wish in request.wishes:
            collected.add_wish(wish)
        collected.add_earlier(request.earlier or ())
        questions = collected.all()
    else:
        questions = everything(server, context, request.limit)

    results: list[ResourceResult] = []
    failure = error = None
    try:
        for question in questions:
            results.append(decide(server, context, question))
    except PolicyFailure as caught:
        failure, error = caught, str(caught)
    permissions = _distinct(result.permission for result in results if result.permission)
    if not error and request.earlier is not None:
        for wish in request.wishes:
            if not covers(permissions, wish.resource, wish.scopes):
                error = f"an RPT is upgraded only if every new permission is granted, and {wish} is not"
    user, client = context.bearer.user.username, context.bearer.client.client_id
    granted = () if error else permissions
    return Evaluation(
        user, client, server.client.client_id, server.strategy, granted, tuple(results), error
    ), failure


def covers(permissions: Iterable[Permission], resource_id: str | None, scopes: Iterable[str]) -> bool:
    """Keycloak takes two permissions for the same if they share a scope, or if neither has any."""
    wanted = frozenset(scopes)
    return any(
        permission.resource_id == (resource_id or None)
        and (wanted & permission.scopes or wanted == permission.scopes)
        for permission in permissions
    )


def _distinct(permissions: Iterable[Permission]) -> tuple[Permission, ...]:
    kept: dict[str | None, list[Permission]] = {}
    for permission in permissions:
        same_resource = kept.setdefault(permission.resource_id, [])
        if not covers(same_resource, permission.resource_id, permission.scopes):
            same_resource.append(permission)
    return tuple(permission for group in kept.values() for permission in group)
