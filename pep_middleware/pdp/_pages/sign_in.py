"""The sign-in form, and the cookie by which a browser stays signed in to a realm."""

from collections.abc import Callable

from werkzeug.exceptions import Forbidden
from werkzeug.wrappers import Response

from .._errors import Refusal
from .._oidc.issuer import Session
from .._oidc.passwords import authenticate_user
from .context import PageContext

_COOKIE = "pdp-session"
_COOKIE_TYPE = "Browser"


def browser_session(ctx: PageContext) -> Session | None:
    """Return the browser's session, or None. Raises `Forbidden` if the realm is disabled."""
    if not ctx.state.realm.enabled:
        raise Forbidden("This realm is not enabled.")
    issuer = ctx.state.issuer
    # The cookie is signed, because a session's id is no secret: every token shows it.
    claims = issuer.keys.verify(ctx.request.cookies.get(_COOKIE, ""))
    session = issuer.active_session(claims["sid"]) if claims and claims.get("typ") == _COOKIE_TYPE else None
    if session:
        session.last_active = issuer.now()
    return session


def sign_in_page(
    ctx: PageContext, action: str, purpose: str, username: str = "", error: str = ""
) -> Response:
    return ctx.page("sign_in.html", action=action, purpose=purpose, username=username, error=error)


def accept_password(
    ctx: PageContext, action: str, purpose: str, then: Callable[[Session], Response]
) -> Response:
    """Answer the post of the sign-in form: with the form again, or with `then` and the cookie."""
    form, issuer = ctx.request.form, ctx.state.issuer
    username, session = form.get("username", ""), browser_session(ctx)
    try:
        user = authenticate_user(ctx.state.realm, username, form.get("password", ""))
    except Refusal as refusal:
        return sign_in_page(ctx, action, purpose, username, f"{str(refusal).removesuffix('.')}.")
    if session and session.user is not user:
        error = f"This browser is signed in as {session.user.username}. Sign out first."
        return sign_in_page(ctx, action, purpose, username, error)
    session = session or issuer.open_session(user)
    session.authenticated = issuer.now()
    response = then(session)
    cookie = issuer.keys.sign_internal({"typ": _COOKIE_TYPE, "sid": session.id})
    response.set_cookie(_COOKIE, cookie, path=_realm_path(ctx), httponly=True, samesite="Lax")
    return response


def _realm_path(ctx: PageContext) -> str:
    return ctx.url("authorize").removesuffix("protocol/openid-connect/auth")
