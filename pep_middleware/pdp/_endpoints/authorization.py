"""Reads a request to the authorization endpoint, and words the answer that the browser carries back."""

from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlencode

from ...engine.document import without_none
from .._errors import Refusal, invalid_request
from .._oidc.codes import PKCE_METHODS, PKCE_TEXT, CodeRequest
from .._oidc.login import check_scope
from .._realm.model import Client
from .._realm.redirects import is_allowed, sign_in_addresses
from .._state import State
from .messages import Parameters

RESPONSE_MODES = ("query", "fragment")

_IMPLICIT_TYPES = frozenset(("token", "id_token"))


@dataclass(frozen=True, slots=True, repr=False)
class Callback:
    """A client's checked redirect URI. An error may be sent to the client only once the URI is checked."""

    client: Client
    uri: str
    in_fragment: bool
    echoed: Mapping[str, str | None]

    def url(self, **answer: str | None) -> str:
        return with_parameters(self.uri, {**answer, **self.echoed}, in_fragment=self.in_fragment)


def with_parameters(uri: str, values: Mapping[str, str | None], *, in_fragment: bool = False) -> str:
    address, _, fragment = uri.partition("#")
    encoded = urlencode(without_none(values))
    if in_fragment:
        fragment = "&".join(filter(None, (fragment, encoded)))
    elif encoded:
        address += ("&" if "?" in address else "?") + encoded
    return f"{address}#{fragment}" if fragment else address


def read_callback(state: State, asked: Parameters) -> Callback:
    client = _client(state, asked)
    allowed, uri = sign_in_addresses(client, state.url), asked.get("redirect_uri")
    if uri is None and len(allowed) == 1 and "openid" not in asked.text("scope").split():
        uri = allowed[0].removesuffix("/*")
    if uri is None or not is_allowed(uri, allowed):
        raise invalid_request(
            f"Invalid parameter: redirect_uri. It must match the redirectUris of {client.client_id!r}."
        )
    mode = asked.get("response_mode")
    in_fragment = mode == "fragment" or (mode is None and _is_implicit(asked))
    return Callback(client, uri, in_fragment, {"state": asked.get("state"), "iss": state.issuer.url})


def read_code_request(client: Client, asked: Parameters) -> CodeRequest:
    if "response_type" not in asked:
        raise invalid_request("Missing parameter: response_type")
    if _is_implicit(asked):
        raise Refusal(400, "unauthorized_client", "The implicit and hybrid flows are not served")
    if asked.get("response_type") != "code":
        raise Refusal(400, "unsupported_response_type")
    if asked.get("response_mode") not in (None, *RESPONSE_MODES):
        raise invalid_request("Invalid parameter: response_mode")
    if not client.standard_flow:
        raise Refusal(400, "unauthorized_client", "Standard flow is disabled for the client")
    if any(len(values) > 1 for values in asked.lists.values()):
        raise invalid_request("duplicated parameter")
    if "request" in asked or "request_uri" in asked:
        raise Refusal(400, "request_not_supported", "Request objects are not read")
    check_scope(client, asked.get("scope"))
    challenge, method = asked.get("code_challenge"), asked.get("code_challenge_method")
    _check_challenge(client, challenge, method)
    uri, scope, nonce = asked.get("redirect_uri"), asked.text("scope"), asked.get("nonce")
    return CodeRequest(client, uri, scope, nonce, challenge, method or "plain")


def _client(state: State, asked: Parameters) -> Client:
    if len(asked.lists.get("client_id", ())) != 1:
        raise invalid_request("The request must have one client_id.")
    client = state.realm.clients.get(asked.text("client_id"))
    if client is None or not client.enabled:
        raise invalid_request("The realm has no enabled client with this client_id.")
    if client.bearer_only:
        raise invalid_request("A bearer-only client cannot sign users in.", 403)
    return client


def _is_implicit(asked: Parameters) -> bool:
    return not _IMPLICIT_TYPES.isdisjoint(asked.text("response_type").split())


def _check_challenge(client: Client, challenge: str | None, method: str | None) -> None:
    required = client.attributes.get("pkce.code.challenge.method")
    if required and method != required:
        raise invalid_request(f"The client requires the code_challenge_method {required}")
    if challenge is None and method is not None:
        raise invalid_request("Missing parameter: code_challenge")
    if method not in (None, *PKCE_METHODS):
        raise invalid_request("Invalid parameter: code_challenge_method")
    if challenge is not None and not PKCE_TEXT.fullmatch(challenge):
        raise invalid_request("Invalid parameter: code_challenge")
