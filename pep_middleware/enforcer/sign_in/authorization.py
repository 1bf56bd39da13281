"""The URLs at Keycloak that a browser is sent to."""

from collections.abc import Sequence
from urllib.parse import quote, urlencode

from ...keycloak.code_flow import push_request
from ...keycloak.errors import InvalidTokenError
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..responses.exchange import Exchange
from .addresses import Addresses
from .attempts import Attempt, Attempts
from .callback import refused_by_keycloak

SIGNED_OUT = "signed-out"
"""The `state` with which Keycloak's logout page sends a browser back."""


class KeycloakUrls:
    """They lie under the issuer, Keycloak's public address. `auth-server-url` may be an inner one."""

    def __init__(self, realm: Realm, addresses: Addresses, attempts: Attempts, scopes: Sequence[str]) -> None:
        self._realm, self._addresses, self._attempts = realm, addresses, attempts
        self._scope = " ".join(dict.fromkeys(("openid", *scopes)))

    def begin(self, exchange: Exchange, attempt: Attempt) -> Flow[str]:
        """Set the attempt's cookie, and return its authorization request."""
        parameters = {
            "response_type": "code",
            "redirect_uri": self._addresses.callback,
            "scope": self._scope,
            "state": self._attempts.state_for(attempt, self._addresses.home),
            "nonce": attempt.nonce,
            "code_challenge": attempt.code_challenge,
            "code_challenge_method": "S256",
        }
        if attempt.acr:
            parameters["acr_values"] = " ".join(attempt.acr)
        if attempt.max_age:
            parameters["max_age"] = str(attempt.max_age)
        if attempt.forces_login:
            parameters["prompt"] = "login"
        if attempt.is_pushed:
            parameters = {"request_uri": (yield from self._push(parameters))}
        location = yield from self._url("auth", parameters)
        exchange.set_cookies(*self._attempts.add(attempt, exchange.request.header("cookie")))
        return location

    def logout(self) -> Flow[str]:
        """It leads back to the callback, which is the one address that the client must have registered."""
        return self._url(
            "logout", {"post_logout_redirect_uri": self._addresses.callback, "state": SIGNED_OUT}
        )

    def _push(self, parameters: dict[str, str]) -> Flow[str]:
        try:
            return (yield from push_request(self._realm, parameters))
        except InvalidTokenError as error:
            raise refused_by_keycloak(error) from None

    def _url(self, endpoint: str, parameters: dict[str, str]) -> Flow[str]:
        issuer = quote((yield from self._realm.issuers())[0], safe="%/:[]@")
        query = urlencode({"client_id": self._realm.client_id, **parameters}, quote_via=quote)
        return f"{issuer}/protocol/openid-connect/{endpoint}?{query}"
