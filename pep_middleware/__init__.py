"""Keycloak's policy enforcer for Python. The middlewares are in `asgi`, `wsgi` and `django`."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "AttributeDeniedError",
    "AuthorizationContext",
    "ConfigError",
    "Decision",
    "PermissionDeniedError",
    "PolicyEnforcer",
    "Reason",
    "Request",
    "authorization_context",
]

if TYPE_CHECKING:
    from .attributes.errors import AttributeDeniedError
    from .config.errors import ConfigError
    from .enforcer.context import AuthorizationContext, authorization_context
    from .enforcer.context.errors import PermissionDeniedError
    from .enforcer.context.standalone import PolicyEnforcer
    from .enforcer.decision import Decision, Reason
    from .enforcer.request import Request
else:
    # Loaded on first use, because pytest imports this package for its plugin in every run.
    _HOMES = {
        "AttributeDeniedError": ".attributes.errors",
        "AuthorizationContext": ".enforcer.context",
        "ConfigError": ".config.errors",
        "Decision": ".enforcer.decision",
        "PermissionDeniedError": ".enforcer.context.errors",
        "PolicyEnforcer": ".enforcer.context.standalone",
        "Reason": ".enforcer.decision",
        "Request": ".enforcer.request",
        "authorization_context": ".enforcer.context",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
