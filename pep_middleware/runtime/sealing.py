"""Authenticated encryption, for values that are kept where others can read and change them."""

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_SALT_BYTES = 16
_NONCE = bytes(12)  # Each value has a key of its own.


def seal(key: bytes, name: str, plain: bytes) -> bytes:
    """Encrypt a value so that it opens only under this name."""
    salt = os.urandom(_SALT_BYTES)
    return salt + _cipher(key, salt).encrypt(_NONCE, plain, name.encode())


def unseal(key: bytes, name: str, sealed: bytes) -> bytes | None:
    """The value, or None unless it was sealed with this key and name."""
    try:
        return _cipher(key, sealed[:_SALT_BYTES]).decrypt(_NONCE, sealed[_SALT_BYTES:], name.encode())
    except InvalidTag:
        return None


def _cipher(key: bytes, salt: bytes) -> AESGCM:
    return AESGCM(hmac.digest(key, salt, "sha256"))
