"""Authorization codes, and the proof that whoever redeems one also asked for it (PKCE, RFC 7636)."""

import hashlib
import re
import secrets
from collections import OrderedDict
from dataclasses import dataclass

from .._errors import invalid_grant
from .._realm.model import Client
from .issuer import Issuer, Session
from .keys import base64url
from .passwords import same_secret

PKCE_METHODS = ("plain", "S256")
PKCE_TEXT = re.compile(r"[A-Za-z0-9\-._~]{43,128}")


@dataclass(frozen=True, slots=True, repr=False)
class CodeRequest:
    """The parts of an authorization request that its code is bound to."""

    client: Client
    redirect_uri: str | None
    scope: str
    nonce: str | None
    challenge: str | None
    challenge_method: str

    def accepts_verifier(self, verifier: str | None) -> bool:
        if self.challenge is None or verifier is None:
            return self.challenge is None and verifier is None
        if not PKCE_TEXT.fullmatch(verifier):
            return False
        hashed = base64url(hashlib.sha256(verifier.encode()).digest())
        return same_secret(hashed if self.challenge_method == "S256" else verifier, self.challenge)


@dataclass(slots=True, repr=False)
class _Code:
    request: CodeRequest
    session: Session
    expires: int
    is_spent: bool = False


class Codes:
    """The authorization codes that have been issued and have not expired."""

    def __init__(self, issuer: Issuer, lifespan: int) -> None:
        self._issuer = issuer
        self._lifespan = lifespan
        self._codes: OrderedDict[str, _Code] = OrderedDict()

    def issue(self, request: CodeRequest, session: Session) -> str:
        now = self._issuer.now()
        while self._codes and next(iter(self._codes.values())).expires < now:
            self._codes.popitem(last=False)
        code = secrets.token_urlsafe(32)
        self._codes[code] = _Code(request, session, now + self._lifespan)
        return code

    def spend(self, code: str) -> tuple[CodeRequest, Session]:
        """Redeem a code. Any attempt uses it up, and a second attempt revokes what the first one got."""
        found = self._codes.get(code)
        if found and found.is_spent:
            found.session.revoke(found.request.client)
        if found is None or found.is_spent or found.expires < self._issuer.now():
            raise invalid_grant("Code not valid")
        found.is_spent = True
        if self._issuer.active_session(found.session.id) is None:
            raise invalid_grant("Session not active")
        return found.request, found.session
