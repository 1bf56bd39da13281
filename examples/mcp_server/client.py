"""Try the server's tools as one of the realm's users, whose password is their name."""

import os
import sys

import anyio
import httpx
from mcp import Client, MCPError
from mcp.client.oauth import BearerAuth

CALLS = [
    ("share_note", {"number": 1, "email": "carol@example.com"}),
    ("share_note", {"number": 1, "email": "carol@example.org"}),
    ("delete_note", {"number": 2}),
]


def sign_in(user: str) -> str:
    keycloak = os.environ.get("KEYCLOAK_URL", "http://127.0.0.1:8080")
    form = {"grant_type": "password", "client_id": "agent", "username": user, "password": user}
    response = httpx.post(f"{keycloak}/realms/assistant/protocol/openid-connect/token", data=form)
    return response.raise_for_status().json()["access_token"]


async def main(token: str, url: str = "http://127.0.0.1:8000/mcp") -> None:
    async with Client(url, auth=BearerAuth(token)) as client:
        print("Tools:", *[tool.name for tool in (await client.list_tools()).tools])
        for name, arguments in CALLS:
            try:
                print((await client.call_tool(name, arguments)).content[0].text)
            except MCPError as error:
                print(error.message)


if __name__ == "__main__":
    anyio.run(main, sign_in(sys.argv[1]))
