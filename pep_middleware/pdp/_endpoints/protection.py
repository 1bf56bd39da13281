"""Who may use the Protection API, and for which resource server."""

from .._authz.caller import Caller
from .._errors import Refusal
from .._state import State
from .messages import Call


def caller_of(state: State, call: Call, *, needs_role: bool) -> Caller:
    """The resource server is the client that the token was issued to."""
    bearer = state.issuer.read_token(call.credentials("bearer") or "")
    if bearer is None:
        raise Refusal(403, "invalid_bearer_token", "Could not obtain bearer access_token from request.")
    client_id = bearer.client.client_id
    if client_id not in state.servers:
        description = f"Client application [{client_id}] is not registered as a resource server."
        raise Refusal(403, "invalid_clientId", description)
    caller = state.caller(state.servers[client_id], bearer)
    if needs_role and not caller.is_server and not caller.to_identity().has_role(client_id, "uma_protection"):
        raise Refusal(403, "invalid_scope", "Requires uma_protection scope.")
    return caller
