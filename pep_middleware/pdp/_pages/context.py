"""One request for a page, and the ways to answer it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader
from werkzeug.routing import MapAdapter
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from ...pages.rendering import encoded, environment, page_headers
from .._state import State
from .csrf import FIELD, csrf_token


@dataclass(frozen=True, slots=True)
class Route:
    name: str
    """For `PageContext.url`. A route belongs to the menu's entry whose name its own starts with."""
    path: str
    """A Werkzeug rule under `/realms/NAME/`."""
    view: Callable[..., Response]
    """Gets the page context and the path's parameters, and runs under the decision point's lock."""
    methods: Sequence[str] = ("GET",)
    menu: str = ""
    """Its label, if the menu lists it."""
    checks_csrf: bool = True
    """Whether a post must come from one of our pages. Only a protocol's endpoint takes others."""
    applies_to: Callable[[Request], bool] = lambda request: True
    """Other requests to its path are left to the protocol's endpoints."""


@dataclass(frozen=True, slots=True)
class PageContext:
    request: Request
    state: State
    route: Route
    menu: Sequence[Route]
    urls: MapAdapter

    def url(self, name: str, /, **values: Any) -> str:
        """Values that are not in the route's path go in the query."""
        sendable = {key: encoded(v).decode() if isinstance(v, str) else v for key, v in values.items()}
        return self.urls.build(name, sendable | {"realm": self.state.realm.name})

    def page(self, template: str, status: int = 200, /, **values: Any) -> Response:
        return render(template, status, ctx=self, token=(FIELD, csrf_token(self.request)), **values)

    def redirect_to(self, name: str, /, **values: Any) -> Response:
        return redirect(self.url(name, **values), 303)


def render(template: str, status: int = 200, /, **values: Any) -> Response:
    page = _templates().get_template(template).render(values)
    return Response(encoded(page), status, list(page_headers()))


@functools.cache
def _templates() -> Environment:
    return environment(PackageLoader(__package__))
