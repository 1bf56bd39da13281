"""Permissions beside FastAPI's routes, and in its OpenAPI document. The middleware is in `asgi`."""

import functools
from inspect import Parameter, Signature
from typing import Annotated, Any, Never

from .asgi import PolicyEnforcerMiddleware
from .config.errors import ConfigError
from .config.extras import needs_package
from .config.loading import Settings, load
from .config.sources import DEFAULT_FILE, ConfigSource
from .enforcer.context import AuthorizationContext, authorization_context
from .enforcer.context.arguments import Claims
from .enforcer.context.guards import Guard, OrFunction
from .enforcer.context.placement import NEEDS_RESOURCE, check_call
from .enforcer.observability.log import logger
from .enforcer.paths.openapi import TOKEN_SCHEME, add_security, needs_token
from .runtime.flows import run_async

try:
    from fastapi import FastAPI, params
    from fastapi.openapi.models import HTTPBearer
    from fastapi.requests import HTTPConnection
    from fastapi.security.base import SecurityBase
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{__name__} {needs_package('FastAPI', 'fastapi')}", name=error.name) from error

__all__ = ["document_security", "requires"]


class _NoQueryParameter:
    """Fails `Depends(requires)` when the route is declared. It would let the caller choose the resource."""

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> Never:
        raise TypeError(NEEDS_RESOURCE)


def requires(
    resource: Annotated[OrFunction[str, Any], _NoQueryParameter],
    scope: str | None = None,
    *,
    claims: OrFunction[Claims, Any] | None = None,
) -> Any:
    """A dependency that calls `AuthorizationContext.arequire`, and gives the context.

    It works with or without `Depends` around it. As a decorator it raises `TypeError`. `resource` and
    `claims` may be functions of the request or the WebSocket.

    Example:

        @app.delete("/notes/{number}", dependencies=[Depends(requires("Notes", "delete"))])
        def delete_note(number: int): ...
    """
    guard = Guard(resource, scope, claims)
    check_call(resource)
    return _Dependency(_Requires(guard))


class _Dependency(params.Depends):
    """`Depends(check)`, which is also a function that depends on the check, for use inside `Depends`."""

    def __init__(self, check: "_Requires") -> None:
        super().__init__(check)
        self._check = check
        context = Parameter("context", Parameter.KEYWORD_ONLY, default=params.Depends(check))
        self.__signature__ = Signature([context])

    # Not async, because a decorator's coroutine would never run, and so never raise.
    def __call__(self, request: object = None, *, context: AuthorizationContext | None = None) -> Any:
        if context is not None:
            return context
        if isinstance(request, HTTPConnection):
            return self._check(request)
        raise TypeError("in FastAPI, requires is no decorator; give the route dependencies=[requires(...)]")


class _Requires(SecurityBase):
    """FastAPI shows a route as guarded if it depends on a `SecurityBase`."""

    model = HTTPBearer(bearerFormat="JWT")
    scheme_name = TOKEN_SCHEME

    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    async def __call__(self, request: HTTPConnection) -> AuthorizationContext:
        context = authorization_context(request)
        name, claims = await run_async(self._guard.for_request(request))
        await context.arequire(name, self._guard.scope, claims=claims)
        return context


def document_security(
    app: FastAPI, *, client_id: str | None = None, config: ConfigSource | None = None
) -> None:
    """Mark the guarded routes in the app's OpenAPI document, and let `/docs` sign in through Keycloak.

    It opens no path: `/docs` and the document need public rules of their own.

    Args:
        app: The app to document.
        client_id: The client that `/docs` signs in to, best a public one. The default is the config's.
        config: The default is that of the app's middleware, or else `keycloak.json`.

    Example:

        document_security(app, client_id="notes-web")
    """
    build_stack, build_document = app.build_middleware_stack, app.openapi

    # Not now, because the middleware may be added later, and a command may import an app that has no config.
    @functools.cache
    def settings() -> Settings:
        return load(_config_of(app) if config is None else config)

    def build_middleware_stack() -> Any:
        stack = build_stack()
        swagger = {
            "clientId": client_id or settings().server.resource,
            "usePkceWithAuthorizationCodeGrant": True,
        }
        app.swagger_ui_init_oauth = swagger | (app.swagger_ui_init_oauth or {})
        if settings().browsers.sign_in is None:
            _warn_if_guarded(app, settings())
        return stack

    def openapi() -> dict[str, Any]:
        document = build_document()
        add_security(document, settings())
        return document

    vars(app).update(build_middleware_stack=build_middleware_stack, openapi=openapi)


def _config_of(app: FastAPI) -> ConfigSource:
    for middleware in app.user_middleware:
        kind: object = middleware.cls
        if isinstance(kind, type) and issubclass(kind, PolicyEnforcerMiddleware):
            config: Any = (
                middleware.args[0] if middleware.args else middleware.kwargs.get("config", DEFAULT_FILE)
            )
            if callable(config):
                raise ConfigError("document_security shows one realm, so with tenants pass it config=")
            return config  # type: ignore[no-any-return]
    return DEFAULT_FILE


def _warn_if_guarded(app: FastAPI, settings: Settings) -> None:
    is_guarded = needs_token(settings)
    paths = (app.docs_url, app.swagger_ui_oauth2_redirect_url, app.openapi_url)
    if (
        app.docs_url
        and app.openapi_url
        and (guarded := [each for each in paths if each and is_guarded("GET", each)])
    ):
        fix = "to use them, give each a rule with 'enforcement-mode': 'DISABLED'"
        logger.warning("a browser brings no token to %s; %s", ", ".join(guarded), fix)
