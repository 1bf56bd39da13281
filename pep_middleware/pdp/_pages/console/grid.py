"""Users against resources and scopes. Each cell is the very request that its link opens in Evaluate."""

from dataclasses import dataclass

from werkzeug.wrappers import Response

from ....engine.settings import Resource
from ..._authz.caller import Caller
from ..._authz.server import Server
from ..._errors import PDPError
from ..._lookups import bearer_of, find_client
from ..._realm.model import User
from ..context import PageContext, Route, chosen_server, contains, field_error, paginate
from .simulation import (
    check_addressable,
    read_attributes,
    reference_to,
    request_for,
    simulate,
    with_attributes,
)

_ROWS, _COLUMNS = 40, 8


@dataclass(frozen=True, slots=True)
class _Row:
    resource: Resource
    scope: str | None
    cells: list[tuple[str, str]]
    """The verdict and the link for each user."""


def _grid(ctx: PageContext) -> Response:
    server, query, realm = chosen_server(ctx), ctx.request.args, ctx.state.realm
    if server is None:
        return ctx.page("console/no_server.html")
    accounts = {client.service_account for client in realm.clients.values()}
    users = [u for u in realm.users.values() if u.enabled and contains(u.username, query.get("users", ""))]
    columns = paginate(ctx, sorted(users, key=accounts.__contains__), _COLUMNS, "user-page")
    page = paginate(ctx, _targets(server, query.get("find", "")), _ROWS)
    errors: dict[str, str] = {}
    callers = [caller for user in columns.items if (caller := _caller(ctx, server, user, errors))]
    rows = [
        _Row(resource, scope, [_cell(ctx, caller, resource, scope) for caller in callers])
        for resource, scope in (() if errors else page.items)
    ]
    values = {"server": server, "query": query, "errors": errors, "columns": columns, "page": page}
    return ctx.page("console/grid.html", 400 if errors else 200, rows=rows, **values)


def _targets(server: Server, part: str) -> list[tuple[Resource, str | None]]:
    targets: list[tuple[Resource, str | None]] = []
    for resource in server.resources.values():
        scopes: list[str | None] = [*server.scopes_of(resource)] or [None]
        targets += [(resource, s) for s in scopes if contains(f"{resource.name}#{s or ''}", part)]
    return targets


def _caller(ctx: PageContext, server: Server, user: User, errors: dict[str, str]) -> Caller | None:
    state, query = ctx.state, ctx.request.args
    with field_error(errors, "client"):
        client = find_client(state, query.get("client") or None, user)
        caller = state.caller(server, bearer_of(state, user, client, "", keep_session=False))
        with field_error(errors, "context"):
            return with_attributes(caller, read_attributes(query.get("context", "")))
    return None


def _cell(ctx: PageContext, caller: Caller, resource: Resource, scope: str | None) -> tuple[str, str]:
    server = caller.server
    link = ctx.url(
        "evaluate",
        server=server.client.client_id,
        user=caller.bearer.user.username,
        resource=reference_to(server, resource),
        scopes=scope,
        **{name: ctx.request.args.get(name) or None for name in ("client", "context")},
    )
    try:
        check_addressable(caller, resource)
        evaluation = simulate(caller, [request_for(server, resource, [scope] if scope else [])])
    except PDPError:
        return "error", link
    if evaluation.error:
        return "error", link
    granted = (result.permission for result in evaluation.results if result.permission)
    # A request by name can be answered with a namesake, or with a shared scope that was not asked for.
    held = (each.scopes for each in granted if each.resource_id == resource.id)
    return "granted" if any(scope is None or scope in scopes for scopes in held) else "denied", link


ROUTES = (Route("grid", "console/grid", _grid, menu="Grid"),)
