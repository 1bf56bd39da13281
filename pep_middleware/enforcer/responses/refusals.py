"""What a refused caller is told. It names no resource and no policy."""

import json
from http import HTTPStatus
from urllib.parse import quote

from ...config.loading import Settings
from ..decision import ANSWERED, Decision, Headers, Reason, Refused
from ..request.raw import RawRequest
from . import cors
from .exchange import Exchange, OwnResponse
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
    """Gives each refusal its status and headers."""

    def __init__(self, settings: Settings, redirects: Redirects) -> None:
        self._realm = settings.server.realm
        self._cors = settings.cors
        self._redirects = redirects
        self._has_sign_in = settings.browsers.sign_in is not None
        metadata = settings.tokens.resource_metadata
        self.resource_metadata = ResourceMetadata(metadata) if metadata else None

    def deny(self, exchange: Exchange, refused: Refused) -> OwnResponse:
        reason = refused.reason
        request = exchange.request
        status, headers = plain_response(reason)
        page = None
        if self._is_redirected(request, refused):
            if self._redirects.would_loop(request):
                status = 403
                page, page_headers = self._redirects.show_page(exchange)
                headers += page_headers
            else:
                status = 302
                headers += (("Location", self._redirects.location(exchange, reason)),)
        elif status == 401:
            headers += (("WWW-Authenticate", self.challenge_for(exchange, refused)),)
        headers += cors.refusal_headers(self._cors, request, reason)
        return OwnResponse(reason, refused.detail, status, headers, page)

    def challenge_for(self, exchange: Exchange, refused: Refused) -> str:
        """The `WWW-Authenticate` header of a 401."""
        parameters = {"realm": self._realm, **(refused.ticket or {})}
        demand = refused.authentication
        if refused.reason is Reason.INVALID_TOKEN:
            parameters["error"] = "invalid_token"
        elif refused.reason is Reason.INSUFFICIENT_USER_AUTHENTICATION and demand is not None:
            parameters["error"] = refused.reason.value
            parameters["error_description"] = refused.detail
            if demand.acr:
                parameters["acr_values"] = " ".join(demand.acr)
            if demand.max_age:
                parameters["max_age"] = str(demand.max_age)
        if self.resource_metadata is not None:
            parameters |= self.resource_metadata.challenge_parameters(exchange.request)
        scheme = "Bearer" if refused.ticket is None else "UMA"
        return f"{scheme} {', '.join(_quoted(parameters))}"

    def _is_redirected(self, request: RawRequest, refused: Refused) -> bool:
        if refused.ticket is not None or (refused.reason is Reason.NO_TOKEN and self._has_sign_in):
            return False
        return refused.reason in REDIRECTED and self._redirects.apply_to(request)
