"""Signing out in a browser (OpenID Connect RP-Initiated Logout)."""

from dataclasses import dataclass

from werkzeug.exceptions import BadRequest
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from .._endpoints.authorization import with_parameters
from .._realm.redirects import is_allowed, logout_addresses
from .context import PageContext, Route
from .sign_in import browser_session

_PARAMETERS = ("id_token_hint", "client_id", "post_logout_redirect_uri", "state")


@dataclass(frozen=True, slots=True, repr=False)
class _Logout:
    session_id: str | None
    """Of the ID token, which shows that the session's own client is asking."""
    destination: str | None


def _logout(ctx: PageContext) -> Response:
    logout, session = _read(ctx), browser_session(ctx)
    if session.id == logout.session_id if session else logout.session_id or logout.destination:
        return _finish(ctx, logout)
    # Any site can link here, so the user has the last word.
    asked = {name: ctx.request.values[name] for name in _PARAMETERS if name in ctx.request.values}
    return ctx.page("logout.html", asked=asked, is_done=False)


def _confirm(ctx: PageContext) -> Response:
    return _finish(ctx, _read(ctx))


def _finish(ctx: PageContext, logout: _Logout) -> Response:
    if session := browser_session(ctx):
        ctx.state.issuer.end_session(session.id)
    if logout.session_id:
        ctx.state.issuer.end_session(logout.session_id)
    if logout.destination:
        return redirect(logout.destination, 302)
    return ctx.page("logout.html", is_done=True)


def _read(ctx: PageContext) -> _Logout:
    state = ctx.state
    hint, client_id, uri, echoed = (ctx.request.values.get(name) for name in _PARAMETERS)
    session_id = None
    if hint is not None:
        claims = state.issuer.keys.verify(hint)  # It may have expired.
        if claims is None or claims.get("typ") != "ID" or client_id not in (None, claims["azp"]):
            raise BadRequest("Invalid parameter: id_token_hint. It must be an ID token of this client.")
        client_id, session_id = claims["azp"], claims.get("sid")
    if uri is None:
        return _Logout(session_id, None)
    client = state.realm.clients.get(client_id or "")
    if client is None:
        raise BadRequest("A post_logout_redirect_uri needs an id_token_hint or a known client_id.")
    if not is_allowed(uri, logout_addresses(client, state.url)):
        raise BadRequest(
            "Invalid parameter: post_logout_redirect_uri. "
            f"It must match the post.logout.redirect.uris of {client.client_id!r}."
        )
    return _Logout(session_id, with_parameters(uri, {"state": echoed}))


def _has_no_refresh_token(request: Request) -> bool:
    return "refresh_token" not in request.form


_PATH = "protocol/openid-connect/logout"
ROUTES = (
    Route("logout", _PATH, _logout, ("GET", "POST"), checks_csrf=False, applies_to=_has_no_refresh_token),
    Route("logout.confirm", f"{_PATH}/logout-confirm", _confirm, ("POST",)),
)
