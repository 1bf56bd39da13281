"""An MCP server for notes. Each caller sees only the tools, prompts and resources that they may use."""

from mcp.server import MCPServer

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


app = server.streamable_http_app(stateless_http=True)
app.add_middleware(PolicyEnforcerMiddleware, config="keycloak.json")
