"""What can go wrong in a call to the server. The type says whose fault it is."""

import re

_LOOKS_LIKE_A_TOKEN = re.compile(r"eyJ[\w.-]{10,}+")


def without_tokens(text: str) -> str:
    return _LOOKS_LIKE_A_TOKEN.sub("[token]", text) if "eyJ" in text and "." in text else text


class KeycloakError(Exception):
    """The server refused a call. `status` and `error` are its HTTP status and OAuth error code."""

    def __init__(self, message: str, status: int | None = None, error: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.error = error


class ServerUnavailableError(KeycloakError):
    """The server is unreachable, slow, failing, or gave an answer that makes no sense."""


class CredentialsRefusedError(KeycloakError):
    """The server does not accept this client's credentials, or the client is not set up for the call."""


class InvalidTokenError(KeycloakError):
    """The user's token, password or ticket is wrong, expired or logged out."""


class AccessDeniedError(KeycloakError):
    """The policies grant nothing of what was asked for."""


class ConnectionDroppedError(ServerUnavailableError):
    """The other side closed the connection without an answer, as it does to one that sat idle."""


class ClaimsTooLargeError(KeycloakError):
    """The pushed claims are longer than the server takes."""


class TokenTooLongError(KeycloakError):
    """There is no safe way to send the server a token this long."""
