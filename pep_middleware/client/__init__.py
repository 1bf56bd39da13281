"""Keycloak's Authorization Client API, sync and async."""

from ..keycloak.errors import (
    AccessDeniedError,
    CredentialsRefusedError,
    InvalidTokenError,
    KeycloakError,
    ServerUnavailableError,
)
from ..keycloak.values import Introspection, Permission, Resource, Share, Tokens, UmaPolicy
from ._async import AsyncAuthzClient
from ._sync import AuthzClient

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
