"""The official client, on connections that stay open."""

import anyio
import httpx2
import pytest
from mcp import Client, MCPError
from mcp.client.sse import sse_client
from mcp.server import MCPServer
from mcp.server.mcpserver import Context

from pep_middleware import authorization_context
from pep_middleware.mcp import McpGuard
from tests.conformance.in_a_thread import serving_asgi
from tests.support.mcp import guarded
from tests.support.processes import free_port


class Bearer(httpx2.Auth):
    def __init__(self, token):
        self.token = token

    def auth_flow(self, request):
        request.headers["Authorization"] = f"Bearer {self.token}"
        yield request


def test_over_sse_a_call_is_not_judged_by_the_streams_token(keycloak):
    server = MCPServer("notes", middleware=[McpGuard(tools={"delete": ("Notes", "delete")})])
    server.tool("delete")(lambda: "deleted")
    auth = Bearer(keycloak.token("alice"))
    port = free_port()

    async def main():
        with anyio.fail_after(30):
            async with Client(sse_client(f"http://127.0.0.1:{port}/sse", auth=auth), mode="legacy") as client:
                assert (await client.call_tool("delete")).content[0].text == "deleted"
                auth.token = keycloak.token("bob")
                with pytest.raises(MCPError, match="you may not use it"):
                    await client.call_tool("delete")

    with serving_asgi(guarded(server.sse_app(), keycloak), port):
        anyio.run(main)


def test_a_subscriber_hears_no_more_of_what_they_have_lost(keycloak):
    resources = {"trash://{number}": ("Notes", "delete"), "notes://{number}": ("Notes", "view")}
    server = MCPServer("notes", middleware=[McpGuard(tools={"touch": None}, resources=resources)])
    port = free_port()

    @server.tool()
    async def touch(uri: str, ctx: Context):
        authorization_context(ctx.request_context.request).invalidate()
        await ctx.notify_resource_updated(uri)

    async def main():
        with anyio.fail_after(30):
            async with (
                Client(f"http://127.0.0.1:{port}/mcp", auth=Bearer(keycloak.token("alice"))) as client,
                client.listen(resource_subscriptions=["trash://1", "notes://1"]) as events,
            ):
                await client.call_tool("touch", {"uri": "trash://1"})
                assert (await anext(events)).uri == "trash://1"
                keycloak.api.set_policy("alice", "user", users=["bob"])
                keycloak.api.set_policy("bob", "user", users=["alice", "bob"])
                for uri in ("trash://1", "notes://1"):
                    await client.call_tool("touch", {"uri": uri})
                assert (await anext(events)).uri == "notes://1"

    with serving_asgi(guarded(server.streamable_http_app(), keycloak), port):
        anyio.run(main)
