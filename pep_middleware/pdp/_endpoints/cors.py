"""Which other origins' scripts may call an endpoint, as Keycloak decides it."""

from collections.abc import Iterable

from .._errors import Refusal
from .._realm.model import Client
from .._state import State
from .client_auth import named_client
from .messages import Call, Reply

_ALLOWED_HEADERS = "Origin, Accept, X-Requested-With, Content-Type, Authorization, DPoP"


def headers_for(call: Call) -> dict[str, str]:
    if "origin" not in call.headers:
        return {}
    return {"Access-Control-Allow-Origin": call.headers["origin"], "Access-Control-Allow-Credentials": "true"}


def preflight(call: Call, methods: Iterable[str]) -> Reply:
    """Answer a preflight request. A preflight names no client, so every origin passes."""
    allowed = {
        "Access-Control-Allow-Methods": ", ".join([*methods, "OPTIONS"]),
        "Access-Control-Allow-Headers": _ALLOWED_HEADERS,
        "Access-Control-Max-Age": "3600",
    }
    return Reply(headers=headers_for(call) | allowed)


def check_web_origin(state: State, call: Call) -> None:
    """Refuse an origin that is not among the client's `webOrigins`.

    A request that names no client is about to be refused anyway, and any origin may read why.
    """
    origin = call.headers.get("origin")
    if origin is None or origin.partition("://")[2] == call.headers.get("host"):
        return
    client = _caller(state, call)
    if client and origin not in client.web_origins and "*" not in client.web_origins:
        raise Refusal(403, "Invalid origin")


def _caller(state: State, call: Call) -> Client | None:
    # An expired token still names its client, whose page needs to read the refusal.
    claims = state.issuer.keys.verify(call.credentials("bearer") or "") or {}
    return state.realm.clients.get(claims.get("azp", "")) or named_client(state, call)
