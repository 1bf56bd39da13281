"""An MCP server for notes. Each caller sees only the tools, prompts and resources that they may use."""

from mcp.server import MCPServer
from mcp.server.auth.middleware.bearer_auth import AuthenticatedUser
from mcp.server.auth.provider import AccessToken
from starlette.authentication import AuthCredentials, AuthenticationBackend
from starlette.middleware.authentication import AuthenticationMiddleware

from pep_middleware import authorization_context
from pep_middleware.asgi import PolicyEnforcerMiddleware
from pep_middleware.mcp import McpGuard

NOTES = {1: "Buy milk", 2: "Plan the party"}

guard = McpGuard(
    tools={
        "list_notes": ("Notes", "view"),
        "share_note": ("Notes", "view"),
        "delete_note": ("Notes", "delete"),
    },
    arguments={"share_note": ("Notes", "share", {"email": str})},
    prompts={"summarize": ("Notes", "view")},
    resources={"notes://{number}": ("Notes", "view")},
)
server = MCPServer("notes", middleware=[guard])


@server.tool()
def list_notes() -> dict[int, str]:
    """List the notes by number."""
    return NOTES


@server.tool()
def share_note(number: int, email: str) -> str:
    """Share a note with a colleague."""
    return f"Note {number} is shared with {email}."


@server.tool()
def delete_note(number: int) -> str:
    """Delete a note."""
    NOTES.pop(number, None)
    return f"Note {number} is deleted."


@server.prompt()
def summarize() -> str:
    """Ask for a summary of the notes."""
    return "Summarize these notes:\n" + "\n".join(NOTES.values())


@server.resource("notes://{number}")
def note(number: int) -> str:
    """The text of a note."""
    return NOTES.get(number, "")


class SessionOwner(AuthenticationBackend):
    """Tells the MCP server who calls, so that a session serves only the user who opened it."""

    async def authenticate(self, request):
        authz = authorization_context(request)
        if authz.token is None:
            return None
        token = AccessToken(
            token=authz.token,
            client_id=authz.claims.get("azp", ""),
            scopes=[],
            subject=authz.subject or authz.token,  # Tokens with no subject must not share sessions.
            claims={"iss": authz.claims["iss"]},
        )
        return AuthCredentials(), AuthenticatedUser(token)


app = server.streamable_http_app()
app.add_middleware(AuthenticationMiddleware, backend=SessionOwner())
app.add_middleware(PolicyEnforcerMiddleware, config="keycloak.json")
