"""What a refused caller is told. It names no resource and no policy."""

import json
import re
from http import HTTPStatus
from urllib.parse import quote, unquote, urlsplit

from werkzeug.datastructures import MIMEAccept
from werkzeug.http import parse_accept_header

from ..config.loading import Settings
from . import cors
from .cors import Headers
from .decision import ANSWERED, Decision, Reason, Refused
from .request import Request

_REFUSED = "Access to this resource is denied."
_UNAVAILABLE = "Access cannot be checked right now. Try again shortly."

# Where there is no text, the fault is the caller's own, and they get the decision's detail.
ANSWERS: dict[str, tuple[int, str | None]] = {
    Reason.PREFLIGHT: (200, None),
    Reason.LOGOUT: (200, None),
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
_JSON_TYPE = re.compile(r"application/[\w.+-]+\+json")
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


def render(decision: Decision) -> tuple[int, list[tuple[str, str]], bytes]:
    """The status, headers and body that are sent in the app's place."""
    assert decision.status is not None
    headers, body = list(decision.headers), b""
    if decision.reason not in ANSWERED:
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

    def __init__(self, settings: Settings) -> None:
        self._realm = settings.server.realm
        self._cors = settings.cors
        self._enforcement = settings.enforcement
        target = urlsplit(settings.enforcement.on_deny_redirect_to or "")
        self._target_host, self._target_path = target.netloc.lower(), unquote(target.path)

    def may_be_deny_page(self, path: str) -> bool:
        """Under some mount point."""
        return self._target_path.endswith(path)

    def is_deny_page(self, request: Request) -> bool:
        return (
            bool(self._target_path)
            and not self._target_host
            and request.method in ("GET", "HEAD")
            and not request._is_websocket
            and request.mount_point + request.path == self._target_path
        )

    def redirects(self, request: Request) -> bool:
        enforcement = self._enforcement
        if enforcement.on_deny_redirect_to is None or enforcement.bearer_only or request._is_websocket:
            return False
        is_at_target = request.mount_point + request.path == (self._target_path or "/")
        if is_at_target and (request._header("host") or "").lower() == self._target_host:
            return False  # A full URL opens no path, so this would loop.
        accept = parse_accept_header((request._header("accept") or "")[:2048], MIMEAccept)
        json_types = ["application/json", *(name for name, _ in accept if _JSON_TYPE.fullmatch(name))]
        if accept.best_match(["text/html", *json_types]) in json_types:
            return False
        if enforcement.user_managed_access:
            is_navigation = any(name.split(";")[0] == "text/html" and quality for name, quality in accept)
            return is_navigation and request._header("authorization") is None
        return True

    def to(self, refused: Refused, request: Request) -> tuple[int, Headers]:
        reason = refused.reason
        if reason is Reason.PREFLIGHT:
            return ANSWERS[reason][0], cors.preflight_headers(self._cors, request)
        status, headers = plain_answer(reason)
        if refused.challenge is not None:
            headers += (("WWW-Authenticate", refused.challenge),)
        elif reason in _REDIRECTED and self.redirects(request):
            status, headers = 302, (*headers, ("Location", self._enforcement.on_deny_redirect_to or ""))
        elif status == 401:
            error = {"error": "invalid_token"} if reason is Reason.INVALID_TOKEN else {}
            headers += (("WWW-Authenticate", challenge("Bearer", realm=self._realm, **error)),)
        return status, headers + cors.refusal_headers(self._cors, request, reason)
