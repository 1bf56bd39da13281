"""The engine's entry point: one authorization request, from what is asked to what is granted."""

from collections.abc import Iterable

from .decision import decide
from .questions import QuestionBuilder
from .request import AuthorizationRequest, Identity, PolicyError
from .results import Permission, ResourceResult, Result
from .settings import AuthorizationSettings


def evaluate(settings: AuthorizationSettings, identity: Identity, request: AuthorizationRequest) -> Result:
    """Decide a request as Keycloak does.

    If a policy fails, nothing is granted, and the result keeps the votes before the failure. Raises
    `UnknownScopeError` or `UnknownResourceError` where Keycloak answers 400.
    """
    builder = QuestionBuilder(settings, identity, request)
    requested = request.permissions
    results: list[ResourceResult] = []
    try:
        requested = list(map(builder.add_requested, requested))
        builder.add_previous(request.previous or ())
        asks_for_everything = not requested and request.previous is None
        for question in builder.everything() if asks_for_everything else builder.questions.values():
            results.append(decide(settings, question))
    except PolicyError as failure:
        return Result((), tuple(results), requested, str(failure), failure)
    permissions = _distinct(result.permission for result in results if result.permission)
    for each in requested if request.previous is not None else ():
        if not covers(permissions, each.resource, each.scopes):
            error = f"an RPT is upgraded only if every new permission is granted, and {each} is not"
            return Result((), tuple(results), requested, error)
    return Result(permissions, tuple(results), requested)


def covers(permissions: Iterable[Permission], resource_id: str | None, scopes: Iterable[str]) -> bool:
    """Return whether a permission on the resource shares a scope with `scopes`, or both have none.

    Keycloak takes two such permissions for the same.
    """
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
