"""What the config says about an app's routes, in the words of OpenAPI."""

from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from ...config.loading import Settings
from ...config.model import Mode
from .matcher import AccessLevel, PathMatcher

TOKEN_SCHEME = "KeycloakToken"

_SIGN_IN_SCHEME = "Keycloak"
_METHODS = ("get", "put", "post", "delete", "options", "head", "patch", "trace")
_REFUSALS = {"401": "There is no valid token.", "403": "The policy denies the request."}


def needs_token(settings: Settings) -> Callable[[str, str], bool]:
    """A function of a method and a path. It is true unless the config alone shows that they are public."""
    matcher = PathMatcher(settings)

    def check(method: str, path: str) -> bool:
        if settings.enforcement.enforcement_mode is Mode.DISABLED:
            return False
        rule = matcher.rule_for(path)
        return rule is None or (
            rule.mode is not Mode.DISABLED
            and matcher.requirement(method, rule).access is not AccessLevel.PUBLIC
        )

    return check


def add_security(document: dict[str, Any], settings: Settings) -> None:
    """Add the security schemes to a document, and demand them on each guarded operation. It is idempotent."""
    schemes = document.setdefault("components", {}).setdefault("securitySchemes", {})
    if _SIGN_IN_SCHEME in schemes:
        return
    server = settings.server
    issuer = (
        server.issuer[0]
        if server.issuer
        else f"{server.auth_server_url}/realms/{quote(server.realm, safe='')}"
    )
    endpoints = f"{issuer.rstrip('/')}/protocol/openid-connect"
    flow = {"authorizationUrl": f"{endpoints}/auth", "tokenUrl": f"{endpoints}/token", "scopes": {}}
    schemes[_SIGN_IN_SCHEME] = {"type": "oauth2", "flows": {"authorizationCode": flow}}
    schemes[TOKEN_SCHEME] = {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}
    is_guarded = needs_token(settings)
    for path, operations in document.get("paths", {}).items():
        for method in filter(operations.__contains__, _METHODS):
            operation = operations[method]
            choices = operation.get("security") or []
            if is_guarded(method.upper(), path) or {TOKEN_SCHEME: []} in choices:
                # The list means "any one of", and the app's own schemes are needed beside ours.
                own = [choice for choice in choices if choice != {TOKEN_SCHEME: []}] or [{}]
                operation["security"] = [
                    {**choice, scheme: []} for choice in own for scheme in (_SIGN_IN_SCHEME, TOKEN_SCHEME)
                ]
                for status, description in _REFUSALS.items():
                    operation.setdefault("responses", {}).setdefault(status, {"description": description})
