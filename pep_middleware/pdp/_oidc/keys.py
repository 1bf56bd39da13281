"""A realm's keys: RS256 for what others verify, HS512 for what only the server reads."""

import base64
import functools
import secrets
from typing import Any

import jwt
from cachetools import LRUCache
from cryptography.hazmat.primitives.asymmetric import rsa

Claims = dict[str, Any]

_REMEMBERED_TOKENS = 1024


@functools.cache
def _private_key(generation: int) -> rsa.RSAPrivateKey:
    """Return an RSA key. Making one takes longer than all else in a test, so a process makes each once."""
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


class KeyRing:
    """The keys that sign and verify one realm's tokens."""

    def __init__(self) -> None:
        # Key ids are this ring's own, so that no realm accepts the tokens of another in the same process.
        self._name = secrets.token_urlsafe(24)
        self._secret = secrets.token_bytes(64)
        # Clients must pass over the encryption key in Keycloak's set. Nothing is decrypted with it.
        self._encryption_modulus = secrets.randbits(2048) | 1 << 2047 | 1
        self.reset()

    def reset(self) -> None:
        self._generation = 0
        self._published = {self._key_id(): 0}
        self._verified: LRUCache[str, Claims] = LRUCache(_REMEMBERED_TOKENS)

    def rotate(self, keep_old: bool) -> None:
        if not keep_old:
            self._published.clear()
            self._verified.clear()
        self._generation += 1
        self._published[self._key_id()] = self._generation

    def sign(self, claims: Claims) -> str:
        key = _private_key(self._generation)
        return jwt.encode(claims, key, "RS256", {"kid": self._key_id()})

    def sign_internal(self, claims: Claims) -> str:
        """Sign a token that only this server reads, such as a refresh token or a ticket."""
        return jwt.encode(claims, self._secret, "HS512", {"kid": f"{self._name}-hmac"})

    def verify(self, token: str) -> Claims | None:
        """Return the claims of a token that this ring signed, or None.

        Only the signature is checked. The claims are cached, so do not change them.
        """
        claims = self._verified.get(token)
        if claims is None:
            try:
                generation = self._published.get(jwt.get_unverified_header(token).get("kid", ""))
                if generation is None:
                    claims = signed_claims(token, self._secret, ["HS512"])
                else:
                    claims = signed_claims(token, _private_key(generation).public_key(), ["RS256"])
            except (jwt.PyJWTError, ValueError):
                return None
            self._verified[token] = claims
        return claims

    def key_set(self) -> dict[str, Any]:
        keys = [_jwk(f"{self._name}-enc", "RSA-OAEP", "enc", self._encryption_modulus)]
        for key_id, generation in reversed(self._published.items()):
            keys.append(
                _jwk(key_id, "RS256", "sig", _private_key(generation).public_key().public_numbers().n)
            )
        return {"keys": keys}

    def _key_id(self) -> str:
        return f"{self._name}-{self._generation}"


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def signed_claims(token: str, key: Any, algorithms: list[str]) -> Claims:
    """Return a JWT's claims after checking only its signature, since the PDP has its own clock and rules."""
    options: Any = {f"verify_{claim}": False for claim in ("exp", "nbf", "iat", "aud", "iss", "sub", "jti")}
    claims: Claims = jwt.decode(token, key, algorithms, options)
    return claims


def _jwk(key_id: str, algorithm: str, use: str, modulus: int) -> dict[str, str]:
    n = base64url(modulus.to_bytes(256))
    return {"kid": key_id, "kty": "RSA", "alg": algorithm, "use": use, "n": n, "e": "AQAB"}
