"""Kept for programs that import these classes from where the first release defined them."""

from ._api import AsyncAuthzClient, AuthzClient

__all__ = ["AsyncAuthzClient", "AuthzClient"]
