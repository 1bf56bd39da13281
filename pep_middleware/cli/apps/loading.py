"""Imports the app that `--app` names."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

from starlette.applications import Starlette
from starlette.middleware.cors import CORSMiddleware

from ...config.sources import ConfigSource
from ...enforcer.components import Builder, Components, builder_class
from ...enforcer.hooks.options import Options
from ...runtime.wrappers import layers
from ..console import BadInput
from .flask_routes import flask_routes
from .litestar_routes import litestar_routes
from .mcp_servers import McpNames, mcp_names
from .questions import AppQuestion, collecting_questions
from .route import AppRoute
from .row_scopes import declare_row_scopes
from .starlette_routes import starlette_routes

_USUAL_NAMES = ("app", "application", "create_app")
_UNUSED_CONFIG = {
    "realm": "unused",
    "auth-server-url": "http://localhost",
    "resource": "unused",
    "credentials": {"secret": "unused"},
}
_DJANGO_CORS = "corsheaders.middleware.CorsMiddleware"


@dataclass(frozen=True, slots=True)
class App:
    """A user's app, as far as the commands need to know it."""

    name: str
    framework: str
    routes: tuple[AppRoute, ...]
    has_middleware: bool
    claim_providers: Mapping[str, Callable[..., Any]]
    module: str
    attribute: str
    """The module's variable or factory. Empty for Django's settings."""
    is_factory: bool
    questions: tuple[AppQuestion, ...] = ()
    mcp_names: tuple[McpNames, ...] = ()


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
        with (
            _without_enforcers() as middlewares,
            collecting_questions() as declared,
            redirect_stdout(sys.stderr),
        ):
            found, attribute, is_factory = _find(importlib.import_module(module_name), attribute)
            framework, routes = _read(found() if is_factory else found, name)
            of_mcp = tuple(mcp_names(routes))
            declare_row_scopes()
            questions = tuple(dict.fromkeys(AppQuestion.of(each) for each in list(declared)))
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(f"--app {name} cannot be loaded: {_cause(error)}") from None
    providers = {
        key: each for options in middlewares for key, each in (options.claim_providers or {}).items()
    }
    return App(
        name=name,
        framework=framework,
        routes=routes,
        has_middleware=bool(middlewares),
        claim_providers=providers,
        module=module_name,
        attribute=attribute,
        is_factory=is_factory,
        questions=questions,
        mcp_names=of_mcp,
    )


@contextmanager
def _without_enforcers() -> Iterator[list[Options]]:
    """The app must load even if its config is wrong or not written yet: that is what we are asked about."""
    middlewares: list[Options] = []

    class WithoutConfig(Builder):
        def __init__(self, options: Options, *, serves_requests: bool) -> None:
            super().__init__(Options(), serves_requests=serves_requests)
            if serves_requests:
                middlewares.append(options)

        def build(self, config: ConfigSource) -> Components:
            return super().build(_UNUSED_CONFIG)

    before = builder_class.set(WithoutConfig)
    try:
        yield middlewares
    finally:
        builder_class.reset(before)


def _find(module: Any, attribute: str) -> tuple[Any, str, bool]:
    """The app or its factory, its name in the module, and whether it is a factory."""
    if hasattr(module, "ROOT_URLCONF"):
        os.environ["DJANGO_SETTINGS_MODULE"] = module.__name__
        return None, "", False
    name = attribute.removesuffix("()") or next((each for each in _USUAL_NAMES if hasattr(module, each)), "")
    if not name:
        return None, "", False
    if not hasattr(module, name):
        raise BadInput(f"--app: the module {module.__name__} has nothing called {name!r}")
    found = getattr(module, name)
    is_factory = attribute.endswith("()") or (inspect.isfunction(found) and _takes_no_argument(found))
    return found, name, is_factory


def _takes_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _read(app: Any, name: str) -> tuple[str, tuple[AppRoute, ...]]:
    outer: list[Any] = []
    for layer in layers(app):
        bases = {f"{base.__module__}.{base.__name__}" for base in type(layer).__mro__}
        if isinstance(layer, Starlette):
            # By the class, since `document_security` makes the app's own method read the config.
            inside = _inside_enforcer([*outer, *layers(type(layer).build_middleware_stack(layer))])
            has_cors = any(isinstance(each, CORSMiddleware) for each in inside)
            return "FastAPI", _with_cors(starlette_routes(layer), "CORSMiddleware" if has_cors else None)
        if "litestar.app.Litestar" in bases:
            has_cors = bool(layer.cors_config and _inside_enforcer([*outer, layer]))
            return "Litestar", _with_cors(litestar_routes(layer), "cors_config" if has_cors else None)
        if hasattr(layer, "url_map"):
            return "Quart" if "quart.app.Quart" in bases else "Flask", tuple(flask_routes(layer))
        outer.append(layer)
    django_settings = getattr(sys.modules.get("django.conf"), "settings", None)
    if "DJANGO_SETTINGS_MODULE" in os.environ or (django_settings is not None and django_settings.configured):
        from django.core.wsgi import get_wsgi_application

        from .django_routes import django_routes

        get_wsgi_application()
        has_cors = _DJANGO_CORS in _inside_enforcer(sys.modules["django.conf"].settings.MIDDLEWARE)
        # django-ninja lists a path once for each of its operations.
        routes = dict.fromkeys((route, id(route.view)) for route in django_routes())
        return "Django", _with_cors((route for route, _ in routes), "CorsMiddleware" if has_cors else None)
    raise BadInput(
        f"--app {name} is not a Flask, Django or FastAPI app, nor Quart's or Litestar's; "
        "name it like app:app, app:create_app, or mysite.settings for Django"
    )


def _inside_enforcer(stack: Sequence[Any]) -> Sequence[Any]:
    """Of middlewares or their dotted names, outermost first, those that run after ours."""
    names = [each if isinstance(each, str) else type(each).__name__ for each in stack]
    ours = (index for index, name in enumerate(names) if name.endswith("PolicyEnforcerMiddleware"))
    return stack[next(ours, len(stack)) + 1 :]


def _with_cors(routes: Iterable[AppRoute], inner_cors: str | None) -> tuple[AppRoute, ...]:
    return tuple(replace(route, inner_cors=inner_cors) for route in routes)


def _cause(error: BaseException) -> str:
    """Describe an error, with the last line of the user's own code in its traceback."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if "importlib" not in each.filename]
    own = [f for f in frames if f.filename.startswith(os.getcwd()) and "site-packages" not in f.filename]
    where = f" ({os.path.relpath(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
