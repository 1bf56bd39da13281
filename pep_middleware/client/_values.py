"""Kept for programs that import these classes from where the first release defined them."""

from ..keycloak.values import Introspection, Permission, Resource, Share, Tokens, UmaPolicy

__all__ = ["Introspection", "Permission", "Resource", "Share", "Tokens", "UmaPolicy"]
