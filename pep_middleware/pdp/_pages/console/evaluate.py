"""The Evaluate page. Its form is in the query, so a result has an address."""

import json
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

from werkzeug.wrappers import Response

from ....engine.request import PermissionRequest
from ....engine.settings import Resource
from ..._authz.caller import Caller
from ..._authz.server import Server
from ..._errors import PDPError
from ..._lookups import bearer_of, find_client, find_enabled_user
from ..._oidc.login import Login
from ..._realm.model import Role, User
from ..context import PageContext, Route, chosen_server, contains, field_error, paginate
from . import simulation
from .share_notes import share_notes
from .vote_tree import branches_of, verdict

_PAGE_SIZE = 20
# Any other can still be typed.
_MAX_SUGGESTIONS = 2000


@dataclass(frozen=True, slots=True)
class _Form:
    caller: Caller
    roles: list[Role]
    requests: list[PermissionRequest]
    resources: list[Resource]
    uri_matches: list[simulation.UriMatch]


def _evaluate(ctx: PageContext) -> Response:
    server, query, realm = chosen_server(ctx), ctx.request.args, ctx.state.realm
    if server is None:
        return ctx.page("console/no_server.html")
    pairs = zip_longest(query.getlist("resource"), query.getlist("scopes"), fillvalue="")
    rows = [(resource, scopes) for resource, scopes in pairs if (resource + scopes).strip()]
    errors: dict[str, str] = {}
    outcome = None
    if ("user" in query or "role" in query) and (asked := _read_form(ctx, server, rows, errors)):
        with field_error(errors, "request"):
            outcome = _outcome(ctx, server, asked)
    return ctx.page(
        "console/evaluate.html",
        400 if errors else 200,
        server=server,
        query=query,
        rows=rows,
        errors=errors,
        outcome=outcome,
        users=list(islice((name for name, user in realm.users.items() if user.enabled), _MAX_SUGGESTIONS)),
        resources=[
            (simulation.reference_to(server, resource), resource.name, realm.users_by_id.get(resource.owner))
            for resource in islice(server.resources.values(), _MAX_SUGGESTIONS)
        ],
    )


def _read_form(
    ctx: PageContext, server: Server, rows: list[tuple[str, str]], errors: dict[str, str]
) -> _Form | None:
    """Read the form. Reading goes on after a wrong entry, so that all errors are reported at once."""
    state, query = ctx.state, ctx.request.args
    user, roles, caller, requests = simulation.roles_only_user(), [], None, []
    named: list[Resource] = []
    uri_matches: list[simulation.UriMatch] = []
    with field_error(errors, "role"):
        roles = simulation.find_roles(state.realm, query.getlist("role"))
    with field_error(errors, "user"):
        user = _user(ctx)
    with field_error(errors, "client"):
        client = find_client(state, query.get("client") or None, user)
        with field_error(errors, "scope"):
            bearer = bearer_of(
                state, user, client, query.get("scope", "").strip(), keep_session=False, roles=roles
            )
            caller = state.caller(server, bearer)
    with field_error(errors, "context"):
        attributes = simulation.read_attributes(query.get("context", ""))
        caller = caller and simulation.with_attributes(caller, attributes)
    for number, (name, scopes) in enumerate(rows, 1):
        with field_error(errors, f"resource-{number}"):
            resources: list[Resource] = []
            if name.strip():
                resources, matches = simulation.find_resources(server, name, user.id)
                named += resources
                uri_matches += matches
            if caller and "user" not in errors:
                for resource in resources:
                    simulation.check_addressable(caller, resource)
            with field_error(errors, f"scopes-{number}"):
                asked = _scopes(server, scopes)
                found = [simulation.request_for(server, each, asked) for each in resources]
                requests += found or [simulation.request_for(server, None, asked)]
    return _Form(caller, roles, requests, named, uri_matches) if caller and not errors else None


def _user(ctx: PageContext) -> User:
    query = ctx.request.args
    if name := query.get("user", "").strip():
        user = find_enabled_user(ctx.state, name)
        if user.is_placeholder:
            raise PDPError("the export names this user but holds no users; leave this empty and add roles")
        return user
    if "role" not in query:
        raise PDPError("choose a user, or at least one role")
    return simulation.roles_only_user()


def _scopes(server: Server, text: str) -> list[str]:
    """Split a list of scopes at its commas, unless the whole text is one scope's name."""
    return [text] if text in server.scopes else [part.strip() for part in text.split(",") if part.strip()]


def _outcome(ctx: PageContext, server: Server, asked: _Form) -> dict[str, Any]:
    query, bearer = ctx.request.args, asked.caller.bearer
    evaluation = simulation.simulate(asked.caller, asked.requests)
    matching = [
        result
        for result in evaluation.results
        if query.get("show", "") in ("", verdict(result))
        and contains(result.resource_name or "", query.get("find", ""))
    ]
    page = paginate(ctx, matching, _PAGE_SIZE)
    rpt = None
    if evaluation.granted:
        scope = query.get("scope", "") if bearer.client is server.client else ""
        login = Login.of(bearer.user, server.client, scope).with_roles(asked.roles)
        rpt = json.dumps(
            simulation.rpt_content(ctx.state, login, asked.caller, evaluation), indent=2, ensure_ascii=False
        )
    return {
        "evaluation": evaluation,
        "counts": Counter(map(verdict, evaluation.results)),
        "page": page,
        "uri_matches": asked.uri_matches,
        "trees": [
            (each, verdict(each), branches_of(server, each), share_notes(asked.caller, each, asked.resources))
            for each in page.items
        ],
        "rpt": rpt,
    }


ROUTES = (Route("evaluate", "console/evaluate", _evaluate, menu="Evaluate"),)
