"""Checking what comes back from Keycloak, before any of it becomes a session."""

import hmac
import re
from collections.abc import Mapping

from ...keycloak.code_flow import issuer_parameter, redeem_code
from ...keycloak.errors import InvalidTokenError
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..decision import Refused
from ..observability.log import logger
from ..tokens.token import Token, check_times
from ..tokens.verifier import Verifier
from .attempts import Attempt, failed
from .session import Session

_MAX_CODE_LENGTH = 1000
_ERROR_CODE = re.compile("[a-z_]{1,40}")
_CAUSES = {
    "access_denied": "The sign-in was cancelled, or the sign-in server refused it.",
    "invalid_grant": "The sign-in server refused the code: it has been used already, or is too old.",
    "not_allowed": "Your account may not have the access that this application asks for (not_allowed).",
}


class Callback:
    def __init__(self, realm: Realm, verifier: Verifier, redirect_uri: str, leeway: float) -> None:
        self._realm, self._verifier = realm, verifier
        self._redirect_uri, self._leeway = redirect_uri, leeway

    def redeem(self, attempt: Attempt, parameters: Mapping[str, str]) -> Flow[tuple[Session, Token]]:
        """The session for a callback whose `state` is the attempt's. Raises `Refused` with the cause."""
        yield from self._check_issuer(parameters.get("iss"))
        code, asked_at = parameters.get("code", ""), self._realm.now()
        if not 0 < len(code) <= _MAX_CODE_LENGTH:
            raise failed("The answer from the sign-in server has no code.")
        try:
            issued = yield from redeem_code(self._realm, code, attempt.verifier, self._redirect_uri)
        except InvalidTokenError as error:
            raise refused_by_keycloak(error) from None
        try:
            token = yield from self._verifier.verify(issued.tokens.access_token, checks_audience=False)
            yield from self._check_id_token(issued.id_token or "", attempt, token)
        except Refused as refused:
            raise failed(f"A token from the sign-in server cannot be used. {refused.detail}") from None
        return Session.of(issued, asked_at), token

    def _check_issuer(self, issuer: str | None) -> Flow[None]:
        """RFC 9207: a code from another server must not be sent to ours."""
        if issuer is None:
            if (yield from issuer_parameter(self._realm)) == "required":
                raise failed("The answer does not name the sign-in server that it came from.")
        elif issuer not in (yield from self._realm.issuers()):
            raise failed("The answer came from another sign-in server than this application's.")

    def _check_id_token(self, raw: str, attempt: Attempt, access_token: Token) -> Flow[None]:
        """OpenID Connect Core, section 3.1.3.7."""
        claims, _ = yield from self._verifier.read_signed(raw)
        client_id, audience = self._realm.client_id, claims.get("aud")
        check_times(claims, self._realm.now(), self._leeway)
        if claims.get("typ") != "ID":
            raise failed("It is not an ID token.")
        if client_id not in (audience if isinstance(audience, list) else [audience]):
            raise failed("It is for another application.")
        if claims.get("azp", client_id) != client_id:
            raise failed("It was issued to another application.")
        if not hmac.compare_digest(ascii(claims.get("nonce")), ascii(attempt.nonce)):
            raise failed("It belongs to another sign-in.")
        if access_token.subject not in (None, claims.get("sub")):
            raise failed("It is another user's.")


def refused_by_keycloak(error: InvalidTokenError) -> Refused:
    """The refusal for a call of ours that Keycloak has turned down. The log gets Keycloak's own words."""
    logger.warning("Keycloak refused a sign-in: %s", error.log_message)
    return _failure(error.error or "")


def reported_error(parameters: Mapping[str, str]) -> Refused:
    """The refusal for a callback that has an `error`."""
    code = parameters["error"]
    if code != "access_denied":
        description = parameters.get("error_description", "")
        logger.warning("Keycloak ended a sign-in with %r: %r", code[:100], description[:300])
    return _failure(code)


def _failure(code: str) -> Refused:
    """Only a plain error code reaches the page, so that a link cannot put words on it."""
    if code in _CAUSES:
        return failed(_CAUSES[code])
    if _ERROR_CODE.fullmatch(code):
        return failed(f"The sign-in server reported an error ({code}).")
    return failed("The sign-in server reported an error.")
