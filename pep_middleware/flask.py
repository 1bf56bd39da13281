"""Permissions beside Flask's routes and in its templates. The middleware is in `wsgi`."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec
from weakref import WeakSet

from .config.errors import ConfigError
from .config.extras import needs_package
from .enforcer.context import authorization_context
from .enforcer.context.arguments import Claims
from .enforcer.context.guards import Guard, OrFunction
from .enforcer.context.placement import (
    check_call,
    check_is_function,
    find_misplaced,
    is_guarded,
    note_guard,
)
from .runtime.flows import run
from .runtime.wrappers import layers

try:
    from flask import Flask, Request, current_app, has_request_context, request, request_started
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{__name__} {needs_package('Flask', 'flask')}", name=error.name) from error

__all__ = ["can", "requires"]

P = ParamSpec("P")

_checked_apps: WeakSet[Flask] = WeakSet()


def requires(
    resource: OrFunction[str, Request],
    scope: str | None = None,
    *,
    claims: OrFunction[Claims, Request] | None = None,
) -> Callable[[Callable[P, Any]], Callable[P, Any]]:
    """A decorator that calls `AuthorizationContext.require` before the view.

    It goes beneath the route. Above it, each request to the app raises `ConfigError`. `resource` and `claims`
    may be functions of the request.

    Example:

        @app.delete("/notes/<int:number>")
        @requires("Notes", "delete")
        def delete_note(number): ...
    """
    guard = Guard(resource, scope, claims)
    check_call(resource)

    def decorate(view: Callable[P, Any]) -> Callable[P, Any]:
        check_is_function(view)

        @functools.wraps(view)
        def guarded(*arguments: P.args, **keywords: P.kwargs) -> Any:
            name, pushed = run(guard.for_request(request))
            authorization_context(request).require(name, scope, claims=pushed)
            return current_app.ensure_sync(view)(*arguments, **keywords)

        note_guard(view, guarded)
        request_started.connect(_check_routes)
        return guarded

    return decorate


def _check_routes(app: Flask, **_: object) -> None:
    """Raise `ConfigError` if a guard is misplaced. Flask takes no new route after its first request."""
    if app in _checked_apps:
        return
    hooks = [hook for listed in app.before_request_funcs.values() for hook in listed]
    if fault := find_misplaced([*app.view_functions.values(), *hooks]):
        raise ConfigError(fault)
    for endpoint, view in app.view_functions.items():
        if is_guarded(getattr(view, "uncached", None)):  # Flask-Caching
            raise ConfigError(
                f"requires does not guard {endpoint}'s cached responses; put it above the cache"
            )
    _checked_apps.add(app)


def can(resource: str, scope: str | None = None, *, claims: Claims | None = None) -> bool:
    """`AuthorizationContext.can` for the current request, and False if there is none. Templates have it too.

    Example:

        may_delete = can("Notes", "delete", claims={"state": note.state})
    """
    return has_request_context() and authorization_context(request).can(resource, scope, claims=claims)


def add_can_to_templates(wsgi_app: object) -> None:
    """Give `can` to the templates of the Flask app behind `wsgi_app`, if any. The app's own `can` stands."""
    for app in layers(wsgi_app):
        if isinstance(app, Flask):
            # First, so that the app's processors win. `context_processor` would raise after a first request.
            app.template_context_processors[None].insert(0, _template_names)
            return


def _template_names() -> dict[str, Any]:
    return {} if "can" in current_app.jinja_env.globals else {"can": can}
