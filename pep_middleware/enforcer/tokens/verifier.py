"""Verifying a token: always, and before anything in it is believed."""

import base64
import functools
import hashlib
import json
import marshal
import re
from dataclasses import dataclass
from typing import Any

import jwt

from ...config.loading import Settings
from ...keycloak import wire
from ...keycloak.realm import Realm
from ...keycloak.values import Permission
from ...runtime.caches import LruCache
from ...runtime.flows import Flow, run_at_once
from ..decision import Reason, Refused
from .keys import KeyRing, KeySet

MAX_TOKEN_LENGTH = 64 * 1024

_CACHE_BYTES = 32 * 1024 * 1024
_BASE64 = re.compile(r"[\w-]++", re.ASCII)
# By its length, how base64 can end if its spare bits are 0. Otherwise a token would have several spellings.
_LAST_CHARACTERS = {1: "", 2: "AQgw", 3: "AEIMQUYcgkosw048"}
_PUBLIC_KEY_ALGORITHMS = {"EdDSA", *(f"{kind}S{bits}" for kind in "RPE" for bits in (256, 384, 512))}
# PyJWT checks the signature. The claims are checked here, more strictly and by the realm's clock.
_SIGNATURE_ONLY: Any = {
    f"verify_{claim}": False for claim in ("exp", "nbf", "iat", "aud", "iss", "sub", "jti")
}
_ACCESS_CLAIMS = ("authorization", "realm_access", "resource_access", "azp", "scope", "allowed-origins")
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
_SHORT_HEADER, _SHORT_TOKEN = 512, 8192
_UNREADABLE = (jwt.InvalidTokenError, ValueError, RecursionError)


@dataclass(slots=True, repr=False, eq=False)
class Token:
    """A verified access token or RPT."""

    raw: str
    subject: str | None
    session: str | None
    issued_at: float
    expires: float
    is_addressed_to_us: bool
    has_accepted_audience: bool
    allowed_origins: tuple[Any, ...]
    permissions: tuple[Permission, ...]
    verified_by: KeySet
    access_claims: bytes
    """What it allows, whoever holds it, as a cache key: its permissions, roles, client, scope and origins."""

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.raw.encode()).digest()

    def copy_claims(self) -> dict[str, Any]:
        """A new copy each time, so that no handler can change what the next request is judged on."""
        claims: dict[str, Any] = json.loads(base64.urlsafe_b64decode(self.raw.split(".")[1] + "=="))
        return claims


def invalid(detail: str) -> Refused:
    return Refused(Reason.INVALID_TOKEN, detail)


class Verifier:
    """Verifies tokens against the realm's keys, and caches those that pass."""

    def __init__(self, settings: Settings, realm: Realm) -> None:
        self._realm = realm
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
        self._verified: LruCache[Token] = LruCache(
            _CACHE_BYTES, weigh=lambda token: 1024 + 2 * len(token.raw) + len(token.access_claims)
        )

    def verify_at_once(self, raw: str) -> Token | None:
        """The token, if it is valid and that takes no call. After None, `verify` tells more."""
        try:
            # A bad one is verified twice, so it must be cheap.
            return run_at_once(self.verify(raw)) if len(raw) <= _SHORT_TOKEN else None
        except Exception:
            return None

    def verify(self, raw: str, *, checks_audience: bool = True) -> Flow[Token]:
        """The audience does not matter for a token that Keycloak gave to the app itself."""
        token, now = self._verified.get(raw), self._realm.now()
        if (
            token is None
            or token.verified_by is not self.keys.current
            or now >= token.expires + self._leeway
            or now >= token.verified_by.expires
        ):
            claims, keys = yield from self.read_signed(raw)
            token = self._accept(raw, claims, keys)
            self._verified.put(raw, token)
        if checks_audience and not token.has_accepted_audience:
            raise invalid("The token's audience lacks this application. See the key 'audience'.")
        return token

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
        algorithm, key_id = (_recent_header if len(header) <= _SHORT_HEADER else _header)(header)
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
        is_accepted = not self._audience or any(map(audience.__contains__, self._audience))
        addressed = self._realm.client_id in audience, is_accepted
        try:
            subject, session = wire.text(claims, "sub"), wire.text(claims, "sid", "session_state")
            granted = claims.get("authorization")
            read = _recent_permissions if len(raw) <= _SHORT_TOKEN else _permissions
            permissions = read(marshal.dumps(granted, 2)) if granted else ()
            access_claims = marshal.dumps([*map(claims.get, _ACCESS_CLAIMS), *claims], 2)
        except ValueError:
            raise invalid("The token's subject or permissions are malformed.") from None
        origins, times = _as_tuple(claims.get("allowed-origins")), (claims.get("iat", 0), claims["exp"])
        return Token(raw, subject, session, *times, *addressed, origins, permissions, keys, access_claims)


def check_times(claims: dict[str, Any], now: float, leeway: float) -> None:
    times = expires, not_before, issued_at = claims.get("exp", ""), claims.get("nbf", 0), claims.get("iat", 0)
    for time in times:
        if type(time) not in (int, float) or not -(2**63) < time < 2**63:
            raise invalid("The token has no expiry time, or a time that is not a number.")
    if now >= expires + leeway:
        raise invalid("The token has expired.")
    if not_before > now + leeway:
        raise invalid("The token is not valid yet.")
    if issued_at > now + leeway:
        raise invalid("The token was issued in the future. Are the clocks right?")


def _header(encoded: str) -> tuple[str, str | None]:
    """The algorithm and the key id in a token's first part."""
    try:
        header = jwt.get_unverified_header(f"{encoded}..")
    except _UNREADABLE:
        raise invalid("The token has a header that is not understood.") from None
    if "crit" in header:
        raise invalid("The token has a header that is not understood.")
    return str(header.get("alg")), header.get("kid")


def _permissions(marshalled: bytes) -> tuple[Permission, ...]:
    """The permissions in an RPT's `authorization` claim, which is marshalled to make it a cache key."""
    return tuple(wire.read_permissions(wire.expect(marshal.loads(marshalled), dict).get("permissions") or []))


_recent_permissions = functools.lru_cache(maxsize=256)(_permissions)  # Many users hold the same.
_recent_header = functools.lru_cache(maxsize=64)(_header)  # A realm's tokens share a few headers.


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
