"""Permissions beside Flask's routes and in its templates. The middleware is in `wsgi`."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

from .config.extras import needs_package
from .enforcer.context import authorization_context
from .enforcer.questions.arguments import Claims
from .enforcer.questions.demands import Demand, OrFunction
from .runtime.flows import run

try:
    from flask import Flask, Request, current_app, has_request_context, request
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{__name__} {needs_package('Flask', 'flask')}", name=error.name) from error

__all__ = ["can", "requires"]

P = ParamSpec("P")

_MAX_WRAPPERS = 20


def requires(
    resource: OrFunction[str, Request],
    scope: str | None = None,
    *,
    claims: OrFunction[Claims, Request] | None = None,
) -> Callable[[Callable[P, Any]], Callable[P, Any]]:
    """A decorator that calls `AuthorizationContext.require` before the view. Put it beneath the route.

    `resource` and `claims` may be functions of the request.

    Example:
        @app.delete("/notes/<int:number>")
        @requires("Notes", "delete")
        def delete_note(number): ...
    """
    demand = Demand(resource, scope, claims)

    def decorate(view: Callable[P, Any]) -> Callable[P, Any]:
        @functools.wraps(view)
        def guarded(*arguments: P.args, **keywords: P.kwargs) -> Any:
            name, pushed = run(demand.for_request(request))
            authorization_context(request).require(name, scope, claims=pushed)
            return current_app.ensure_sync(view)(*arguments, **keywords)

        return guarded

    return decorate


def can(resource: str, scope: str | None = None, *, claims: Claims | None = None) -> bool:
    """`AuthorizationContext.can` for the current request, and False if there is none. Templates have it too.

    Example:
        may_delete = can("Notes", "delete", claims={"team": note.team})
    """
    return has_request_context() and authorization_context(request).can(resource, scope, claims=claims)


def add_can_to_templates(wsgi_app: object) -> None:
    """Give `can` to the templates of the Flask app behind `wsgi_app`, if any. The app's own `can` stands."""
    for _ in range(_MAX_WRAPPERS):
        if isinstance(app := getattr(wsgi_app, "__self__", wsgi_app), Flask):
            # First, so that the app's processors win. `context_processor` would raise after a first request.
            app.template_context_processors[None].insert(0, _template_names)
            return
        wsgi_app = getattr(wsgi_app, "app", None)


def _template_names() -> dict[str, Any]:
    return {} if "can" in current_app.jinja_env.globals else {"can": can}
