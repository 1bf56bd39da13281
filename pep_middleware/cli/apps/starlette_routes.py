"""The routes of a FastAPI or Starlette app."""

import inspect
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from starlette.endpoints import HTTPEndpoint
from starlette.routing import Host, Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles

from ...runtime.wrappers import layers
from .route import REST, USUAL_METHODS, AppRoute, from_braces


def starlette_routes(app: Any, prefix: str = "") -> Iterator[AppRoute]:
    """The routes of an app or a mount."""
    # Newer FastAPI keeps an included router whole, and has a function that opens it.
    opened = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    for route in opened(app.routes):
        original = getattr(route, "original_route", route)
        path = prefix + from_braces(getattr(route, "path", None) or "")
        if isinstance(original, Route):
            yield AppRoute.of(path, route.methods or _methods_of(route.endpoint), route.endpoint)
        elif isinstance(original, WebSocketRoute):
            yield AppRoute.of(path, ["GET"], route.endpoint)
        elif isinstance(original, Mount | Host) and (route.routes or any(_frontends(route, path))):
            yield from starlette_routes(route, path)
        elif isinstance(original, Mount | Host):
            methods = ["GET"] if isinstance(route.app, StaticFiles) else None
            yield AppRoute.of(f"{path}/{REST}", methods, route.app)
    yield from _frontends(app, prefix)


def _frontends(app: Any, prefix: str) -> Iterator[AppRoute]:
    """What FastAPI's `frontend()` serves. It is not among `routes`, and no public name leads to it."""
    routers = (getattr(layer, "router", layer) for layer in layers(app))
    router = next((each for each in routers if hasattr(each, "_iter_low_priority_routes")), None)
    if router is None:
        return
    for group in router._iter_low_priority_routes():  # noqa: SLF001
        for frontend in getattr(group, "original_route", group).routes:
            path = prefix + getattr(group, "frontend_prefix", "") + frontend.path.rstrip("/")
            yield replace(AppRoute.of(f"{path}/{REST}", ["GET"], frontend.app), is_frontend=True)


def _methods_of(endpoint: Any) -> list[str] | None:
    if inspect.isclass(endpoint) and issubclass(endpoint, HTTPEndpoint):
        return [method for method in (*USUAL_METHODS, "OPTIONS") if hasattr(endpoint, method.lower())]
    return None
