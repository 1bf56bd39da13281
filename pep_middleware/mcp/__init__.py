"""Permissions for the tools, prompts and resources of a Model Context Protocol (MCP) server."""

from ..config.extras import needs_package

try:
    from ._guard import McpGuard
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{__name__} {needs_package('mcp 2.4 or later', 'mcp')}", name=error.name
    ) from error

__all__ = ["McpGuard"]
