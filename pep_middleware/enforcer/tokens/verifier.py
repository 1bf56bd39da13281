"""Verifying a token: always, and before anything in it is believed."""

import hashlib
import re
from typing import Any

import jwt

from ...config.loading import Settings
from ...keycloak import wire
from ...keycloak.realm import Realm
from ...runtime.flows import Flow
from ..decision import Reason, Refused
from .cache import TokenCache
from .keys import KeyRing, KeySet
from .logouts import Logouts
from .token import Token, check_times, grant_code, has_openid_scope, invalid

MAX_TOKEN_LENGTH = 64 * 1024

_BASE64 = re.compile(r"[\w-]++", re.ASCII)
# By its length, how base64 can end if its spare bits are 0. Otherwise a token would have several spellings.
_LAST_CHARACTERS = {1: "", 2: "AQgw", 3: "AEIMQUYcgkosw048"}
_PUBLIC_KEY_ALGORITHMS = {"EdDSA", *(f"{kind}S{bits}" for kind in "RPE" for bits in (256, 384, 512))}
# PyJWT checks the signature. The claims are checked here, more strictly and by the realm's clock.
_SIGNATURE_ONLY: Any = {
    f"verify_{claim}": False for claim in ("exp", "nbf", "iat", "aud", "iss", "sub", "jti")
}
# Any user can sign in to some of these, for a token with none of their roles. A negative policy then grants.
_BUILT_IN_CLIENTS = (
    "account",
    "account-console",
    "admin-cli",
    "admin-permissions",
    "broker",
    "realm-management",
    "security-admin-console",
)
_UNREADABLE = (jwt.InvalidTokenError, ValueError, RecursionError)


class Verifier:
    """Verifies tokens against the realm's keys, and caches those that pass."""

    def __init__(self, settings: Settings, realm: Realm, logouts: Logouts) -> None:
        self._realm = realm
        self._logouts = logouts
        tokens = settings.tokens
        audience = tokens.audience or ()
        if tokens.audience is None and tokens.resource_metadata is not None:
            audience = (tokens.resource_metadata.resource, realm.client_id)
        # An RPT is always addressed to the client.
        if tokens.verify_token_audience or (audience and settings.enforcement.user_managed_access):
            audience += (realm.client_id,)
        self._audience = audience
        self._allowed_clients = tokens.allowed_clients
        self._leeway = settings.tokens.clock_skew_seconds
        self.keys = KeyRing(settings, realm)
        # Only verified tokens get in, so a flood of bad ones pushes nothing out.
        self._verified: TokenCache[Token] = TokenCache()

    def verify(self, raw: str, *, checks_audience: bool = True) -> Flow[Token]:
        """The one entrance for a token. Raises `Refused` if it is bad, or is known to have ended.

        The audience does not matter for a token that Keycloak gave to the app itself.
        """
        token = self._verified.get(raw)
        if token is None or not self._is_still_verified(token):
            claims, keys = yield from self.read_signed(raw)
            token = self._accept(raw, claims, keys)
            self._verified.put(raw, token)
        if checks_audience and not token.has_accepted_audience:
            raise invalid("The token's audience lacks this application. See the key 'audience'.")
        self._logouts.check(token)
        return token

    def _is_still_verified(self, token: Token) -> bool:
        now = self._realm.now()
        keys = token.verified_by
        return keys is self.keys.current and now < keys.expires and now < token.expires + self._leeway

    def read_signed(self, raw: str) -> Flow[tuple[dict[str, Any], KeySet]]:
        """The claims of a JWT of any kind that this realm has signed."""
        if len(raw) > MAX_TOKEN_LENGTH:
            raise Refused(Reason.TOKEN_TOO_LARGE, f"The token is longer than {MAX_TOKEN_LENGTH} characters.")
        header, _, rest = raw.partition(".")
        signature = rest.partition(".")[2]
        # The other two parts are signed as they are spelt.
        if not _BASE64.fullmatch(signature) or signature[-1] not in _LAST_CHARACTERS.get(
            len(signature) % 4, signature
        ):
            raise _not_a_jwt()
        algorithm, key_id = _header(header)
        if algorithm not in _PUBLIC_KEY_ALGORITHMS:
            raise _not_by_public_key(raw)
        keys = yield from self.keys.keys_for(key_id)
        key = keys.find(key_id)
        if key is None:
            raise invalid("The token was not signed with a key of this realm.")
        if algorithm not in key.algorithms:
            raise invalid("The token's algorithm is not that of its key.")
        try:
            claims = jwt.decode(raw, key.public_key, [algorithm], options=_SIGNATURE_ONLY)
        except jwt.InvalidSignatureError:
            raise invalid("The token's signature is wrong.") from None
        except _UNREADABLE:
            raise _not_a_jwt() from None
        if claims.get("iss") not in keys.issuers:
            raise invalid(
                "The token has another issuer. If Keycloak is reached by two names, fix its host name."
            )
        return claims, keys

    def _is_allowed_client(self, client: object) -> bool:
        if client == self._realm.client_id:
            return True
        if self._allowed_clients is None:
            return client not in _BUILT_IN_CLIENTS
        return client in self._allowed_clients or "*" in self._allowed_clients

    def _accept(self, raw: str, claims: dict[str, Any], keys: KeySet) -> Token:
        if claims.get("typ") != "Bearer":
            raise invalid("The token is not a bearer access token.")
        if "cnf" in claims:
            raise invalid("The token is bound to a key, so it is not a bearer token.")
        check_times(claims, self._realm.now(), self._leeway)
        if not self._is_allowed_client(claims.get("azp")):
            raise invalid("The token's client may not call this application. See the key 'allowed-clients'.")
        audience = _as_tuple(claims.get("aud"))
        is_addressed_to_us = self._realm.client_id in audience
        try:
            subject = wire.text(claims, "sub")
            session = wire.text(claims, "sid", "session_state")
            authorization = wire.expect(claims.get("authorization") or {}, dict)
            permissions = tuple(wire.read_permissions(authorization.get("permissions") or []))
        except ValueError:
            raise invalid("The token's subject or permissions are malformed.") from None
        is_refreshed_rpt = bool(permissions) and _was_refreshed(claims, self._realm.client_id)
        return Token(
            raw=raw,
            digest=hashlib.sha256(raw.encode()).hexdigest(),
            subject=subject,
            session=session,
            issued_at=claims.get("iat", 0),
            expires=claims["exp"],
            is_addressed_to_us=is_addressed_to_us,
            has_accepted_audience=not self._audience or any(each in audience for each in self._audience),
            allowed_origins=_as_tuple(claims.get("allowed-origins")),
            permissions=() if is_refreshed_rpt else permissions,
            is_refreshed_rpt=is_refreshed_rpt,
            verified_by=keys,
        )


def _was_refreshed(claims: dict[str, Any], client_id: str) -> bool:
    """Whether an RPT came from a refresh, which copies its permissions without evaluating them."""
    if (grant := grant_code(claims)) is not None:
        return grant == "rt"
    # On older servers, a fresh one is addressed to us alone, and has none of the login's scopes.
    return _as_tuple(claims.get("aud")) != (client_id,) or has_openid_scope(claims)


def _header(encoded: str) -> tuple[str, str | None]:
    """The algorithm and the key id in a token's first part."""
    try:
        header = jwt.get_unverified_header(f"{encoded}..")
    except _UNREADABLE:
        raise invalid("The token has a header that is not understood.") from None
    if "crit" in header:
        raise invalid("The token has a header that is not understood.")
    return str(header.get("alg")), header.get("kid")


def _not_a_jwt() -> Refused:
    return invalid("The token is not a signed JWT.")


def _not_by_public_key(raw: str) -> Refused:
    try:
        kind = jwt.decode(raw, options={"verify_signature": False}).get("typ")
    except _UNREADABLE:
        return _not_a_jwt()
    if kind == "Bearer":
        cause = "Set its client's 'Access token signature algorithm' to one such as RS256."
    else:
        cause = "Is it a refresh token or a ticket?"
    return invalid(f"The token is not signed with a public key. {cause}")


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list) else (value,)
