"""The routes of a Flask or Quart app."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .route import AppRoute, enclosed, from_angle_brackets, wrapped_by


def flask_routes(app: Any) -> Iterator[AppRoute]:
    for rule in app.url_map.iter_rules():
        view = app.view_functions.get(rule.endpoint)
        if view is None:
            continue
        is_cross_origin = any(map(_is_flask_cors, wrapped_by(view)))
        has_own_options = not (is_cross_origin or getattr(rule, "provide_automatic_options", False))
        methods = rule.methods if rule.methods is None or has_own_options else rule.methods - {"OPTIONS"}
        route = AppRoute.of(from_angle_brackets(rule.rule), methods, getattr(view, "view_class", view))
        has_cors = is_cross_origin or _has_cors_extension(app, rule.endpoint, route.sample)
        yield replace(route, inner_cors="Flask-CORS" if has_cors else None)


def _is_flask_cors(function: Any) -> bool:
    """By its globals, since a decorator copies `__module__` from the view."""
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith("flask_cors.")


def _has_cors_extension(app: Any, endpoint: str, path: str) -> bool:
    """Whether `CORS(app)` or `CORS(blueprint)` covers the path."""
    for blueprint, hooks in app.after_request_funcs.items():
        if blueprint is None or endpoint.startswith(f"{blueprint}."):
            for hook in filter(_is_flask_cors, hooks):
                resources = enclosed(hook, "resources")
                if resources is None or any(_covers(pattern, path) for pattern, _ in resources):
                    return True
    return False


def _covers(pattern: Any, path: str) -> bool:
    try:
        return re.match(pattern, path) is not None
    except re.error:
        return True
