"""From any error to the refusal that it causes."""

from ..attributes.errors import AttributeDeniedError, MalformedBodyError, NotOwnRecordError
from ..keycloak.errors import (
    ClaimsTooLargeError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    TokenTooLongError,
    without_tokens,
)
from .decision import Reason, Refused

# The first that fits applies. Where there is no text, the error's own message is the detail.
_REFUSALS: tuple[tuple[type[Exception], Reason, str | None], ...] = (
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
    """Whatever goes wrong, the request is refused."""
    if isinstance(error, Refused):
        return error
    for kind, reason, text in _REFUSALS:
        if isinstance(error, kind):
            message = error.log_message if isinstance(error, KeycloakError) else str(error)
            return Refused(reason, text or without_tokens(message))
    refused = Refused(Reason.INTERNAL_ERROR, f"{type(error).__name__} was raised while deciding")
    refused.__cause__ = error
    return refused
