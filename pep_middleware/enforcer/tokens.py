"""Verifying a token: always, and before anything in it is believed."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

from jwt.algorithms import get_default_algorithms

from ..client import Permission, _wire
from ..client._flows import Flow
from ..client._realm import Realm
from ..config.loading import Settings
from .cache import Lru
from .decision import Reason, Refused
from .keys import KeyRing, KeySet

MAX_TOKEN_LENGTH = 64 * 1024

_CACHE_BYTES = 32 * 1024 * 1024
_COMPACT_JWS = re.compile(r"([\w-]++)\.([\w-]++)\.([\w-]++)", re.ASCII)
_ALGORITHMS = {
    name: algorithm
    for name, algorithm in get_default_algorithms().items()
    if name[:2] in ("RS", "PS", "ES", "Ed")
}


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Token:
    """A verified access token or RPT."""

    raw: str
    digest: bytes
    subject: str | None
    session: str | None
    issued_at: float
    expires: float
    is_addressed_to_us: bool
    allowed_origins: tuple[Any, ...]
    permissions: tuple[Permission, ...]
    verified_by: KeySet

    def copy_claims(self) -> dict[str, Any]:
        """A new copy each time, so that no handler can change what the next request is judged on."""
        return _read_object(self.raw.split(".")[1])


def invalid(detail: str) -> Refused:
    return Refused(Reason.INVALID_TOKEN, detail)


class Verifier:
    def __init__(self, settings: Settings, realm: Realm) -> None:
        self._realm = realm
        self._needs_audience = settings.tokens.verify_token_audience
        self.leeway = settings.tokens.clock_skew_seconds
        self.keys = KeyRing(settings, realm)
        # Only verified tokens get in, so a flood of bad ones pushes nothing out.
        self._verified: Lru[Token] = Lru(_CACHE_BYTES, weigh=lambda token: 1024 + 2 * len(token.raw))

    def verify(self, raw: str) -> Flow[Token]:
        token = self._verified.get(raw)
        if token is not None and token.verified_by is self.keys.current:
            now = self._realm.now()
            if now < token.expires + self.leeway and now < token.verified_by.expires:
                return token
        claims, keys = yield from self.read_signed(raw)
        token = self._accept(raw, claims, keys)
        self._verified.put(raw, token)
        return token

    def read_signed(self, raw: str) -> Flow[tuple[dict[str, Any], KeySet]]:
        """The claims of a JWT of any kind that this realm has signed."""
        if len(raw) > MAX_TOKEN_LENGTH:
            raise Refused(Reason.TOKEN_TOO_LARGE, f"The token is longer than {MAX_TOKEN_LENGTH} characters.")
        parts = _COMPACT_JWS.fullmatch(raw)
        if parts is None:
            raise invalid("The token is not a signed JWT.")
        header = _read_object(parts[1])
        algorithm, key_id = header.get("alg"), header.get("kid")
        if not isinstance(algorithm, str) or algorithm not in _ALGORITHMS:
            raise invalid("The token is not signed with a public key. Is it a refresh token or a ticket?")
        if "crit" in header or not isinstance(key_id, str | None):
            raise invalid("The token has a header that is not understood.")
        keys = yield from self.keys.keys_for(key_id)
        key = keys.find(key_id)
        if key is None:
            raise invalid("The token was not signed with a key of this realm.")
        if algorithm not in key.algorithms:
            raise invalid("The token's algorithm is not that of its key.")
        signed, signature = raw[: parts.end(2)].encode(), _decode(parts[3])
        is_respelt = (
            base64.urlsafe_b64encode(signature).rstrip(b"=") != parts[3].encode()
        )  # In its spare bits.
        if is_respelt or not _ALGORITHMS[algorithm].verify(signed, key.public_key, signature):
            raise invalid("The token's signature is wrong.")
        claims = _read_object(parts[2])
        if claims.get("iss") not in keys.issuers:
            raise invalid(
                "The token has another issuer. If Keycloak is reached by two names, fix its host name."
            )
        return claims, keys

    def _accept(self, raw: str, claims: dict[str, Any], keys: KeySet) -> Token:
        if claims.get("typ") != "Bearer":
            raise invalid("The token is not a bearer access token.")
        if "cnf" in claims:
            raise invalid("The token is bound to a key, so it is not a bearer token.")
        check_times(claims, self._realm.now(), self.leeway)
        is_addressed_to_us = self._realm.client_id in _as_tuple(claims.get("aud"))
        if self._needs_audience and not is_addressed_to_us:
            raise invalid("The token's audience lacks this application.")
        try:
            subject, session = _wire.text(claims, "sub"), _wire.text(claims, "sid", "session_state")
            authorization = _wire.expect(claims.get("authorization") or {}, dict)
            permissions = tuple(_wire.read_permissions(authorization.get("permissions") or []))
        except ValueError:
            raise invalid("The token's subject or permissions are malformed.") from None
        return Token(
            raw=raw,
            digest=hashlib.sha256(raw.encode()).digest(),
            subject=subject,
            session=session,
            issued_at=claims.get("iat", 0),
            expires=claims["exp"],
            is_addressed_to_us=is_addressed_to_us,
            allowed_origins=_as_tuple(claims.get("allowed-origins")),
            permissions=permissions,
            verified_by=keys,
        )


def check_times(claims: dict[str, Any], now: float, leeway: float) -> None:
    if now >= _time(claims.get("exp")) + leeway:
        raise invalid("The token has expired.")
    if _time(claims.get("nbf", 0)) > now + leeway:
        raise invalid("The token is not valid yet.")
    if _time(claims.get("iat", 0)) > now + leeway:
        raise invalid("The token was issued in the future. Are the clocks right?")


def _decode(part: str) -> bytes:
    try:
        return base64.urlsafe_b64decode(part + "==")
    except ValueError:
        raise invalid("The token is not a signed JWT.") from None


def _read_object(part: str) -> dict[str, Any]:
    try:
        return _wire.expect(json.loads(_decode(part).decode()), dict)
    except (ValueError, RecursionError):
        raise invalid("The token is not a signed JWT.") from None


def _time(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not -(2**63) < value < 2**63:
        raise invalid("The token has no expiry time, or a time that is not a number.")
    return value


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list) else (value,)
