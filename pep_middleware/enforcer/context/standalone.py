"""The enforcer for code that has no request."""

from types import TracebackType
from typing import Any, Self

from ...config.errors import ConfigError
from ...config.sources import DEFAULT_FILE, ConfigSource
from ...keycloak.errors import InvalidTokenError
from ...keycloak.http import HttpClients
from ...runtime.flows import Flow, run, run_async
from ...runtime.process_state import DecisionPoint
from ..admissions.admission import Admission, Findings
from ..components import Components, builder_class
from ..decision import Reason, Refused
from ..hooks.options import OnDecision, Options
from ..request.raw import RawRequest
from ..request.recorded import RecordedRequest
from ..tokens.caller import Verified
from .context import AuthorizationContext, RequestContext


class PolicyEnforcer:
    """Gives the `AuthorizationContext` for a token where there is no request, as in a task or a command.

    Build one for the process, because it holds the caches and the connections. Building it makes no network
    call. The arguments are those of the middleware. Of the config's claims, only those that are constant or
    come from the token are pushed: pass the others as `claims=` with each question. `on_decision` gets each
    question's record, with a request that is empty but for its `claims`.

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
        on_decision: OnDecision | None = None,
        telemetry: bool = False,
        pdp: DecisionPoint | None = None,
        http_client: HttpClients | None = None,
    ) -> None:
        if callable(config):
            raise ConfigError("a config function needs a request; build a PolicyEnforcer for each tenant")
        keywords = {
            "on_decision": on_decision,
            "telemetry": telemetry,
            "pdp": pdp,
            "http_client": http_client,
        }
        options = Options.check(keywords, is_async=None)
        self._components = builder_class.get()(options, serves_requests=False).build(config)

    def context_for(self, token: str) -> AuthorizationContext:
        """Verify an access token or an RPT, and return its holder's context.

        Raises `InvalidTokenError` if the token is forged, expired or logged out, and another `KeycloakError`
        if the realm's keys cannot be fetched.
        """
        return run(self._context_for(token))

    async def acontext_for(self, token: str) -> AuthorizationContext:
        """`context_for` for async code."""
        return await run_async(self._context_for(token))

    def status(self) -> dict[str, Any]:
        """Whether this enforcer is ready, and what is degraded and why, as a dict that JSON can hold.

        Like a probe of `ready-path`, it starts the work that makes the enforcer ready, and only the first
        call waits for that, for half a second at most. The causes may name addresses, but never a secret.
        """
        return run(self._components.health.probe()).as_dict()

    def close(self) -> None:
        """Close the connections, and end the background work. A `with` block calls this."""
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
        return (yield from context_without_request(self._components, raw))


def context_without_request(components: Components, raw: str) -> Flow[AuthorizationContext]:
    request = _NoRequest()
    try:
        if components.shared_cache is not None:
            yield from components.shared_cache.catch_up()
        token = yield from components.verifier.verify(raw)
        yield from components.sessions.check(token, is_confirmed=False)
        claims = yield from components.claims.without_request(RecordedRequest(request), token)
    except Refused as refused:
        raise InvalidTokenError(refused.detail) from None
    request.token = token
    caller = Verified(token)
    detail = "the token is valid, and there is no request"
    dry_run = components.settings.operations.dry_run
    decision = Findings().decision(request, caller, Reason.VALID_TOKEN, detail, allowed=True, dry_run=dry_run)
    return RequestContext(components, caller, Admission(decision=decision, claims=claims), request, 0.0)


class _NoRequest(RawRequest):
    """What `on_decision` gets, so that one hook can serve a middleware too."""

    native = None
    method = path = ""

    def mount_point(self) -> str:
        return ""

    def remote_addr(self) -> None:
        return None

    def is_secure(self) -> bool:
        return False

    def header(self, name: str) -> None:
        return None

    def header_items(self) -> tuple[()]:
        return ()

    def query_string(self) -> bytes:
        return b""
