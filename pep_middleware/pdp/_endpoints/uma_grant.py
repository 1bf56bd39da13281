"""The UMA grant: permissions for a bearer token, a subject token or a ticket."""

import base64
import json
from dataclasses import replace
from typing import Any

from ...engine.evaluation import covers
from ...engine.request import Attributes, PermissionRequest, merge_requests
from .._authz.caller import Caller
from .._authz.server import Server
from .._authz.sharing import submit_requests
from .._authz.uris import resources_for
from .._errors import Refusal, invalid_request
from .._evaluation import Evaluation
from .._oidc.issuer import Bearer
from .._oidc.keys import Claims
from .._oidc.login import Login
from .._realm.model import Client
from .._state import State, permission_json
from .grants import requesting_client, service_login
from .messages import Call, Parameters, Reply

_JWT_FORMAT = "urn:ietf:params:oauth:token-type:jwt"
_ID_TOKEN_FORMAT = "http://openid.net/specs/openid-connect-core-1_0.html#IDToken"

_Previous = list[dict[str, Any]] | None


def uma_ticket(state: State, call: Call) -> Reply:
    form = call.form
    client, bearer = _client_and_bearer(state, call)
    previous = _previous_permissions(state, form)
    limit = form.number(
        "response_permissions_limit", Refusal(500, "unknown_error", "The limit is not a number")
    )
    # Keycloak looks up URIs before it checks anything below.
    requests = _permission_requests(state, form, limit)
    if client.public and "claim_token" in form and "ticket" not in form:
        raise Refusal(403, "invalid_grant", "Public clients are not allowed to send claims")
    ticket = _ticket(state, form)
    subject, pushed = _subject_and_claims(state, call, client, bearer)
    server = _server(state, ticket["azp"] if ticket else form.get("audience"))
    if ticket:
        requests = [PermissionRequest(p.get("rsid", ""), p.get("scopes", ())) for p in ticket["permissions"]]
        pushed |= ticket.get("claims", {})
    if "scope" in form:
        requests = [request.with_scopes(form.text("scope").split(" ")) for request in requests]

    caller = state.caller(server, subject, _checked(pushed))
    if user_agent := call.headers.get("user-agent"):
        caller = replace(caller, attributes={"kc.client.user_agent": [user_agent]})
    evaluation, result = caller.evaluate(requests, limit, previous)
    state.record(evaluation, result)
    if submit := ticket is not None and form.flag("submit_request", True):
        submit_requests(server, subject.identity, result)
    if not evaluation.granted:
        raise Refusal(403, "access_denied", "request_submitted" if submit else "not_authorized")
    return Reply(_answer(state, caller, form, evaluation, previous))


def _client_and_bearer(state: State, call: Call) -> tuple[Client, Bearer | None]:
    token = call.credentials("bearer")
    if token is None:
        return requesting_client(state, call), None
    bearer = state.issuer.read_token(token)
    if bearer is None:
        raise Refusal(400, "invalid_grant", "Invalid bearer token")
    return bearer.client, bearer


def _previous_permissions(state: State, form: Parameters) -> _Previous:
    if "rpt" not in form:
        return None
    claims = state.issuer.keys.verify(form.text("rpt"))
    if claims is None:
        raise Refusal(403, "invalid_rpt", "RPT signature is invalid")
    return [] if state.issuer.is_expired(claims) else claims.get("authorization", {}).get("permissions", [])


def _ticket(state: State, form: Parameters) -> Claims | None:
    if "ticket" not in form:
        return None
    ticket = state.issuer.keys.verify(form.text("ticket"))
    if ticket is None or "typ" in ticket:
        raise Refusal(403, "invalid_ticket", "Ticket verification failed")
    if state.issuer.is_expired(ticket):
        raise Refusal(403, "invalid_ticket", "Invalid permission ticket.")
    return ticket


def _subject_and_claims(
    state: State, call: Call, client: Client, bearer: Bearer | None
) -> tuple[Bearer, dict[str, Any]]:
    form = call.form
    # With no format a claim token is taken for an ID token, and so pushes no claims.
    token_format = form.get("claim_token_format") or (
        _ID_TOKEN_FORMAT if "claim_token" in form else _JWT_FORMAT
    )
    if token_format == _ID_TOKEN_FORMAT:
        token = call.credentials("bearer") or form.get("claim_token")
        return _subject_of_id_token(state, client, token), {}
    if token_format != _JWT_FORMAT:
        raise invalid_request(f"Claim token format [{token_format[:200]}] not supported")
    pushed = _decode_claims(form.text("claim_token")) if "claim_token" in form else {}
    if bearer:
        return bearer, pushed
    if "subject_token" not in form:
        login = service_login(client, form.get("scope"))
        return Bearer(state.issuer.access_claims(login, None), login.user, client, None), pushed
    subject = state.issuer.read_token(form.text("subject_token"))
    if subject is None:
        raise Refusal(400, "unauthorized_client", "Invalid identity")
    return subject, pushed


def _subject_of_id_token(state: State, client: Client, token: str | None) -> Bearer:
    if token is None:
        raise invalid_request("Subject token can not be null and must be a valid ID or Access Token")
    claims = state.issuer.keys.verify(token)
    if claims is None or claims.get("typ") not in ("ID", "Bearer"):
        raise Refusal(400, "unauthorized_client", "Invalid signature")
    if claims["azp"] != client.client_id:
        raise Refusal(400, "invalid_claim_token", "Token issued to a different client")
    if state.issuer.is_expired(claims):
        raise Refusal(400, "invalid_claim_token", "Expired token")
    holder = state.issuer.read_token(token, ["ID", "Bearer"])
    if holder is None or holder.session is None:
        raise Refusal(400, "unauthorized_client", "Invalid identity")
    # Roles come from a fresh access token; every other claim from the token that was sent.
    login = Login.of(holder.user, client, holder.scope)
    fresh = state.issuer.access_claims(login, holder.session)
    roles = {name: fresh[name] for name in ("realm_access", "resource_access") if name in fresh}
    return Bearer(claims | roles, holder.user, client, holder.session)


def _decode_claims(claim_token: str) -> dict[str, Any]:
    text = claim_token.partition("=")[0]
    try:
        claims = json.loads(base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_"))
    except (ValueError, RecursionError):
        claims = None
    if not isinstance(claims, dict):
        raise invalid_request("Invalid claims")
    return claims


def _checked(pushed: dict[str, Any]) -> Attributes:
    for name, values in pushed.items():
        if not (
            name.startswith("kc.") or (isinstance(values, list) and all(isinstance(v, str) for v in values))
        ):
            raise Refusal(500, "server_error", "Each pushed claim must be a list of strings")
    return pushed


def _server(state: State, audience: str | None) -> Server:
    if audience is None:
        raise invalid_request("You must provide the issuedFor")
    if audience not in state.realm.clients:
        raise invalid_request(f"Unknown resource server id: [{audience}]")
    if audience not in state.servers:
        raise invalid_request("Client does not support permissions")
    return state.servers[audience]


def _permission_requests(state: State, form: Parameters, limit: int | None) -> list[PermissionRequest]:
    permissions = form.lists.get("permission", [])
    if any(permission and not permission.strip("#") for permission in permissions):
        raise Refusal(500, "unknown_error", "A permission needs a resource or a scope")
    requests = [PermissionRequest.parse(permission) for permission in permissions]
    match form.get("permission_resource_format"):
        case None | "id":
            return merge_requests(requests)
        case "uri" if requests:
            server = _server(state, form.get("audience"))
            return merge_requests(
                _by_uri(server, requests, form.flag("permission_resource_matching_uri"), limit)
            )
    # Keycloak drops the permissions, and so evaluates everything.
    return []


def _by_uri(
    server: Server, requests: list[PermissionRequest], matching: bool, limit: int | None
) -> list[PermissionRequest]:
    found: list[PermissionRequest] = []
    for request in requests:
        if not request.resource:
            if not request.scopes:
                raise invalid_request("You must provide the uri")
            # Keycloak reads no further than a permission with only scopes.
            return [*found, request]
        resources = resources_for(server, request.resource, matching=matching)[:limit]
        if not resources:
            raise Refusal(400, "invalid_resource", f"Resource with uri [{request.resource}] does not exist.")
        found += [PermissionRequest(resource.id, request.scopes) for resource in resources]
    return found


def _answer(
    state: State, caller: Caller, form: Parameters, evaluation: Evaluation, previous: _Previous
) -> Any:
    with_names = form.flag("response_include_resource_name", True)
    permissions = [permission_json(permission, with_names) for permission in evaluation.permissions]
    match form.get("response_mode"):
        case "decision":
            return {"result": True}
        case "permissions":
            return permissions
        case None:
            upgraded = previous is not None and all(
                covers(evaluation.permissions, old.get("rsid"), old.get("scopes", ())) for old in previous
            )
            return {"upgraded": upgraded, **state.issue_rpt(caller.server, caller.bearer, permissions)}
    raise invalid_request("Invalid response_mode")
