"""Keycloak's URLs."""

import re
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import unquote

from ...config.errors import ConfigError
from ...engine.document import without_none
from ...engine.request import PolicyError
from .._authz.caller import Caller
from .._errors import Refusal, invalid_request
from .._state import State
from . import cors, openid, resources, shares, tickets, uma_policies
from .admin import ADMIN_PATH, answer_admin
from .messages import Call, Reply, not_found

_REALM = re.compile(r"(?:/auth)?/realms/([^/]+)/?(.*?)/?")
_OIDC = "protocol/openid-connect"
_UMA = "authz/protection"

# A last segment `*` is passed to the handler. So is the caller, in the Protection API.
_ROUTES: dict[str, dict[str, Callable[..., Reply]]] = {
    "": {"GET": openid.realm_summary},
    ".well-known/openid-configuration": {"GET": openid.openid_configuration},
    ".well-known/uma2-configuration": {"GET": openid.uma_configuration},
    f"{_OIDC}/certs": {"GET": openid.certs},
    f"{_OIDC}/token": {"POST": openid.token},
    f"{_OIDC}/token/introspect": {"POST": openid.introspect},
    f"{_OIDC}/userinfo": {"GET": openid.user_info, "POST": openid.user_info},
    f"{_OIDC}/logout": {"POST": openid.logout},
    f"{_UMA}/resource_set": {"GET": resources.search, "POST": resources.create},
    f"{_UMA}/resource_set/*": {"GET": resources.read, "PUT": resources.update, "DELETE": resources.delete},
    f"{_UMA}/permission": {"POST": tickets.create},
    f"{_UMA}/permission/ticket": {"GET": shares.search, "POST": shares.create, "PUT": shares.update},
    f"{_UMA}/permission/ticket/count": {"GET": shares.count},
    f"{_UMA}/permission/ticket/*": {"DELETE": shares.delete},
    f"{_UMA}/uma-policy": {"GET": uma_policies.search},
    f"{_UMA}/uma-policy/*": {
        "POST": uma_policies.create,
        "GET": uma_policies.read,
        "PUT": uma_policies.update,
        "DELETE": uma_policies.delete,
    },
}
# What scripts of other origins may call: any origin, or those in the calling client's `webOrigins`.
_FOR_ANY_ORIGIN = ("", ".well-known/openid-configuration", ".well-known/uma2-configuration", f"{_OIDC}/certs")
_FOR_WEB_ORIGINS = (f"{_OIDC}/token", f"{_OIDC}/userinfo", f"{_OIDC}/logout")


def answer(state: State, method: str, raw_path: str, call: Call) -> Reply:
    headers: dict[str, str] = {}
    try:
        if found := ADMIN_PATH.fullmatch(raw_path):
            return answer_admin(state, method, found[1], found[2], call)
        route, arguments = _find(state, raw_path)
        if route in _FOR_ANY_ORIGIN or route in _FOR_WEB_ORIGINS:
            if method == "OPTIONS":
                return cors.preflight(call, _ROUTES[route])
            if route in _FOR_WEB_ORIGINS:
                cors.check_web_origin(state, call)
            headers = cors.headers_for(call)
        if method not in _ROUTES[route]:
            raise Refusal(405, "HTTP 405 Method Not Allowed")
        caller = [_protection_caller(state, call, route)] if route.startswith(_UMA) else []
        return replace(_ROUTES[route][method](state, *caller, call, *arguments), headers=headers)
    except ConfigError as error:
        return _error_reply(invalid_request("; ".join(error.problems)), headers)
    except PolicyError as error:
        return _error_reply(Refusal(500, "server_error", str(error)), headers)
    except Refusal as refusal:
        return _error_reply(refusal, headers)


def _error_reply(refusal: Refusal, headers: dict[str, str]) -> Reply:
    body = without_none({"error": refusal.error, "error_description": refusal.description})
    return Reply(body, refusal.status, headers)


def _find(state: State, raw_path: str) -> tuple[str, list[str]]:
    match = _REALM.fullmatch(raw_path)
    if match is None:
        raise Refusal(404, "Unable to find matching target resource method")
    if unquote(match[1]) != state.realm.name:
        raise Refusal(404, "Realm does not exist")
    route, arguments = match[2], []
    if route not in _ROUTES or route.endswith("*"):
        parent, _, last = route.rpartition("/")
        route, arguments = f"{parent}/*", [unquote(last)]
    if route not in _ROUTES:
        raise not_found()
    return route, arguments


def _protection_caller(state: State, call: Call, route: str) -> Caller:
    """Check the caller of the Protection API. The token's client is the resource server."""
    bearer = state.issuer.read_token(call.credentials("bearer") or "")
    if bearer is None:
        raise Refusal(403, "invalid_bearer_token", "Could not obtain bearer access_token from request.")
    client_id = bearer.client.client_id
    if client_id not in state.servers:
        description = f"Client application [{client_id}] is not registered as a resource server."
        raise Refusal(403, "invalid_clientId", description)
    caller = state.caller(state.servers[client_id], bearer)
    manages_resources = route.startswith(f"{_UMA}/resource_set")
    needs_role = manages_resources or route.startswith(f"{_UMA}/permission/ticket")
    if needs_role and not caller.is_server and not caller.to_identity().has_role(client_id, "uma_protection"):
        raise Refusal(403, "invalid_scope", "Requires uma_protection scope.")
    if manages_resources and not caller.server.remote_management:
        raise Refusal(400, "not_supported", "Remote management is disabled.")
    return caller
