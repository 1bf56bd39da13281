"""What the pages of My resources share: who is signed in, and the note on what they have just done."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from werkzeug.wrappers import Response

from ..._oidc.issuer import Session
from ..context import Route, Visit
from ..sign_in import accept_password, browser_session, sign_in_page
from .resource_views import Holdings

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
}


@dataclass(frozen=True, slots=True, repr=False)
class Account:
    visit: Visit
    session: Session
    me: str
    holdings: Holdings

    def name_of(self, identity: str) -> str:
        return self.visit.state.realm.name_of(identity)

    def page(self, template: str, status: int = 200, /, **values: Any) -> Response:
        notice = _NOTICES.get(self.visit.request.cookies.get(_NOTICE_COOKIE, ""))
        response = self.visit.page(template, status, account=self, notice=notice, utc=in_utc, **values)
        if notice:
            response.delete_cookie(_NOTICE_COOKIE)
        return response

    def report(self, notice: str, key: str | None = None) -> Response:
        """Back to the resource with that key, or else to the overview as it was filtered and paged."""
        response = _go_back(self.visit, key)
        response.set_cookie(_NOTICE_COOKIE, notice, max_age=30, httponly=True, samesite="Lax")
        return response


def in_utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def signed_in(view: Callable[..., Response]) -> Callable[..., Response]:
    """The view gets an `Account` in place of the visit."""

    @functools.wraps(view)
    def guarded(visit: Visit, **found: str) -> Response:
        session = browser_session(visit)
        if session is None:
            error = "You were signed out, so nothing was changed." if visit.request.method == "POST" else ""
            return sign_in_page(visit, _sign_in_url(visit, found.get("key")), TITLE, error=error)
        me = visit.state.realm.identity_of(session.user)
        return view(Account(visit, session, me, Holdings(visit.state, me)), **found)

    return guarded


def _sign_in_url(visit: Visit, key: str | None) -> str:
    return visit.url("account.sign_in", key=key)


def _sign_in(visit: Visit) -> Response:
    key = visit.request.args.get("key")
    if visit.request.method != "POST":
        return _go_back(visit, key)  # A wrong password leaves this address in the browser.
    return accept_password(visit, _sign_in_url(visit, key), TITLE, lambda _: _go_back(visit, key))


def _sign_out(visit: Visit) -> Response:
    if session := browser_session(visit):
        visit.state.issuer.end_session(session.id)
    return visit.go_to("account")


def _go_back(visit: Visit, key: str | None = None) -> Response:
    if key and key.replace("-", "").isalnum():
        return visit.go_to("account.resource", key=key)
    return visit.go_to("account", **visit.request.args.to_dict())


ROUTES = (
    Route("account.sign_in", "account/sign-in", _sign_in, ("GET", "POST")),
    Route("account.sign_out", "account/sign-out", _sign_out, ("POST",)),
    # Where keycloak-js and the realm's summary send a user.
    Route("account.home", "account", _go_back),
    Route("account.home_folder", "account/", _go_back),
)
