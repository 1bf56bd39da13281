"""A verified token, and what its claims tell."""

import base64
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...keycloak.values import Permission
from ..decision import Reason, Refused
from .keys import KeySet

# Recent servers start `jti` with two letters each for the session's kind, the token's kind and the grant.
_TOKEN_ID = re.compile("[a-z]{4}([a-z]{2}):")


@dataclass(frozen=True, slots=True, repr=False, eq=False, kw_only=True)
class Token:
    """A verified access token or RPT."""

    raw: str
    digest: str
    subject: str | None
    session: str | None
    issued_at: float
    expires: float
    is_addressed_to_us: bool
    has_accepted_audience: bool
    allowed_origins: tuple[Any, ...]
    permissions: tuple[Permission, ...]
    """Those of a fresh RPT. Nobody has evaluated those of a refreshed one, so it has none here."""
    is_refreshed_rpt: bool
    verified_by: KeySet

    def copy_claims(self) -> dict[str, Any]:
        """A new copy each time, so that no handler can change what the next request is judged on."""
        claims: dict[str, Any] = json.loads(base64.urlsafe_b64decode(self.raw.split(".")[1] + "=="))
        return claims


def invalid(detail: str) -> Refused:
    return Refused(Reason.INVALID_TOKEN, detail)


def grant_code(claims: Mapping[str, Any]) -> str | None:
    """Keycloak's two letters for the grant that issued a token, or None if the server is older than those."""
    found = _TOKEN_ID.match(str(claims.get("jti")))
    return found[1] if found else None


def has_openid_scope(claims: Mapping[str, Any]) -> bool:
    return "openid" in str(claims.get("scope")).split()


def check_times(claims: Mapping[str, Any], now: float, leeway: float) -> None:
    expires = claims.get("exp", "")
    not_before = claims.get("nbf", 0)
    issued_at = claims.get("iat", 0)
    for time in (expires, not_before, issued_at):
        if type(time) not in (int, float) or not -(2**63) < time < 2**63:
            raise invalid("The token has no expiry time, or a time that is not a number.")
    if now >= expires + leeway:
        raise invalid("The token has expired.")
    if not_before > now + leeway:
        raise invalid("The token is not valid yet.")
    if issued_at > now + leeway:
        raise invalid("The token was issued in the future. Are the clocks right?")
