"""Refusals as protocol errors."""

from mcp import MCPError
from mcp.types import INVALID_PARAMS, ErrorData

from ..enforcer.context.errors import PermissionDeniedError
from ..enforcer.decision import as_refusal
from ..enforcer.responses.refusals import RESPONSES
from ..keycloak.errors import KeycloakError


class McpDenial(MCPError):
    """What `MCPServer` lets out of a handler without reporting a crash. The guard then replaces it."""

    error = ErrorData(code=403, message="Access to this resource is denied.")


def protocol_error(error: PermissionDeniedError | KeycloakError) -> MCPError:
    """The error for the client. Its code is the HTTP status that the middleware would have sent."""
    if isinstance(error, PermissionDeniedError):
        reason = error.reason
        detail = error.log_message
    else:
        refused = as_refusal(error)
        reason = refused.reason.value
        detail = refused.detail
    status, text = RESPONSES[reason]
    return MCPError(status, text or detail, {"reason": reason})


def not_found(kind: str, name: str) -> MCPError:
    """The one error for what is hidden and what does not exist, so that a caller cannot tell which."""
    return MCPError(INVALID_PARAMS, f"The {kind} {name[:255]!r} does not exist, or you may not use it.")
