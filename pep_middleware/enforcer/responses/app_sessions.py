"""Ending the framework's own session in a WSGI or ASGI app, when its user leaves the browser."""

from collections.abc import Iterator
from typing import Any

from werkzeug.http import dump_cookie

from ...runtime.wrappers import layers
from ..decision import Headers
from ..request.parsing import parse_cookies
from ..request.raw import RawRequest

_USUAL_NAMES = ("session", "sessionid")  # Of a framework that lies behind a wrapper we cannot see through.


def end_app_session(app: object, request: RawRequest) -> Headers:
    """The headers that delete the session cookies of the app, and of those that are mounted in it."""
    # Starlette's middleware, if it runs before ours, would write the session again.
    if isinstance(session := request.native.get("session"), dict):
        session.clear()
    cookies = list(_deletions(app))
    if not cookies:
        present = parse_cookies(request.header("cookie"))
        cookies = [dump_cookie(name, max_age=0) for name in _USUAL_NAMES if name in present]
    return tuple(("Set-Cookie", cookie) for cookie in dict.fromkeys(cookies))


def _deletions(app: object) -> Iterator[str]:
    for layer in layers(app):
        if hasattr(layer, "session_interface"):
            yield _flask_deletion(layer)
        elif hasattr(layer, "session_cookie") and hasattr(layer, "security_flags"):  # Starlette's
            yield f"{layer.session_cookie}=; Path={layer.path}; Max-Age=0; {layer.security_flags}"
        for inner in _inner_apps(layer):
            yield from _deletions(inner)


def _inner_apps(layer: Any) -> Iterator[object]:
    if hasattr(layer, "build_middleware_stack"):  # A Starlette app builds it for its first request.
        yield layer.middleware_stack or layer.build_middleware_stack()
    elif isinstance(routes := getattr(layer, "routes", None), list):
        yield from (route.app for route in routes if hasattr(route, "routes") and hasattr(route, "app"))
    elif isinstance(mounts := getattr(layer, "mounts", None), dict):  # Werkzeug's DispatcherMiddleware
        yield from mounts.values()


def _flask_deletion(app: Any) -> str:
    """Quart has the same interface."""
    interface = app.session_interface
    return dump_cookie(
        interface.get_cookie_name(app),
        max_age=0,
        path=interface.get_cookie_path(app),
        domain=interface.get_cookie_domain(app),
        secure=interface.get_cookie_secure(app),
        samesite=interface.get_cookie_samesite(app),
    )
