"""Imports the app that `--app` names."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

from starlette.applications import Starlette

from ...enforcer.enforcer import collected_keywords
from ..console import BadInput
from .flask_routes import flask_routes
from .route import AppRoute
from .starlette_routes import starlette_routes

_USUAL_NAMES = ("app", "application", "create_app")
_MAX_WRAPPERS = 32


@dataclass(frozen=True, slots=True)
class App:
    name: str
    framework: str
    routes: tuple[AppRoute, ...]
    has_middleware: bool
    claim_providers: Mapping[str, Callable[..., Any]]


def load_app(name: str) -> App:
    """Import `module:app`, `module:factory()`, a module that has an `app`, or Django's settings."""
    module_name, _, attribute = name.partition(":")
    module_name = module_name.removesuffix(".py").removeprefix("./").replace("/", ".")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise BadInput(f"--app must be like module:app, under the working folder; it is {name!r}")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        # What the app prints must not end up in our JSON.
        with _without_enforcers() as middlewares, redirect_stdout(sys.stderr):
            framework, routes = _read(_find(importlib.import_module(module_name), attribute), name)
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(f"--app {name} cannot be loaded: {_cause(error)}") from None
    providers = {
        key: each for keywords in middlewares for key, each in (keywords.get("claim_providers") or {}).items()
    }
    return App(name, framework, routes, bool(middlewares), providers)


@contextmanager
def _without_enforcers() -> Iterator[list[Mapping[str, Any]]]:
    """The app must load even if its config is wrong or not written yet: that is what we are asked about."""
    middlewares: list[Mapping[str, Any]] = []
    before = collected_keywords.set(middlewares)
    try:
        yield middlewares
    finally:
        collected_keywords.reset(before)


def _find(module: Any, attribute: str) -> Any:
    if hasattr(module, "ROOT_URLCONF"):
        os.environ["DJANGO_SETTINGS_MODULE"] = module.__name__
        return None
    name = attribute.removesuffix("()") or next((each for each in _USUAL_NAMES if hasattr(module, each)), "")
    if not name:
        return None
    if not hasattr(module, name):
        raise BadInput(f"--app: the module {module.__name__} has nothing called {name!r}")
    found = getattr(module, name)
    is_factory = attribute.endswith("()") or (inspect.isfunction(found) and _takes_no_argument(found))
    return found() if is_factory else found


def _takes_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _read(app: Any, name: str) -> tuple[str, tuple[AppRoute, ...]]:
    for _ in range(_MAX_WRAPPERS):
        if isinstance(app, Starlette):
            app.build_middleware_stack()
            return "FastAPI", tuple(starlette_routes(app.routes))
        if hasattr(app, "url_map"):
            return "Flask", tuple(flask_routes(app))
        app = getattr(app, "app", None) or getattr(app, "__self__", None)
    django_settings = getattr(sys.modules.get("django.conf"), "settings", None)
    if "DJANGO_SETTINGS_MODULE" in os.environ or (django_settings is not None and django_settings.configured):
        from django.core.wsgi import get_wsgi_application

        from .django_routes import django_routes

        get_wsgi_application()
        return "Django", tuple(django_routes())
    raise BadInput(
        f"--app {name} is not a Flask, Django or FastAPI app; "
        "name it like app:app, app:create_app, or mysite.settings for Django"
    )


def _cause(error: BaseException) -> str:
    """Describe an error, with the last line of the user's own code in its traceback."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if "importlib" not in each.filename]
    own = [f for f in frames if f.filename.startswith(os.getcwd()) and "site-packages" not in f.filename]
    where = f" ({os.path.relpath(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
