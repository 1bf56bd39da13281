"""Keycloak's Authorization Client API, sync and async."""

from ._errors import (
    AccessDeniedError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    ServerUnavailableError,
)
from ._faces import AsyncAuthzClient, AuthzClient
from ._values import Introspection, Permission, Resource, Share, Tokens, UmaPolicy

__all__ = [
    "AccessDeniedError",
    "AsyncAuthzClient",
    "AuthzClient",
    "CredentialsRefusedError",
    "Introspection",
    "InvalidTokenError",
    "KeycloakError",
    "Permission",
    "Resource",
    "ServerUnavailableError",
    "Share",
    "Tokens",
    "UmaPolicy",
]
