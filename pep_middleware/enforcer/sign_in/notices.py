"""Refusals as pages, for a person."""

from http import HTTPStatus

from ...pages.notice import Action, Notice
from ..decision import Decision, Reason, Refused
from ..responses.refusals import NO_STORE, RESPONSES, Responses, plain_response
from ..state import EvaluationState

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
        state: EvaluationState,
        refused: Refused,
        action: Action | None = None,
        *,
        text: str | None = None,
        title: str | None = None,
        status: int | None = None,
        has_unsaved_form: bool = False,
    ) -> Decision:
        """Refuse with a page. `text`, `title` and `status` replace the reason's usual ones."""
        reason = refused.reason
        usual_status, headers = plain_response(reason)
        status = status or usual_status
        text = text or _TEXTS.get(reason) or RESPONSES[reason][1] or refused.detail
        title = title or _TITLES.get(reason) or HTTPStatus(status).phrase
        state.page = self._notice.render(
            title, text, action, reference=state.id, has_unsaved_form=has_unsaved_form
        )
        if status == 401:
            headers += (("WWW-Authenticate", self._responses.challenge_for(state, refused)),)
        return state.deny(reason, refused.detail, status, headers + self._notice.headers)

    def wrong_method(self, state: EvaluationState, action: Action) -> Decision:
        """Refuse with a page whose button uses the right method."""
        allowed = action.method.upper()
        state.page = self._notice.render(action.label, "Press the button to go on.", action)
        headers = (*NO_STORE, ("Allow", allowed), *self._notice.headers)
        return state.deny(Reason.BAD_REQUEST, f"the route takes only {allowed}", 405, headers)

    def already_signed_in(self, state: EvaluationState, next: str) -> Decision:
        """Stop a browser that keeps opening the sign-in route, which may be a person or a redirect loop."""
        text = "If the next page keeps sending you here, your account may not be allowed to open it."
        state.page = self._notice.render("You are already signed in", text, Action("Go on", next))
        headers = NO_STORE + self._notice.headers
        return state.answer(Reason.SIGN_IN, "the user has just signed in several times", 200, headers)
