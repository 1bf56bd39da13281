"""Finding the app behind the middleware that wraps it."""

from collections.abc import Iterator
from typing import Any

_MAX_WRAPPERS = 32


def layers(app: Any) -> Iterator[Any]:
    """The app, and then each that it wraps, by the attribute names that middleware uses."""
    for _ in range(_MAX_WRAPPERS):
        if app is None:
            return
        app = getattr(app, "__self__", app)  # Flask and Quart are wrapped at a method.
        yield app
        app = getattr(app, "app", None) or getattr(app, "application", None)
