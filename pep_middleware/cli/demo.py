"""`pep-middleware demo`: a protected app on the reference PDP, and what happens to five kinds of request."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import click
import httpx
from werkzeug.wrappers import Response

from ..client import AuthzClient
from ..enforcer.decision import Decision
from ..enforcer.permissions.uma import ticket_in
from ..pdp import ReferencePDP
from ..wsgi import PolicyEnforcerMiddleware
from .console import json_option

_CONFIG: dict[str, Any] = {
    "realm": "demo",
    "auth-server-url": "http://localhost:8080",
    "resource": "albums-api",
    "credentials": {"secret": "only-for-the-demo"},
    "paths": [
        {"path": "/health", "enforcement-mode": "DISABLED"},
        {
            "path": "/albums/*",
            "name": "Albums",
            "methods": [{"method": "GET", "scopes": ["view"]}, {"method": "DELETE", "scopes": ["delete"]}],
        },
    ],
}
_POLICY = "Members may view albums, and only admins may delete them. alice is a member."


@dataclass(frozen=True, slots=True)
class _Step:
    title: str
    sent: str
    response: httpx.Response
    decision: Decision


class _ProtectedApp:
    def __init__(self, pdp: ReferencePDP, config: dict[str, Any]) -> None:
        self._decisions: list[Decision] = []
        app = PolicyEnforcerMiddleware(
            Response("ok"), config, pdp=pdp, on_decision=lambda _, decision: self._decisions.append(decision)
        )
        self._http = httpx.Client(transport=httpx.WSGITransport(app), base_url="http://localhost")

    def ask(self, title: str, method: str, path: str, sent: str = "no token", token: str = "") -> _Step:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return _Step(title, sent, self._http.request(method, path, headers=headers), self._decisions.pop())


@click.command()
@json_option
def demo(as_json: bool) -> None:
    """Make requests to a protected app, and show each decision and why. Needs no server."""
    steps = list(_steps(_realm()))
    if as_json:
        rows = [{"step": s.title, **s.decision.as_dict(), "status": s.response.status_code} for s in steps]
        click.echo(json.dumps(rows, indent=2))
        return
    click.echo(_POLICY)
    for number, step in enumerate(steps, 1):
        decision, response = step.decision, step.response
        status = f"{response.status_code} {response.reason_phrase}"
        click.secho(f"\n{number}. {step.title}", bold=True)
        click.echo(f"   {decision.method} {decision.path} with {step.sent}")
        click.secho(f"   {status}", fg="green" if decision.allowed else "red", nl=False)
        click.echo(f"  {decision.reason}: {decision.detail}")
        if challenge := response.headers.get("WWW-Authenticate"):
            ticket = ticket_in(decision.headers)
            click.echo(f"   WWW-Authenticate: {challenge.replace(ticket, '...') if ticket else challenge}")


def _realm() -> ReferencePDP:
    pdp = ReferencePDP({"realm": _CONFIG["realm"]})
    pdp.add_user("alice", roles=["member"])
    pdp.add_user("bob", roles=["member", "admin"])
    server = pdp.add_resource_server(_CONFIG["resource"], secret=_CONFIG["credentials"]["secret"])
    server.set_resource("Albums", scopes=["view", "delete"])
    for role, scope in (("member", "view"), ("admin", "delete")):
        server.set_policy(f"Is {role}", "role", roles=[role])
        server.set_permission(f"May {scope}", policies=[f"Is {role}"], resources=["Albums"], scopes=[scope])
    return pdp


def _steps(pdp: ReferencePDP) -> Iterator[_Step]:
    album, alice = "/albums/7", ("alice's access token", pdp.token("alice"))
    app = _ProtectedApp(pdp, _CONFIG)
    yield app.ask("A public path", "GET", "/health")
    yield app.ask("An unknown caller", "GET", album)
    yield app.ask("The policy says yes", "GET", album, *alice)
    yield app.ask("The policy says no", "DELETE", album, *alice)

    app = _ProtectedApp(pdp, _CONFIG | {"user-managed-access": {}})
    challenged = app.ask("With user-managed-access, the app answers with a UMA ticket", "GET", album, *alice)
    yield challenged
    ticket = ticket_in(challenged.decision.headers)
    rpt = AuthzClient(_CONFIG, pdp=pdp).authorize(alice[1], ticket=ticket).access_token
    yield app.ask("alice exchanges the ticket for an RPT, and tries again", "GET", album, "the RPT", rpt)
