"""The official MCP client finds Keycloak through `resource-metadata`, signs in, and sees its tools."""

import threading

import anyio
import httpx
import pytest
from mcp import Client, MCPError
from mcp.client.oauth import BrowserAuth
from mcp.server import MCPServer

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.client import AuthzClient
from pep_middleware.mcp import McpGuard
from tests.conformance.in_a_thread import serving_asgi
from tests.support.processes import free_port
from tests.support.realms import FAST_PASSWORDS, SECRET, mapper, policy, resource, resource_server, user
from tests.support.visitor import Visitor

REALM = "mcp"
SCOPES = [f"scope-{number}" for number in range(100)]


@pytest.fixture(scope="module")
def url(keycloak):
    """The realm lets any client register, and puts the URL into the tokens that have the scope `tools`."""
    url = f"http://127.0.0.1:{free_port()}/mcp"
    policies = [
        policy("alice", "user", users=["alice"]),
        policy("Use", "resource", resources=["Tools"], applyPolicies=["alice"]),
        # The tokens of a client that has registered itself hold no roles.
        policy("Editors", "role", roles=[{"id": "editor"}], fetchRoles=True),
        policy("Admins", "role", roles=[{"id": "admin"}]),
        policy("View", "scope", scopes=["view", *SCOPES[::2]], applyPolicies=["alice"]),
        policy("Delete", "scope", scopes=["delete"], applyPolicies=["Editors"]),
        policy("Purge", "scope", scopes=["purge", *SCOPES[1::4]], applyPolicies=["Admins"]),
    ]
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [
            resource("Tools", uris=["/mcp"]),
            resource("Notes", "view", "delete", "purge"),
            resource("Many", *SCOPES),
        ],
        "scopes": [{"name": name} for name in ("view", "delete", "purge", *SCOPES)],
        "policies": policies,
    }
    clients = [resource_server("tools", SECRET, settings, directAccessGrantsEnabled=True)]
    keycloak.import_realm(
        {
            "realm": REALM,
            "enabled": True,
            "passwordPolicy": FAST_PASSWORDS,
            "roles": {"realm": [{"name": "editor"}, {"name": "admin"}]},
            "users": [user("alice", realmRoles=["offline_access", "editor"])],
            "clients": clients,
        }
    )
    audience = mapper("audience", {"included.custom.audience": url, "access.token.claim": "true"})
    scope = {"name": "tools", "protocol": "openid-connect", "protocolMappers": [audience]}
    scope_id = (
        keycloak.admin("POST", f"{REALM}/client-scopes", json=scope).headers["Location"].rpartition("/")[2]
    )
    keycloak.admin("PUT", f"{REALM}/default-optional-client-scopes/{scope_id}")
    for each in keycloak.admin("GET", f"{REALM}/components").json():
        if each["providerId"] in ("trusted-hosts", "consent-required"):
            keycloak.admin("DELETE", f"{REALM}/components/{each['id']}")
    yield url
    keycloak.delete_realm(REALM)


def connection_to(keycloak):
    return {
        "realm": REALM,
        "auth-server-url": keycloak.url,
        "resource": "tools",
        "credentials": {"secret": SECRET},
    }


def serving(keycloak, url, tools, **keys):
    server = MCPServer("notes", middleware=[McpGuard(tools=tools)])
    for name in tools:
        server.tool(name)(lambda: "done")
    config = connection_to(keycloak) | {
        "resource-metadata": {"resource": url, "scopes": ["tools"]},
        "audience": url,
    }
    return serving_asgi(
        PolicyEnforcerMiddleware(server.streamable_http_app(), config, **keys), httpx.URL(url).port
    )


def signing_in(url, mode="auto"):
    def sign_in(address):
        with httpx.HTTPTransport() as transport:
            Visitor(transport).sign_in(address, "alice")

    async def open_url(address):
        threading.Thread(target=sign_in, args=[address], daemon=True).start()

    return Client(url, auth=BrowserAuth("A test", open_url=open_url), mode=mode)


async def tools_of(client):
    return [tool.name for tool in (await client.list_tools()).tools]


@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_the_client_signs_in_sees_its_tools_and_loses_one(keycloak, url, mode):
    def make_deleting_need(role):
        (client,) = keycloak.admin("GET", f"{REALM}/clients?clientId=tools").json()
        policies = f"{REALM}/clients/{client['id']}/authz/resource-server/policy"
        (editors,) = keycloak.admin("GET", f"{policies}/role?name=Editors").json()
        keycloak.admin("PUT", f"{policies}/role/{editors['id']}", json=editors | {"roles": [{"id": role}]})

    async def main():
        with anyio.fail_after(90):
            async with signing_in(url, mode) as client:
                assert await tools_of(client) == ["view", "delete"]
                assert (await client.call_tool("delete")).content[0].text == "done"
                with pytest.raises(MCPError, match="you may not use it"):
                    await client.call_tool("purge")
                make_deleting_need("admin")
                while await tools_of(client) != ["view"]:  # Until the cached grant ends.
                    await anyio.sleep(0.2)
                with pytest.raises(MCPError, match="you may not use it"):
                    await client.call_tool("delete")

    make_deleting_need("editor")
    with serving(keycloak, url, {scope: ("Notes", scope) for scope in ("view", "delete", "purge")}):
        anyio.run(main)
        with AuthzClient(connection_to(keycloak)) as client:
            for_others = client.obtain_token("alice", "alice").access_token
        refused = httpx.post(url, headers={"Authorization": f"Bearer {for_others}"}, trust_env=False)
        assert (refused.status_code, "audience" in refused.text) == (401, True)


def test_100_tools_with_a_scope_each_are_listed_in_few_calls(keycloak, url):
    calls = []

    async def note(request):
        calls.append(request.url.path)

    async def main():
        with anyio.fail_after(90):
            async with signing_in(url) as client:
                calls.clear()
                assert await tools_of(client) == SCOPES[::2]
                assert 1 <= len(calls) <= 5
                assert (await client.call_tool(SCOPES[0])).content[0].text == "done"
                for name in (SCOPES[1], SCOPES[3]):  # Denied, and covered by no permission.
                    with pytest.raises(MCPError, match="you may not use it"):
                        await client.call_tool(name)

    http_client = httpx.AsyncClient(event_hooks={"request": [note]}, trust_env=False)
    with serving(keycloak, url, {scope: ("Many", scope) for scope in SCOPES}, http_client=http_client):
        anyio.run(main)
