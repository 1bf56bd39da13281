"""The routes of a Litestar app."""

from collections.abc import Iterator
from typing import Any

from .route import REST, AppRoute, from_braces


def litestar_routes(app: Any) -> Iterator[AppRoute]:
    for route in app.routes:
        path = from_braces(route.path)
        if route.scope_type == "http":
            for handler in route.route_handlers:
                if handler.fn.__module__ != "litestar.routes.http":  # Its automatic answer to OPTIONS.
                    yield AppRoute.of(path, handler.http_methods, handler.fn)
        elif route.scope_type == "websocket":
            yield AppRoute.of(path, ["GET"], route.route_handler.fn)
        else:
            handler = route.route_handler
            template = f"{path.rstrip('/')}/{REST}" if handler.is_mount else path
            yield AppRoute.of(template, ["GET"] if handler.is_static else None, handler.fn)
