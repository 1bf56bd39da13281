"""Refusals as pages, for a person."""

from http import HTTPStatus

from ...pages.notice import Action, Notice
from ..decision import Reason, Refused
from ..responses.exchange import Exchange, OwnResponse
from ..responses.refusals import NO_STORE, RESPONSES, Responses, plain_response

_TITLES = {
    Reason.SIGN_IN_FAILED: "Signing in did not work",
    Reason.NO_TOKEN: "You need to sign in",
    Reason.INVALID_TOKEN: "You need to sign in",
    Reason.INSUFFICIENT_USER_AUTHENTICATION: "This needs a stronger sign-in",
    Reason.ORIGIN_NOT_ALLOWED: "Nothing was changed",
}
_TEXTS = {Reason.ORIGIN_NOT_ALLOWED: "This request may have come from another site than this application."}


class Notices:
    def __init__(self, responses: Responses, home_url: str) -> None:
        self._responses = responses
        self._notice = Notice(home_url)

    def show(
        self,
        exchange: Exchange,
        refused: Refused,
        action: Action | None = None,
        *,
        text: str | None = None,
        title: str | None = None,
        status: int | None = None,
        has_unsaved_form: bool = False,
    ) -> OwnResponse:
        """Refuse with a page. `text`, `title` and `status` replace the reason's usual ones."""
        reason = refused.reason
        usual_status, headers = plain_response(reason)
        status = status or usual_status
        text = text or _TEXTS.get(reason) or RESPONSES[reason][1] or refused.detail
        title = title or _TITLES.get(reason) or HTTPStatus(status).phrase
        page = self._notice.render(
            title, text, action, reference=exchange.id, has_unsaved_form=has_unsaved_form
        )
        if status == 401:
            headers += (("WWW-Authenticate", self._responses.challenge_for(exchange, refused)),)
        return OwnResponse(reason, refused.detail, status, headers + self._notice.headers, page)

    def wrong_method(self, exchange: Exchange, action: Action) -> OwnResponse:
        """Refuse with a page whose button uses the right method."""
        allowed = action.method.upper()
        page = self._notice.render(action.label, "Press the button to go on.", action)
        headers = (*NO_STORE, ("Allow", allowed), *self._notice.headers)
        return OwnResponse(Reason.BAD_REQUEST, f"the route takes only {allowed}", 405, headers, page)

    def already_signed_in(self, exchange: Exchange, next: str) -> OwnResponse:
        """Stop a browser that keeps opening the sign-in route, which may be a person or a redirect loop."""
        text = "If the next page keeps sending you here, your account may not be allowed to open it."
        page = self._notice.render("You are already signed in", text, Action("Go on", next))
        headers = NO_STORE + self._notice.headers
        return OwnResponse(Reason.SIGN_IN, "the user has just signed in several times", 200, headers, page)
