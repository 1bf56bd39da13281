"""The errors of a call to Keycloak. An error's type says whose fault it is."""

import re

_LOOKS_LIKE_A_TOKEN = re.compile(r"eyJ[\w.-]{10,}+")


def without_tokens(text: str) -> str:
    """Replace everything in `text` that looks like a JWT with `[token]`."""
    return _LOOKS_LIKE_A_TOKEN.sub("[token]", text) if "eyJ" in text and "." in text else text


class KeycloakError(Exception):
    """The server refused a call. This is also the base class of the client's other errors.

    Its text is safe to show to a caller. The cause is in `log_message` and in a traceback. That may name
    resources and the server's address, but never holds a token or a secret.

    `status` is the HTTP status and `error` is the OAuth error code, each None if the server gave none. The
    class itself is raised for refusals such as 404 for an unknown id, 409 for a name that is taken, or 400
    for an unknown scope.

        try:
            resource = client.get_resource(resource_id)
        except KeycloakError as error:
            if error.status != 404:
                raise
    """

    _text = "The authorization server refused the call."

    def __init__(self, log_message: str, status: int | None = None, error: str | None = None) -> None:
        Exception.__init__(self, self._text)
        self.log_message = log_message
        self.status = status
        self.error = error
        self.add_note(log_message)


class ServerUnavailableError(KeycloakError):
    """The server is unreachable, slow or failing, its answer is malformed, or the realm is not there."""

    _text = "The authorization server is unavailable."


class CredentialsRefusedError(KeycloakError):
    """The server refuses this client's credentials, or a client setting that the call needs is off."""


class InvalidTokenError(KeycloakError):
    """The user's token, password, ticket or RPT is wrong, expired or logged out."""

    _text = "The token or password is not valid."


class AccessDeniedError(KeycloakError):
    """`authorize` was granted nothing, or the user whose `token=` was passed may not make the call."""

    _text = "Access to this resource is denied."


class ConnectionDroppedError(ServerUnavailableError):
    """The other side closed the connection without an answer, as it does to one that sat idle."""


class ClaimsTooLargeError(KeycloakError):
    """The pushed claims are longer than the server takes."""


class TokenTooLongError(KeycloakError):
    """There is no safe way to send the server a token this long."""


def is_realm_closed(error: KeycloakError) -> bool:
    """Whether the server says that the realm is disabled or deleted. Any other 404 is an outage."""
    if (error.status, error.error) == (403, "access_denied"):
        return "Realm not enabled" in error.log_message
    return (error.status, error.error) == (404, "Realm does not exist")


def ends_access(error: KeycloakError) -> bool:
    """Whether the token endpoint says that the realm or our client is disabled or deleted.

    A wrong secret is `unauthorized_client` there, and counts as an outage.
    """
    return is_realm_closed(error) or (error.status, error.error) == (401, "invalid_client")
