"""What a refused caller is told. It names no resource and no policy."""

import json
from http import HTTPStatus
from urllib.parse import quote

from ...config.loading import Settings
from ..decision import ANSWERED, Decision, Reason, Refused
from ..state import EvaluationState
from . import cors
from .cors import Headers
from .redirects import Redirects

_REFUSED = "Access to this resource is denied."
_UNAVAILABLE = "Access cannot be checked right now. Try again shortly."

# Where there is no text, the fault is the caller's own, and they get the decision's detail.
ANSWERS: dict[str, tuple[int, str | None]] = {
    Reason.PREFLIGHT: (200, None),
    Reason.LOGOUT: (200, None),
    Reason.DENY_PAGE_SHOWN: (403, None),
    Reason.NO_TOKEN: (401, "A bearer token is required."),
    Reason.INVALID_TOKEN: (401, None),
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

_REDIRECTED = (
    Reason.NO_TOKEN,
    Reason.DENIED,
    Reason.NO_RESOURCE,
    Reason.RESOURCE_NOT_FOUND,
    Reason.SCOPE_NOT_FOUND,
    Reason.METHOD_NOT_LISTED,
    Reason.NO_RULE_LIST,
)
_RETRY_AFTER = (("Retry-After", "5"),)
_NO_STORE = (("Cache-Control", "no-store"),)
_QUOTABLE = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) not in '"\\')


def challenge(scheme: str, **parameters: str) -> str:
    quoted = (
        f'{name}="{quote(value, safe=_QUOTABLE, errors="replace")}"' for name, value in parameters.items()
    )
    return f"{scheme} {', '.join(quoted)}"


def plain_answer(reason: Reason) -> tuple[int, Headers]:
    status = ANSWERS[reason][0]
    return status, _NO_STORE + _RETRY_AFTER if status == 503 else _NO_STORE


def render(decision: Decision, page: bytes | None) -> tuple[int, list[tuple[str, str]], bytes]:
    """The status, headers and body that are sent in the app's place."""
    assert decision.status is not None
    headers, body = list(decision.headers), page or b""
    if page is None and decision.reason not in ANSWERED:
        problem = {
            "title": HTTPStatus(decision.status).phrase,
            "status": decision.status,
            "detail": ANSWERS[decision.reason][1] or decision.detail,
            "reason": decision.reason,
            "decision_id": decision.id,
        }
        body = json.dumps(problem).encode()
        headers.append(("Content-Type", "application/problem+json"))
    headers.append(("Content-Length", str(len(body))))
    return decision.status, headers, b"" if decision.method == "HEAD" else body


class Answers:
    """The status and headers of a refusal under one config."""

    def __init__(self, settings: Settings, redirects: Redirects) -> None:
        self._realm = settings.server.realm
        self._cors = settings.cors
        self._redirects = redirects

    def to(self, refused: Refused, case: EvaluationState) -> tuple[int, Headers]:
        reason, request, redirects = refused.reason, case.request, self._redirects
        is_redirected = reason in _REDIRECTED and redirects.apply_to(request)
        if reason is Reason.PREFLIGHT:
            return ANSWERS[reason][0], cors.preflight_headers(self._cors, request)
        status, headers = plain_answer(reason)
        if refused.challenge is not None:
            headers += (("WWW-Authenticate", refused.challenge),)
        elif reason is Reason.DENY_PAGE_SHOWN or (is_redirected and redirects.would_loop(request)):
            status, headers = 403, headers + redirects.show_page(case)
        elif is_redirected:
            status, headers = 302, (*headers, ("Location", redirects.location(case, reason)))
        elif status == 401:
            error = {"error": "invalid_token"} if reason is Reason.INVALID_TOKEN else {}
            headers += (("WWW-Authenticate", challenge("Bearer", realm=self._realm, **error)),)
        return status, headers + cors.refusal_headers(self._cors, request, reason)
