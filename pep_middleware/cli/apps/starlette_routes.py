"""The routes of a FastAPI or Starlette app."""

import inspect
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from starlette.endpoints import HTTPEndpoint
from starlette.routing import Host, Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles

from .route import REST, USUAL_METHODS, AppRoute, from_braces


def starlette_routes(routes: Iterable[Any], prefix: str = "") -> Iterator[AppRoute]:
    # Newer FastAPI keeps an included router whole, and has a function that opens it.
    opened = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    for route in opened(routes):
        original = getattr(route, "original_route", route)
        path = prefix + from_braces(getattr(route, "path", None) or "")
        if isinstance(original, Route):
            yield AppRoute.of(path, route.methods or _methods_of(route.endpoint), route.endpoint)
        elif isinstance(original, WebSocketRoute):
            yield AppRoute.of(path, ["GET"], route.endpoint)
        elif isinstance(original, Mount | Host) and route.routes:
            yield from starlette_routes(route.routes, path)
        elif isinstance(original, Mount | Host):
            methods = ["GET"] if isinstance(route.app, StaticFiles) else None
            yield AppRoute.of(f"{path}/{REST}", methods, route.app)


def _methods_of(endpoint: Any) -> list[str] | None:
    if inspect.isclass(endpoint) and issubclass(endpoint, HTTPEndpoint):
        return [method for method in (*USUAL_METHODS, "OPTIONS") if hasattr(endpoint, method.lower())]
    return None
