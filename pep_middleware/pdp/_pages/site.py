"""Finds the page that a request asks for."""

from collections.abc import Mapping

from werkzeug.exceptions import Forbidden, HTTPException, NotFound, RequestEntityTooLarge
from werkzeug.routing import Map, MapAdapter, Rule
from werkzeug.wrappers import Request, Response

from .._backend import backend_of
from .._reference import ReferencePDP
from . import code_flow, logout
from .account import my_resource, my_resources, session
from .console import evaluate, grid, resource_types, settings
from .context import PageContext, Route, render
from .csrf import passes_csrf_check, set_csrf_cookie

_MODULES = evaluate, grid, settings, resource_types, my_resources, my_resource, session, code_flow, logout
_ROUTES: list[Route] = [route for module in _MODULES for route in module.ROUTES]
_BY_NAME = {route.name: route for route in _ROUTES}
_MENU = [route for route in _ROUTES if route.menu]
_URLS = Map(
    [
        Rule("/", endpoint="realms", methods=["GET"]),
        *(Rule(f"/realms/<realm>/{each.path}", endpoint=each.name, methods=each.methods) for each in _ROUTES),
    ],
    merge_slashes=False,
)


def answer_browser(request: Request, pdps: Mapping[str, ReferencePDP]) -> Response | None:
    """Answer a request for a page. Return None for any other request."""
    prefix = "/auth" if request.path.startswith("/auth/") else ""
    urls = _URLS.bind(request.host, script_name=prefix or "/")
    try:
        name, found = urls.match(request.path.removeprefix(prefix), request.method)
    except HTTPException:
        return None
    try:
        request.get_data()  # Kept for whoever reads it after the form is parsed.
    except RequestEntityTooLarge as error:
        limit = (request.max_content_length or 0) // 2**20
        error.description = f"Nothing was changed. Go back, and send less than {limit} MiB."
        return render("problem.html", 413, error=error)
    if name in _BY_NAME and not _BY_NAME[name].applies_to(request):
        return None
    try:
        if name == "realms":
            response = render("realms.html", pdps=pdps, menu=_MENU, urls=urls)
        else:
            response = _answer(request, pdps, _BY_NAME[name], urls, dict(found))
    except HTTPException as error:
        response = render("problem.html", error.code or 400, error=error)
    set_csrf_cookie(request, response)
    response.headers["Cache-Control"] = "no-store"
    return response


def _answer(
    request: Request, pdps: Mapping[str, ReferencePDP], route: Route, urls: MapAdapter, found: dict[str, str]
) -> Response:
    pdp = pdps.get(found.pop("realm"))
    if pdp is None:
        raise NotFound("This server has no realm of that name.")
    if request.method == "POST":
        request.form  # noqa: B018  A slow upload must not hold the lock.
        if route.checks_csrf and not passes_csrf_check(request):
            raise Forbidden(
                "This form is out of date, or from another site. Go back, reload it, and try again."
            )
    with backend_of(pdp).changing() as state:
        return route.view(PageContext(request, state, route, _MENU, urls), **found)
