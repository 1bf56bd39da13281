"""The routes of a Flask or Quart app."""

from collections.abc import Iterator
from typing import Any

from .route import AppRoute, from_angle_brackets


def flask_routes(app: Any) -> Iterator[AppRoute]:
    for rule in app.url_map.iter_rules():
        automatic = {"OPTIONS"} if getattr(rule, "provide_automatic_options", False) else set()
        view = app.view_functions.get(rule.endpoint)
        if view is not None:
            methods = None if rule.methods is None else rule.methods - automatic
            yield AppRoute.of(from_angle_brackets(rule.rule), methods, getattr(view, "view_class", view))
