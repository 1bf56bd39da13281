"""The security scheme of `KeycloakAuthentication`, for drf-spectacular. Importing this registers it."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension


class KeycloakScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = "pep_middleware.drf.KeycloakAuthentication"
    name = "KeycloakToken"
    match_subclasses = True
    priority = -1  # The app's own extension comes first.

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}
