"""This app's cookies: their names and attributes, and the encryption of their values."""

import base64
import binascii
import hashlib
import json
import zlib
from collections.abc import Iterable
from typing import Any

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ...config.loading import Settings
from ...runtime.sealing import seal, unseal
from .addresses import Addresses

VERSION = "v1"
RESPONSE_HEADER_BYTES = 3000
"""How much of a response's headers may be ours. nginx takes 4 KB, and the app has headers too."""


class Cookies:
    """The names and the keys belong to one realm, client and `base-url`, since browsers ignore the port."""

    def __init__(self, settings: Settings, addresses: Addresses) -> None:
        assert settings.browsers.sign_in is not None
        app = json.dumps([settings.server.realm, settings.server.resource, addresses.base]).encode()
        self._keys = [
            HKDF(hashes.SHA256(), 32, None, b"pep-middleware cookie " + app).derive(
                secret.get_secret_value().encode()
            )
            for secret in settings.browsers.sign_in.secret
        ]
        # With `__Host-`, no other subdomain can set a cookie of this name. It allows only the path `/`.
        prefix = "" if not addresses.is_secure else "__Secure-" if addresses.mount_point else "__Host-"
        self._stem = f"{prefix}pep-{hashlib.sha256(app).hexdigest()[:8]}-"
        secure = "; Secure" if addresses.is_secure else ""
        self._attributes = f"Path={addresses.mount_point or '/'}; HttpOnly; SameSite=Lax{secure}"

    def name(self, kind: str) -> str:
        return self._stem + kind

    def set(self, name: str, value: str, max_age: int | None = None) -> str:
        """The value of a `Set-Cookie` header. With no `max_age`, the cookie ends when the browser closes."""
        return f"{name}={value}; {self._attributes}" + ("" if max_age is None else f"; Max-Age={max_age}")

    def delete(self, name: str) -> str:
        return self.set(name, "deleted", 0)

    def seal(self, name: str, value: Any) -> str:
        """A JSON value as a cookie's text, encrypted with the first secret."""
        plain = zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 9)
        return f"{VERSION}.{encode(seal(self._keys[0], f'{VERSION} {name}', plain))}"

    def unseal(self, name: str, text: str) -> Any:
        """The value, or None unless `seal` made this very text for this name, with any of the secrets."""
        version, _, encoded = text.partition(".")
        if version != VERSION or (sealed := decode(encoded)) is None:
            return None
        for key in self._keys:
            if (plain := unseal(key, f"{VERSION} {name}", sealed)) is not None:
                return json.loads(zlib.decompress(plain))
        return None


def parse(header: str | None, prefix: str) -> dict[str, str]:
    """The cookies whose names start so. One that comes twice, as another site may have set it, is empty."""
    found: dict[str, str] = {}
    for pair in (header or "").split(";"):
        name, _, value = pair.strip().partition("=")
        if name.startswith(prefix):
            found[name] = value if found.get(name, value) == value else ""
    return found


def header_bytes(cookies: Iterable[str]) -> int:
    """The room that these `Set-Cookie` values take in a response."""
    return sum(len(f"Set-Cookie: {cookie}\r\n") for cookie in cookies)


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def decode(text: str) -> bytes | None:
    """The bytes, or None if `encode` would not have written this text."""
    try:
        data = base64.urlsafe_b64decode(text + "==")
    except (binascii.Error, ValueError):
        return None
    return data if encode(data) == text else None
