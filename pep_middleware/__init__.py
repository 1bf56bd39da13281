"""Keycloak's policy enforcer for Python. The middlewares are in `asgi`, `wsgi` and `django`."""

from .config.errors import ConfigError
from .enforcer.context import AuthorizationContext, authorization_context
from .enforcer.decision import Decision
from .enforcer.request import Request

__all__ = ["AuthorizationContext", "ConfigError", "Decision", "Request", "authorization_context"]
