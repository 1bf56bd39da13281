"""The official MCP client finds Keycloak through `resource-metadata`, and signs in."""

import threading

import anyio
import httpx
import pytest
from mcp import Client
from mcp.client.oauth import BrowserAuth
from mcp.server import MCPServer

from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.client import AuthzClient
from tests.conformance.in_a_thread import serving_asgi
from tests.support.processes import free_port
from tests.support.realms import FAST_PASSWORDS, SECRET, mapper, policy, resource, resource_server, user
from tests.support.visitor import Visitor

REALM = "mcp"


@pytest.fixture
def url(keycloak):
    """The realm lets any client register, and puts the URL into the tokens that have the scope `tools`."""
    url = f"http://127.0.0.1:{free_port()}/mcp"
    policies = [
        policy("alice", "user", users=["alice"]),
        policy("Use", "resource", resources=["Tools"], applyPolicies=["alice"]),
    ]
    settings = {
        "allowRemoteResourceManagement": True,
        "resources": [resource("Tools", uris=["/mcp"])],
        "policies": policies,
    }
    clients = [resource_server("tools", SECRET, settings, directAccessGrantsEnabled=True)]
    keycloak.import_realm(
        {
            "realm": REALM,
            "enabled": True,
            "passwordPolicy": FAST_PASSWORDS,
            "users": [user("alice", realmRoles=["offline_access"])],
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


def test_the_client_signs_in_with_only_the_servers_url(keycloak, url):
    tools = MCPServer("notes")
    tools.tool(name="add")(lambda: "added")
    connection = {
        "realm": REALM,
        "auth-server-url": keycloak.url,
        "resource": "tools",
        "credentials": {"secret": SECRET},
    }
    config = connection | {"resource-metadata": {"resource": url, "scopes": ["tools"]}, "audience": url}

    def sign_in(address):
        with httpx.HTTPTransport() as transport:
            Visitor(transport).sign_in(address, "alice")

    async def open_url(address):
        threading.Thread(target=sign_in, args=[address], daemon=True).start()

    async def call():
        with anyio.fail_after(60):
            async with Client(url, auth=BrowserAuth("A test", open_url=open_url)) as client:
                return await client.call_tool("add", {})

    with serving_asgi(PolicyEnforcerMiddleware(tools.streamable_http_app(), config), httpx.URL(url).port):
        assert anyio.run(call).content[0].text == "added"
        with AuthzClient(connection) as client:
            for_others = client.obtain_token("alice", "alice").access_token
        refused = httpx.post(url, headers={"Authorization": f"Bearer {for_others}"}, trust_env=False)
        assert (refused.status_code, "audience" in refused.text) == (401, True)
