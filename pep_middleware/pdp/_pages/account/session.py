"""What the pages of My resources share: who is signed in, and the note on what they have just done."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from werkzeug.wrappers import Response

from ..._oidc.issuer import Session
from ..context import PageContext, Route
from ..sign_in import accept_password, browser_session, sign_in_page
from .resource_views import ResourceView, ResourceViews

TITLE = "My resources"

_NOTICE_COOKIE = "pdp-notice"
# The cookie holds a key and not the words, so that nobody else can put words on the page.
_NOTICES = {
    "approved": ("good", "The request is approved."),
    "denied": ("good", "The request is denied."),
    "cancelled": ("good", "Your request is cancelled."),
    "shared": ("good", "The share is saved."),
    "revoked": ("good", "The share is revoked. A token that was already issued keeps its permissions."),
    "unticked": ("bad", "Nothing was changed. Tick at least one scope of the request."),
    "gone": ("bad", "Nothing was changed, because that request or share is no longer there."),
    # Also the answer to the second click of a double click, whose first did the removing.
    "removed": ("wait", "That request or share is no longer there: it was removed already."),
    "stands": (
        "bad",
        "Nothing was changed, because the request was approved meanwhile. The share can be revoked.",
    ),
}


@dataclass(frozen=True, slots=True, repr=False)
class Account:
    """The signed-in user of a request to My resources. `me` is the user's identity."""

    ctx: PageContext
    session: Session
    me: str
    views: ResourceViews

    def name_of(self, identity: str) -> str:
        return self.ctx.state.realm.name_of(identity)

    def page(self, template: str, status: int = 200, /, **values: Any) -> Response:
        notice = _NOTICES.get(self.ctx.request.cookies.get(_NOTICE_COOKIE, ""))
        response = self.ctx.page(template, status, account=self, notice=notice, utc=in_utc, **values)
        if notice:
            response.delete_cookie(_NOTICE_COOKIE)
        return response

    def warning(self, action: str, view: ResourceView, consequences: Sequence[str]) -> Response | None:
        """Return a page that offers the form again, unless the user has accepted these very consequences."""
        request = self.ctx.request
        digest = hashlib.sha256(ascii(sorted(consequences)).encode()).hexdigest()
        if not consequences or request.form.get("accepted") == digest:
            return None
        return self.page(
            "account/warning.html",
            action=action,
            view=view,
            consequences=consequences,
            digest=digest,
        )

    def report(self, notice: str, key: str | None = None) -> Response:
        """Redirect with a notice, to the resource with this key or else to the overview."""
        response = _go_back(self.ctx, key)
        response.set_cookie(_NOTICE_COOKIE, notice, max_age=30, httponly=True, samesite="Lax")
        return response


def in_utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def signed_in(view: Callable[..., Response]) -> Callable[..., Response]:
    """Make a view require a signed-in user. The view gets an `Account` in place of the page context."""

    @functools.wraps(view)
    def guarded(ctx: PageContext, **found: str) -> Response:
        session = browser_session(ctx)
        if session is None:
            error = "You were signed out, so nothing was changed." if ctx.request.method == "POST" else ""
            return sign_in_page(ctx, _sign_in_url(ctx, found.get("key")), TITLE, error=error)
        me = ctx.state.realm.identity_of(session.user)
        return view(Account(ctx, session, me, ResourceViews(ctx.state, me)), **found)

    return guarded


def _sign_in_url(ctx: PageContext, key: str | None) -> str:
    return ctx.url("account.sign_in", key=key)


def _sign_in(ctx: PageContext) -> Response:
    key = ctx.request.args.get("key")
    if ctx.request.method != "POST":
        return _go_back(ctx, key)  # A wrong password leaves this address in the browser.
    return accept_password(ctx, _sign_in_url(ctx, key), TITLE, lambda _: _go_back(ctx, key))


def _sign_out(ctx: PageContext) -> Response:
    if session := browser_session(ctx):
        ctx.state.issuer.end_session(session.id)
    return ctx.redirect_to("account")


def _go_back(ctx: PageContext, key: str | None = None) -> Response:
    if key and key.replace("-", "").isalnum():
        return ctx.redirect_to("account.resource", key=key)
    return ctx.redirect_to("account", **ctx.request.args.to_dict())


ROUTES = (
    Route("account.sign_in", "account/sign-in", _sign_in, ("GET", "POST")),
    Route("account.sign_out", "account/sign-out", _sign_out, ("POST",)),
    # Where keycloak-js and the realm's summary send a user.
    Route("account.home", "account", _go_back),
    Route("account.home_folder", "account/", _go_back),
)
