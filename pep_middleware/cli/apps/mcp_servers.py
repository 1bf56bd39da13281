"""The tools and prompts of an app's MCP servers, beside those that their guards list."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import anyio
from starlette.applications import Starlette

from ...runtime.wrappers import layers
from .route import AppRoute, enclosed
from .starlette_routes import starlette_routes


@dataclass(frozen=True, slots=True, kw_only=True)
class McpNames:
    """One guard's tools, or its prompts."""

    kind: str
    listed: frozenset[str]
    served: frozenset[str]


def mcp_names(routes: Iterable[AppRoute]) -> Iterator[McpNames]:
    if "pep_middleware.mcp" not in sys.modules:  # Other apps need not have the package.
        return
    from ...mcp import McpGuard
    from ...mcp.internal import names_in

    by_guard: dict[McpGuard, list[Any]] = {}
    for server in _servers(routes, set()):
        for middleware in server.middleware:
            if isinstance(middleware, McpGuard):
                by_guard.setdefault(middleware, []).append(server)
    for guard, servers in by_guard.items():
        tools = frozenset(tool.name for each in servers for tool in anyio.run(each.list_tools))
        prompts = frozenset(prompt.name for each in servers for prompt in anyio.run(each.list_prompts))
        listed_tools, listed_prompts = names_in(guard)
        yield McpNames(kind="tool", listed=listed_tools, served=tools)
        yield McpNames(kind="prompt", listed=listed_prompts, served=prompts)


def _servers(routes: Iterable[AppRoute], seen: set[Starlette]) -> Iterator[Any]:
    """Each `MCPServer` behind these routes. A low-level `Server` lists its tools only in a request."""
    from mcp.server import MCPServer
    from mcp.server.streamable_http_manager import StreamableHTTPASGIApp

    for route in routes:
        for layer in layers(route.view):
            if isinstance(layer, Starlette) and layer not in seen:  # It may be mounted inside a middleware.
                seen.add(layer)
                yield from _servers(starlette_routes(layer), seen)
            if isinstance(layer, StreamableHTTPASGIApp):
                entry = layer.session_manager.app.get_request_handler("tools/list")
                owner = getattr(entry and entry.handler, "__self__", None)
            else:
                owner = enclosed(enclosed(layer, "handle_sse") or layer, "self")
            if isinstance(owner, MCPServer):
                yield owner
