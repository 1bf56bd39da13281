"""Kept for programs that import these classes from where the first release defined them."""

from ..keycloak.errors import (
    AccessDeniedError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    ServerUnavailableError,
)

__all__ = [
    "AccessDeniedError",
    "CredentialsRefusedError",
    "InvalidTokenError",
    "KeycloakError",
    "ServerUnavailableError",
]
