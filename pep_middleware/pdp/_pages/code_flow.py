"""The authorization endpoint: signs a browser in, and sends it back to its client with a code."""

from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlencode

from werkzeug.exceptions import abort
from werkzeug.utils import redirect
from werkzeug.wrappers import Response

from .._endpoints.authorization import Callback, read_callback, read_code_request
from .._endpoints.messages import Parameters
from .._errors import Refusal, invalid_request
from .._oidc.codes import CodeRequest
from .._oidc.issuer import Session
from .context import PageContext, Route
from .sign_in import accept_password, browser_session, sign_in_page


@dataclass(frozen=True, slots=True, repr=False)
class _Attempt:
    """A checked authorization request, on its way to a code."""

    ctx: PageContext
    asked: Parameters
    callback: Callback
    request: CodeRequest

    @property
    def action(self) -> str:
        """The sign-in form's URL. It repeats the request, which is checked again when the password comes."""
        return f"{self.ctx.url('authenticate')}?{urlencode(self.asked.lists, doseq=True)}"

    @property
    def purpose(self) -> str:
        return self.request.client.client_id

    def send_code(self, session: Session, *, by_cookie: bool = False) -> Response:
        state = self.ctx.state
        session.join(self.request.client, self.request.scope, state.issuer.now(), by_cookie=by_cookie)
        code = state.codes.issue(self.request, session)
        return redirect(self.callback.url(session_state=session.id, code=code), 302)


def _authorize(ctx: PageContext) -> Response:
    request = ctx.request
    asked = Parameters(request.get_data() if request.method == "POST" else request.query_string)
    return _answer(ctx, asked, _resume_or_ask)


def _authenticate(ctx: PageContext) -> Response:
    return _answer(
        ctx,
        Parameters(ctx.request.query_string),
        lambda attempt: accept_password(ctx, attempt.action, attempt.purpose, attempt.send_code),
    )


def _answer(ctx: PageContext, asked: Parameters, step: Callable[[_Attempt], Response]) -> Response:
    try:
        callback = read_callback(ctx.state, asked)
    except Refusal as refusal:
        abort(refusal.status, str(refusal))
    try:
        return step(_Attempt(ctx, asked, callback, read_code_request(callback.client, asked)))
    except Refusal as refusal:
        return redirect(callback.url(error=refusal.error, error_description=refusal.description), 302)


def _resume_or_ask(attempt: _Attempt) -> Response:
    ctx, asked = attempt.ctx, attempt.asked
    prompts, session = asked.text("prompt").split(), browser_session(ctx)
    max_age = asked.number("max_age", invalid_request("Invalid parameter: max_age"))
    if session and "login" not in prompts:
        age = ctx.state.issuer.now() - (session.authenticated or 0)
        if max_age is None or age <= max_age:
            return attempt.send_code(session, by_cookie=True)
    if "none" in prompts:
        raise Refusal(400, "login_required")
    username = session.user.username if session else asked.text("login_hint")
    return sign_in_page(ctx, attempt.action, attempt.purpose, username)


ROUTES = (
    Route("authorize", "protocol/openid-connect/auth", _authorize, ("GET", "POST"), checks_csrf=False),
    Route("authenticate", "login-actions/authenticate", _authenticate, ("POST",)),
)
