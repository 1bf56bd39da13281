"""A decision and its reason codes. The response and the log line are views of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from ..attributes.errors import AttributeDeniedError, MalformedBodyError, NoRuleListError, NotOwnRecordError
from ..config.model import Authentication
from ..keycloak.errors import (
    ClaimsTooLargeError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    TokenTooLongError,
    without_tokens,
)
from ..keycloak.values import Permission

Headers = tuple[tuple[str, str], ...]


class Reason(StrEnum):
    """Why a request was admitted or refused: the stable codes in `Decision.reason`.

    Example:

        def on_deny(request, decision):
            if decision.reason == Reason.NO_TOKEN:
                return redirect("/login")
    """

    # Admitted
    PUBLIC = "public"
    DENY_PAGE = "deny_page"
    ENFORCEMENT_DISABLED = "enforcement_disabled"
    PERMISSIVE = "permissive"
    VALID_TOKEN = "valid_token"
    GRANTED = "granted"
    # Answered in the app's place
    PREFLIGHT = "preflight"
    LOGOUT = "logout"
    DENY_PAGE_SHOWN = "deny_page_shown"
    SIGN_IN = "sign_in"
    SIGN_OUT = "sign_out"
    RESOURCE_METADATA = "resource_metadata"
    READINESS = "readiness"
    # Who is calling
    NO_TOKEN = "no_token"
    INVALID_TOKEN = "invalid_token"
    INSUFFICIENT_USER_AUTHENTICATION = "insufficient_user_authentication"
    SIGN_IN_FAILED = "sign_in_failed"
    # What they may do
    PERMISSION_REQUIRED = "permission_required"
    DENIED = "denied"
    NO_RESOURCE = "no_resource"
    RESOURCE_NOT_FOUND = "resource_not_found"
    SCOPE_NOT_FOUND = "scope_not_found"
    METHOD_NOT_LISTED = "method_not_listed"
    ORIGIN_NOT_ALLOWED = "origin_not_allowed"
    UNKNOWN_TENANT = "unknown_tenant"
    NO_RULE_LIST = "no_rule_list"
    NOT_OWN_RECORD = "not_own_record"
    ATTRIBUTE_DENIED = "attribute_denied"
    # The request cannot be judged
    BAD_PATH = "bad_path"
    BAD_REQUEST = "bad_request"
    UNSUPPORTED_BODY = "unsupported_body"
    PRECONDITION_REFUSED = "precondition_refused"
    BODY_TOO_LARGE = "body_too_large"
    CLAIMS_TOO_LARGE = "claims_too_large"
    PATH_TOO_LONG = "path_too_long"
    TOKEN_TOO_LARGE = "token_too_large"
    # Our side failed
    SERVER_UNAVAILABLE = "server_unavailable"
    CREDENTIALS_REFUSED = "credentials_refused"
    CLAIM_PROVIDER_FAILED = "claim_provider_failed"
    UNFILTERABLE_RESPONSE = "unfilterable_response"
    INTERNAL_ERROR = "internal_error"


ANSWERED = (
    Reason.PREFLIGHT,
    Reason.LOGOUT,
    Reason.DENY_PAGE_SHOWN,
    Reason.SIGN_IN,
    Reason.SIGN_OUT,
    Reason.RESOURCE_METADATA,
    Reason.READINESS,
)
"""Neither admitted nor refused: the middleware is the endpoint."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What was decided about one request or one question of its handler, and why. Hooks get it.

    Example:

        def audit(request, decision):
            print(decision.allowed, decision.reason, decision.subject)
    """

    id: str
    """A random id, which is also in the refusal's body and in the log."""
    allowed: bool
    """Whether the policy admits the request."""
    reason: str
    """The value of a `Reason`, such as `granted`, `no_token` or `denied`."""
    detail: str
    """The reason as a sentence for the log. It may name resources, so it is not for the caller."""
    source: str
    """What the answer came from: `config`, `token`, `server`, `cache`, or with `policy-sync` `local`."""
    method: str
    """The request's method."""
    path: str
    """The request's path, without the mount point and the query."""
    subject: str | None = None
    """The verified token's `sub`."""
    rule: str | None = None
    """The configured path, or the server resource's URI, that applied."""
    resources: tuple[str, ...] = ()
    """The names of the resources that guard the path."""
    scopes: tuple[str, ...] = ()
    """The scopes that the method needs."""
    permissions: tuple[Permission, ...] = ()
    """The caller's permissions: those in the RPT, and those granted for this request."""
    status: int | None = None
    """The refusal's HTTP status, or None when the request is admitted."""
    headers: Headers = field(default=(), repr=False)
    """What the response must carry, such as the challenge or `Location`."""
    claims: Mapping[str, tuple[str, ...] | None] = field(default_factory=dict, repr=False, hash=False)
    """The pushed claims. Their values are None unless `log-claim-values` is on."""
    duration: float = 0.0
    """The seconds spent deciding."""
    dry_run: bool = False
    """Whether `dry-run` is on. If so, the request went on to the app whatever `allowed` says."""
    question: str | None = None
    """What a handler has called: `require`, `can`, `select` or `fetch_permissions`. None for the path."""

    def as_dict(self) -> dict[str, Any]:
        """The record for a log, ready for JSON. It never holds a token."""
        outcome = "admitted" if self.allowed else "refused"
        if self.reason in ANSWERED or (self.question not in (None, "require") and self.status is None):
            outcome = "answered"
        return {
            "id": self.id,
            "outcome": outcome,
            "reason": self.reason,
            "detail": self.detail,
            "source": self.source,
            "status": self.status,
            "method": self.method,
            "path": self.path,
            "subject": self.subject,
            "rule": self.rule,
            "resources": list(self.resources),
            "scopes": list(self.scopes),
            "claims": {
                name: None if values is None else list(values) for name, values in self.claims.items()
            },
            "duration": self.duration,
            "dry_run": self.dry_run,
            "question": self.question,
        }


def new_id() -> str:
    return os.urandom(8).hex()


class Refused(Exception):
    """Ends a flow with a refusal. `detail` never holds a token or a claim's value."""

    def __init__(
        self,
        reason: Reason,
        detail: str,
        *,
        ticket: Mapping[str, str] | None = None,
        authentication: Authentication | None = None,
    ) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
        self.ticket = ticket
        """The parameters of a UMA challenge."""
        self.authentication = authentication
        """What the path demands of the user's sign-in."""


# The first that fits applies. Where there is no text, the error's own message is the detail.
_REFUSALS: tuple[tuple[type[Exception], Reason, str | None], ...] = (
    (NoRuleListError, Reason.NO_RULE_LIST, None),
    (NotOwnRecordError, Reason.NOT_OWN_RECORD, None),
    (AttributeDeniedError, Reason.ATTRIBUTE_DENIED, None),
    (MalformedBodyError, Reason.BAD_REQUEST, None),
    (
        InvalidTokenError,
        Reason.INVALID_TOKEN,
        "The server rejects the token: it is logged out, or was issued under another host name.",
    ),
    (
        ClaimsTooLargeError,
        Reason.CLAIMS_TOO_LARGE,
        "The values that the policies need are too long for the server.",
    ),
    (
        TokenTooLongError,
        Reason.TOKEN_TOO_LARGE,
        "The RPT lacks the permission, and is too long to ask the server with.",
    ),
    (CredentialsRefusedError, Reason.CREDENTIALS_REFUSED, None),
    (KeycloakError, Reason.SERVER_UNAVAILABLE, None),
)


def as_refusal(error: Exception) -> Refused:
    """The refusal that an error causes. Whatever goes wrong, the request is refused."""
    if isinstance(error, Refused):
        return error
    for kind, reason, text in _REFUSALS:
        if isinstance(error, kind):
            message = error.log_message if isinstance(error, KeycloakError) else str(error)
            return Refused(reason, text or without_tokens(message))
    refused = Refused(Reason.INTERNAL_ERROR, f"{type(error).__name__} was raised while deciding")
    refused.__cause__ = error
    return refused
