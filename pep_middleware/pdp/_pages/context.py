"""What every page is built from: the request's context, pagination, and errors beside form fields."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from jinja2 import Environment, PackageLoader
from werkzeug.exceptions import NotFound
from werkzeug.routing import MapAdapter
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from ...pages.rendering import encoded, environment, page_headers
from .._authz.server import Server
from .._errors import PDPError
from .._lookups import find_server
from .._state import State
from .csrf import FIELD, csrf_token


@dataclass(frozen=True, slots=True)
class Route:
    """A page's URL and view."""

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
    """A request for a page, with the realm's state and the site's URLs."""

    request: Request
    state: State
    route: Route
    menu: Sequence[Route]
    urls: MapAdapter

    def url(self, name: str, /, **values: Any) -> str:
        """Build a route's URL. Values that are not in the route's path go in the query.

        The chosen resource server goes along, or the next page would return to the first.
        """
        values.setdefault("server", self.request.args.get("server"))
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


T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class ListPage(Generic[T]):
    """One page of a long list."""

    items: Sequence[T]
    skipped: int
    total: int
    previous: str | None
    next: str | None


def paginate(ctx: PageContext, items: Sequence[T], size: int, parameter: str = "page") -> ListPage[T]:
    """Return the requested page of a list, or the nearest page, since a link can outlive its list."""
    query = ctx.request.args
    last = max(1, -(-len(items) // size))
    number = min(max(1, query.get(parameter, 1, type=int)), last)

    def link(to: int) -> str | None:
        values = query.to_dict(flat=False) | {parameter: [str(to)]}
        return ctx.url(ctx.route.name, **values) if 1 <= to <= last else None

    skipped = (number - 1) * size
    return ListPage(items[skipped : skipped + size], skipped, len(items), link(number - 1), link(number + 1))


def chosen_server(ctx: PageContext) -> Server | None:
    """Return the resource server that the query names, else the first. None if the realm has none."""
    name = ctx.request.args.get("server") or next(iter(ctx.state.servers), None)
    try:
        return None if name is None else find_server(ctx.state, name)
    except PDPError as error:
        raise NotFound(sentence(str(error))) from None


def contains(text: str, part: str) -> bool:
    return part.strip().casefold() in text.casefold()


def lines_of(text: str) -> list[str]:
    return [line.strip() for line in text.split("\n") if line.strip()]


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:] + ("" if message.endswith((".", "?")) else ".")


@contextmanager
def field_error(errors: dict[str, str], field: str) -> Iterator[None]:
    """Catch a `PDPError` in the block, and note it in `errors` as the error of `field`."""
    try:
        yield
    except PDPError as error:
        errors[field] = sentence(str(error))
