"""`requires`, for Django's views."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from asgiref.sync import iscoroutinefunction
from django.http import HttpRequest

from ..enforcer.context import authorization_context
from ..enforcer.context.arguments import Claims
from ..enforcer.context.guards import Guard, OrFunction
from ..enforcer.context.placement import check_call, check_is_function, note_guard
from ..runtime.flows import run, run_async
from ._request import in_request_thread

View = TypeVar("View", bound=Callable[..., Any])


def requires(
    resource: OrFunction[str, HttpRequest],
    scope: str | None = None,
    *,
    claims: OrFunction[Claims, HttpRequest] | None = None,
) -> Callable[[View], View]:
    """A decorator that calls `AuthorizationContext.require` before a sync or async view, or a view's method.

    In django-ninja it goes beneath the route. Where it would guard nothing, each request raises
    `ImproperlyConfigured`. `resource` and `claims` may be functions of the request.

    Example:

        @requires("Notes", "delete")
        def delete_note(request, number): ...
    """
    guard = Guard(resource, scope, claims)
    check_call(resource)

    def decorate(view: Any) -> Any:
        check_is_function(view)

        def guarded(*arguments: Any, **keywords: Any) -> Any:
            request = _request_in(arguments, keywords)
            name, pushed = run(guard.for_request(request))
            authorization_context(request).require(name, scope, claims=pushed)
            return view(*arguments, **keywords)

        async def guarded_async(*arguments: Any, **keywords: Any) -> Any:
            request = _request_in(arguments, keywords)
            name, pushed = await run_async(guard.for_request(request), in_request_thread)
            await authorization_context(request).arequire(name, scope, claims=pushed)
            return await view(*arguments, **keywords)

        wrapper = functools.wraps(view)(guarded_async if iscoroutinefunction(view) else guarded)
        note_guard(view, wrapper)
        return wrapper

    return decorate


def _request_in(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> Any:
    """Django's request or REST framework's, which comes second in a method."""
    for each in (*arguments[:2], keywords.get("request")):
        if hasattr(each, "META"):
            return each
    raise TypeError("requires must decorate a view, whose first argument is the request")
