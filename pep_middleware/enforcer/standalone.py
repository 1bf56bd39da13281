"""The enforcer for code that has no request."""

from types import TracebackType
from typing import Self

from ..config.errors import ConfigError
from ..config.loading import load
from ..config.sources import DEFAULT_FILE, ConfigSource
from ..keycloak.errors import InvalidTokenError
from ..keycloak.http import HttpClients
from ..runtime.flows import Flow, run, run_async
from ..runtime.process_state import DecisionPoint
from .authorization import Authorization
from .components import Components
from .context import AuthorizationContext
from .decision import Reason, Refused
from .enforcer import collected_keywords
from .options import Options
from .request.raw import RawRequest
from .state import EvaluationState


class PolicyEnforcer:
    """Gives the `AuthorizationContext` for a token where there is no request, as in a task or a command.

    Build one for the process, because it holds the caches and the connections. Building it makes no network
    call. The arguments are those of the middleware. The config's claim information points need a request,
    so they are not used: pass `claims=` with each question.

    Raises:
        ConfigError: The config is bad.

    Example:
        enforcer = PolicyEnforcer("keycloak.json")
        enforcer.context_for(token).require("Reports", "create")
    """

    def __init__(
        self,
        config: ConfigSource = DEFAULT_FILE,
        *,
        pdp: DecisionPoint | None = None,
        http_client: HttpClients | None = None,
    ) -> None:
        if (
            collected_keywords.get() is not None
        ):  # A command is importing the app, which may have no config yet.
            return
        if callable(config):
            raise ConfigError("a config function needs a request; build a PolicyEnforcer for each tenant")
        options = Options.check({"pdp": pdp, "http_client": http_client}, is_async=None)
        self._settings = load(config)
        self._components = Components(self._settings, options, on_stale=lambda: None)

    def context_for(self, token: str) -> AuthorizationContext:
        """Verify an access token or an RPT, and return its holder's context.

        Raises `InvalidTokenError` if the token is forged, expired or logged out, and another `KeycloakError`
        if the realm's keys cannot be fetched.
        """
        return run(self._context_for(token))

    async def acontext_for(self, token: str) -> AuthorizationContext:
        """`context_for` for async code."""
        return await run_async(self._context_for(token))

    def close(self) -> None:
        """Close the connections, and end the thread of `policy-sync`. A `with` block calls this."""
        self._components.close()

    async def aclose(self) -> None:
        """`close` for async code. An `async with` block calls this."""
        await self._components.close_async()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        await self.aclose()

    def _context_for(self, raw: object) -> Flow[AuthorizationContext]:
        if not isinstance(raw, str):
            raise InvalidTokenError(f"the token must be a string, not {type(raw).__name__}")
        components = self._components
        try:
            token = yield from components.authenticate(raw)
            yield from components.sessions.confirm(token, ())
        except Refused as refused:
            raise InvalidTokenError(refused.detail) from None
        state = EvaluationState(_NoRequest(), self._settings.operations)
        state.set_token(token)
        decision = state.allow(Reason.VALID_TOKEN, "the token is valid, and there is no request")
        return AuthorizationContext(Authorization.of(components, state, decision, {}), decision, "")


class _NoRequest(RawRequest):
    method = path = ""
