"""What a refused caller is told. It names no resource and no policy."""

import json
from http import HTTPStatus
from urllib.parse import quote

from ...config.loading import Settings
from ..decision import ANSWERED, Decision, Headers, Reason, Refused
from ..state import EvaluationState
from . import cors
from .redirects import Redirects
from .resource_metadata import ResourceMetadata

_REFUSED = "Access to this resource is denied."
_UNAVAILABLE = "Access cannot be checked right now. Try again shortly."

# The status and the text of each refusal.
# Where there is no text, the fault is the caller's own, and they get the decision's detail.
RESPONSES: dict[str, tuple[int, str | None]] = {
    Reason.NO_TOKEN: (401, "A bearer token is required."),
    Reason.INVALID_TOKEN: (401, None),
    Reason.INSUFFICIENT_USER_AUTHENTICATION: (401, None),
    Reason.SIGN_IN_FAILED: (400, None),
    Reason.PERMISSION_REQUIRED: (401, "Exchange the ticket in WWW-Authenticate for an RPT, and send that."),
    Reason.DENIED: (403, _REFUSED),
    Reason.NO_RESOURCE: (403, _REFUSED),
    Reason.RESOURCE_NOT_FOUND: (403, _REFUSED),
    Reason.SCOPE_NOT_FOUND: (403, _REFUSED),
    Reason.METHOD_NOT_LISTED: (403, _REFUSED),
    Reason.ORIGIN_NOT_ALLOWED: (403, "This token may not be used from this origin."),
    Reason.UNKNOWN_TENANT: (403, _REFUSED),
    Reason.NO_RULE_LIST: (403, _REFUSED),
    Reason.NOT_OWN_RECORD: (403, None),
    Reason.ATTRIBUTE_DENIED: (403, None),
    Reason.UNSUPPORTED_BODY: (415, None),
    Reason.PRECONDITION_REFUSED: (412, None),
    Reason.UNFILTERABLE_RESPONSE: (500, "The response could not be checked, so it was not sent."),
    Reason.BAD_PATH: (400, None),
    Reason.BAD_REQUEST: (400, None),
    Reason.BODY_TOO_LARGE: (413, None),
    Reason.CLAIMS_TOO_LARGE: (413, None),
    Reason.PATH_TOO_LONG: (414, None),
    Reason.TOKEN_TOO_LARGE: (431, None),
    Reason.SERVER_UNAVAILABLE: (503, _UNAVAILABLE),
    Reason.CREDENTIALS_REFUSED: (503, _UNAVAILABLE),
    Reason.CLAIM_PROVIDER_FAILED: (503, _UNAVAILABLE),
    Reason.INTERNAL_ERROR: (503, _UNAVAILABLE),
}

REDIRECTED = (
    Reason.NO_TOKEN,
    Reason.DENIED,
    Reason.NO_RESOURCE,
    Reason.RESOURCE_NOT_FOUND,
    Reason.SCOPE_NOT_FOUND,
    Reason.METHOD_NOT_LISTED,
    Reason.NO_RULE_LIST,
)
_RETRY_AFTER = (("Retry-After", "5"),)
NO_STORE = (("Cache-Control", "no-store"),)
_QUOTABLE = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) not in '"\\')


def challenge(scheme: str, **parameters: str) -> str:
    return f"{scheme} {', '.join(_quoted(parameters))}"


def _quoted(parameters: dict[str, str]) -> list[str]:
    return [
        f'{name}="{quote(value, safe=_QUOTABLE, errors="replace")}"' for name, value in parameters.items()
    ]


def plain_response(reason: Reason) -> tuple[int, Headers]:
    status = RESPONSES[reason][0]
    return status, NO_STORE + _RETRY_AFTER if status == 503 else NO_STORE


def render(decision: Decision, page: bytes | None) -> tuple[int, list[tuple[str, str]], bytes]:
    """The status, headers and body that are sent in the app's place."""
    assert decision.status is not None
    headers, body = list(decision.headers), page or b""
    if page is None and decision.reason not in ANSWERED:
        problem = {
            "title": HTTPStatus(decision.status).phrase,
            "status": decision.status,
            "detail": RESPONSES[decision.reason][1] or decision.detail,
            "reason": decision.reason,
            "decision_id": decision.id,
        }
        body = json.dumps(problem).encode()
        headers.append(("Content-Type", "application/problem+json"))
    headers.append(("Content-Length", str(len(body))))
    return decision.status, headers, b"" if decision.method == "HEAD" else body


class Responses:
    """Gives the status and the headers to each decision that the app does not answer."""

    def __init__(self, settings: Settings, redirects: Redirects) -> None:
        self._realm = settings.server.realm
        self._cors = settings.cors
        self._redirects = redirects
        self._has_sign_in = settings.browsers.sign_in is not None
        metadata = settings.tokens.resource_metadata
        self.resource_metadata = ResourceMetadata(metadata) if metadata else None

    def preflight(self, state: EvaluationState) -> Decision:
        headers = cors.preflight_headers(self._cors, state.request)
        return state.answer(Reason.PREFLIGHT, "a CORS preflight, answered in the app's place", 200, headers)

    def logout(self, state: EvaluationState) -> Decision:
        headers = NO_STORE + cors.refusal_headers(self._cors, state.request, Reason.LOGOUT)
        return state.answer(Reason.LOGOUT, "a back-channel logout, answered in the app's place", 200, headers)

    def deny_page(self, state: EvaluationState) -> Decision:
        reason = Reason.DENY_PAGE_SHOWN
        headers = (
            NO_STORE
            + self._redirects.show_page(state)
            + cors.refusal_headers(self._cors, state.request, reason)
        )
        return state.answer(reason, "the deny page, shown in the app's place", 403, headers)

    def deny(self, state: EvaluationState, refused: Refused) -> Decision:
        reason, request, redirects = refused.reason, state.request, self._redirects
        is_redirected = reason in REDIRECTED and redirects.apply_to(request)
        if refused.challenge is not None or (reason is Reason.NO_TOKEN and self._has_sign_in):
            is_redirected = False
        status, headers = plain_response(reason)
        if is_redirected and redirects.would_loop(request):
            status, headers = 403, headers + redirects.show_page(state)
        elif is_redirected:
            status, headers = 302, (*headers, ("Location", redirects.location(state, reason)))
        elif status == 401:
            headers += (("WWW-Authenticate", self.challenge_for(state, refused)),)
        return state.deny(
            reason, refused.detail, status, headers + cors.refusal_headers(self._cors, request, reason)
        )

    def challenge_for(self, state: EvaluationState, refused: Refused) -> str:
        """The `WWW-Authenticate` header of a 401."""
        more = {}
        if refused.reason is Reason.INVALID_TOKEN:
            more = {"error": "invalid_token"}
        elif refused.reason is Reason.INSUFFICIENT_USER_AUTHENTICATION and (demand := state.authentication):
            more = {"error": refused.reason.value, "error_description": refused.detail}
            more |= {"acr_values": " ".join(demand.acr)} if demand.acr else {}
            more |= {"max_age": str(demand.max_age)} if demand.max_age else {}
        if self.resource_metadata is not None:
            more |= self.resource_metadata.challenge_parameters(state.request)
        return ", ".join([refused.challenge or challenge("Bearer", realm=self._realm), *_quoted(more)])
