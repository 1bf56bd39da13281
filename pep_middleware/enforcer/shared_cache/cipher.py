"""Names and values for a store that others can read and write."""

import hmac
import json
from typing import Any

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ...config.credentials.client import ClientSecret
from ...config.loading import Settings
from ...config.syntax.redis_urls import topology
from ...runtime.sealing import seal, unseal

# In every name and in the keys, so that workers never read entries of a format that they do not know.
VERSION = "v1"


class Cipher:
    """Values are encrypted too, because a permission repeats the claims that were pushed for it."""

    def __init__(self, settings: Settings) -> None:
        purpose = json.dumps(["pep-middleware", VERSION, settings.server.realm, settings.server.resource])
        keys = HKDF(hashes.SHA256(), 64, None, purpose.encode()).derive(_secret(settings))
        self._naming_key, self._sealing_key = keys[:32], keys[32:]
        app = self._digest(None)[:16]
        shared = settings.operations.shared_cache
        if shared is not None and topology(shared.url.get_secret_value()) == "cluster":
            app = f"{{{app}}}"  # A hash tag: one primary holds all the keys, so a poll sees them in order.
        self._prefix = f"pep-middleware:{VERSION}:{app}"

    def name(self, kind: str, identity: Any = None) -> str:
        return f"{self._prefix}:{kind}" + ("" if identity is None else f":{self._digest(identity)}")

    def encrypt(self, name: str, value: Any) -> bytes:
        return seal(self._sealing_key, name, json.dumps(value).encode())

    def decrypt(self, name: str, sealed: object) -> Any:
        """None unless one of our workers sealed this value for this name."""
        plain = unseal(self._sealing_key, name, sealed) if isinstance(sealed, bytes) else None
        return None if plain is None else json.loads(plain)

    def _digest(self, identity: Any) -> str:
        return hmac.digest(self._naming_key, json.dumps(identity).encode(), "sha256").hex()


def _secret(settings: Settings) -> bytes:
    shared, credentials = settings.operations.shared_cache, settings.credentials
    if shared is not None and shared.secret is not None:
        return shared.secret.get_secret_value().encode()
    key = credentials.secret if isinstance(credentials, ClientSecret) else credentials.key
    if isinstance(key, str):
        return key.encode()
    der: bytes = key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return der
