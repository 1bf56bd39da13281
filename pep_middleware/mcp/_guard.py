"""The middleware, and what it does for each method of the protocol."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from mcp import MCPError, types
from mcp.server import (
    CallNext,
    HandlerResult,
    MCPMessage,
    OutgoingMiddleware,
    SendNext,
    ServerRequestContext,
)

from ..enforcer.context import RequestContext, authorization_context
from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import Reason
from ..enforcer.observability.log import logger
from ..keycloak.errors import KeycloakError, without_tokens
from ._arguments import ArgumentGuard, ArgumentPermission
from ._errors import McpDenial, not_found, protocol_error
from ._lists import PROMPTS, RESOURCES, TEMPLATES, TOOLS, ListMethod, as_dict, read_list
from ._permissions import Permission, Permissions
from ._uris import Uris, parsed

P = TypeVar("P", bound=types.RequestParams)

Context = ServerRequestContext[Any]
Handler = Callable[[RequestContext, Context, CallNext], Awaitable[HandlerResult]]

# These name no tool, prompt or resource, or only give one up.
_OPEN_METHODS = (
    "initialize",
    "logging/setLevel",
    "notifications/cancelled",
    "notifications/initialized",
    "notifications/progress",
    "notifications/roots/list_changed",
    "ping",
    "resources/unsubscribe",
    "server/discover",
)


class McpGuard:
    """Middleware for an `MCPServer` that shows and serves each caller only what they may use.

    The server's HTTP app must be inside `PolicyEnforcerMiddleware`. Each message is judged by the token of
    the request that brought it. A permission is a Keycloak resource and a scope, or None where the path's
    own permission is enough. Whatever has no entry is hidden and refused.

    Args:
        tools: The permission for each tool, by name.
        prompts: The permission for each prompt, by name.
        resources: The permission for each MCP resource, by its URI or its URI template.
        arguments: For a tool, a second permission that each call needs, and the arguments to push as claims
            with their types.

    Example:

        guard = McpGuard(
            tools={"share_note": ("Notes", "view"), "ping": None},
            arguments={"share_note": ("Notes", "share", {"team": str})},
        )
        server = MCPServer("notes", middleware=[guard])
        app = PolicyEnforcerMiddleware(server.streamable_http_app(), "keycloak.json")
    """

    def __init__(
        self,
        *,
        tools: Mapping[str, Permission | None] | None = None,
        prompts: Mapping[str, Permission | None] | None = None,
        resources: Mapping[str, Permission | None] | None = None,
        arguments: Mapping[str, ArgumentPermission] | None = None,
    ) -> None:
        self._tools = Permissions("tool", tools)
        self._prompts = Permissions("prompt", prompts)
        self._resources = Permissions("resource", resources)
        parsed(self._resources.by_name)  # A malformed template is an error now, and not in a request.
        self._arguments: dict[str, ArgumentGuard] = {}
        for tool, permission in (arguments or {}).items():
            if tool not in self._tools.by_name:
                raise ValueError(f"the tool {tool!r} is in arguments, but not in tools")
            self._arguments[tool] = ArgumentGuard(tool, permission)
        self._handlers: dict[str, Handler] = {
            TOOLS.method: partial(_list, TOOLS, self._tools),
            PROMPTS.method: partial(_list, PROMPTS, self._prompts),
            TEMPLATES.method: partial(_list, TEMPLATES, self._resources),
            RESOURCES.method: self._list_resources,
            "tools/call": self._call_tool,
            "prompts/get": self._get_prompt,
            "resources/read": self._use_resource,
            "resources/subscribe": self._use_resource,
            "subscriptions/listen": self._listen,
            "completion/complete": self._complete,
        }

    async def __call__(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        try:
            return await self._judge(ctx, call_next)
        except MCPError:
            if ctx.request_id is None:  # A notification gets no answer, so the server would log a crash.
                return None
            raise

    async def _judge(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        authz = _context_of(ctx)
        authz.raise_as(McpDenial)
        if ctx.method in _OPEN_METHODS:
            return await call_next(ctx)
        handler: Handler = _unknown_method
        if ctx.request_id is not None and ctx.method in self._handlers:
            handler = self._handlers[ctx.method]
        try:
            return await handler(authz, ctx, call_next)
        except (PermissionDeniedError, KeycloakError) as error:
            if not authz.is_refused_with(error):
                raise
            raise protocol_error(error) from None

    async def _call_tool(self, authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
        params = _params(types.CallToolRequestParams, ctx)
        await self._tools.require(authz, params.name)
        if params.name not in self._arguments:
            return await call_next(ctx)
        tool = (await read_list(TOOLS, ctx, call_next)).get(params.name)
        if tool is None and authz.enforces:
            raise not_found("tool", params.name)
        arguments = params.arguments or {}
        input_schema = (tool or {}).get("inputSchema", {})
        pushed = await self._arguments[params.name].require(authz, arguments, input_schema)
        if authz.enforces:
            ctx = replace(ctx, params={**(ctx.params or {}), "arguments": arguments | pushed})
        return await call_next(ctx)

    async def _get_prompt(self, authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
        params = _params(types.GetPromptRequestParams, ctx)
        await self._prompts.require(authz, params.name)
        return await call_next(ctx)

    async def _complete(self, authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
        reference = _params(types.CompleteRequestParams, ctx).ref
        if isinstance(reference, types.PromptReference):
            await self._prompts.require(authz, reference.name)
        else:
            await self._resources.require(authz, reference.uri)
        return await call_next(ctx)

    async def _list_resources(
        self, authz: RequestContext, ctx: Context, call_next: CallNext
    ) -> HandlerResult:
        page = as_dict(await call_next(ctx))
        if not authz.enforces:
            return page
        listed = {item["uri"] for item in page["resources"]}
        uris = Uris(self._resources.by_name, listed, await read_list(TEMPLATES, ctx, call_next))
        entries = {uri: uris.entries_for(uri) for uri in listed}
        usable = await self._resources.usable(authz, [each for names in entries.values() for each in names])
        kept = [item for item in page["resources"] if usable.issuperset(entries[item["uri"]])]
        return _private(page | {"resources": kept})

    async def _use_resource(self, authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
        uri = _params(types.SubscribeRequestParams, ctx).uri
        uris = await self._read_uris(ctx, call_next)
        await self._resources.require(authz, uri, uris.entries_for(uri))
        return _private(as_dict(await call_next(ctx)))

    async def _listen(self, authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
        params = _params(types.SubscriptionsListenRequestParams, ctx)
        if not params.notifications.resource_subscriptions:
            return await call_next(ctx)
        uris = await self._read_uris(ctx, call_next)
        required: set[str] = set()
        for uri in params.notifications.resource_subscriptions:
            if entries := [each for each in uris.entries_for(uri) if each not in required]:
                await self._resources.require(authz, uri, entries)
                required.update(entries)

        async def send_if_still_granted(message: MCPMessage, send: SendNext) -> Any:
            if authz.enforces and message.method == "notifications/resources/updated":
                entries = uris.entries_for(message.params["uri"])
                if not (await self._resources.usable(authz, entries)).issuperset(entries):
                    return None
            return await send(message)

        return await OutgoingMiddleware(send_if_still_granted)(ctx, call_next)

    async def _read_uris(self, ctx: Context, call_next: CallNext) -> Uris:
        uris = await read_list(RESOURCES, ctx, call_next)
        templates = await read_list(TEMPLATES, ctx, call_next)
        return Uris(self._resources.by_name, uris, templates)


def names_in(guard: McpGuard) -> tuple[frozenset[str], frozenset[str]]:
    """The tools and the prompts that have an entry."""
    return frozenset(guard._tools.by_name), frozenset(guard._prompts.by_name)  # noqa: SLF001


def _context_of(ctx: Context) -> RequestContext:
    """The context of the message's own request. A context variable could be that of the session's first."""
    try:
        return cast(RequestContext, authorization_context(ctx.request))
    except RuntimeError:
        logger.error(
            "McpGuard refuses a message that did not come through PolicyEnforcerMiddleware, over HTTP"
        )
        raise protocol_error(PermissionDeniedError()) from None


def _params(model: type[P], ctx: Context) -> P:
    """The message's params, read as the server will read them."""
    return model.model_validate(ctx.params or {}, by_name=False)


async def _list(
    listing: ListMethod, permissions: Permissions, authz: RequestContext, ctx: Context, call_next: CallNext
) -> HandlerResult:
    page = as_dict(await call_next(ctx))
    if not authz.enforces:
        return page
    items = page[listing.member]
    usable = await permissions.usable(authz, [item[listing.key] for item in items])
    return _private(page | {listing.member: [item for item in items if item[listing.key] in usable]})


async def _unknown_method(authz: RequestContext, ctx: Context, call_next: CallNext) -> HandlerResult:
    try:
        await authz.arefuse(
            Reason.NO_RESOURCE, f"McpGuard does not know the method {without_tokens(ctx.method)[:255]!r}"
        )
    except PermissionDeniedError:
        raise MCPError(types.METHOD_NOT_FOUND, "Method not found", ctx.method) from None
    return await call_next(ctx)


def _private(result: dict[str, Any]) -> dict[str, Any]:
    """Keep a shared cache from giving the result to another caller. Older protocol versions have no hint."""
    if "cacheScope" in result:
        return result | {"cacheScope": "private"}
    return result
