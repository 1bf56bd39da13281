"""A reader for Java's JKS key stores, which `cryptography` lacks."""

import hashlib
import hmac
from dataclasses import dataclass, field

MAGIC = b"\xfe\xed\xfe\xed"

_PRIVATE_KEY, _TRUSTED_CERTIFICATE = 1, 2
_DIGEST_SIZE = 20
_INTEGRITY_SALT = b"Mighty Aphrodite"  # Fixed by the format.
_DAMAGED = "the JKS file is damaged or cut short"


@dataclass(frozen=True, slots=True)
class Entry:
    alias: str
    certificates: list[bytes]
    protected_key: bytes | None = field(repr=False)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError(_DAMAGED)
        return self._data[start : self._position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def block(self, length_size: int) -> bytes:
        return self.take(self.number(length_size))

    def der_value(self) -> bytes:
        self.take(1)
        length = self.number(1)
        return self.take(self.number(length & 0x7F) if length & 0x80 else length)


def read(data: bytes, password: str | None) -> list[Entry]:
    """Read a store's entries. As in Java, its integrity is checked only when there is a password."""
    content, digest = data[:-_DIGEST_SIZE], data[-_DIGEST_SIZE:]
    if password is not None and not hmac.compare_digest(_digest(password, _INTEGRITY_SALT + content), digest):
        raise ValueError("the password is wrong, or the file is damaged")
    cursor = _Cursor(content)
    cursor.take(len(MAGIC))
    version = cursor.number(4)
    if version not in (1, 2):
        raise ValueError(_DAMAGED)
    entries = []
    for _ in range(cursor.number(4)):
        kind = cursor.number(4)
        if kind not in (_PRIVATE_KEY, _TRUSTED_CERTIFICATE):
            raise ValueError(_DAMAGED)
        alias = cursor.block(2).decode(errors="replace")
        cursor.take(8)  # The creation time.
        key = cursor.block(4) if kind == _PRIVATE_KEY else None
        certificates = []
        for _ in range(cursor.number(4) if kind == _PRIVATE_KEY else 1):
            if version == 2:
                cursor.block(2)  # The certificate's type, always X.509.
            certificates.append(cursor.block(4))
        entries.append(Entry(alias, certificates, key))
    return entries


def unlock(protected_key: bytes, password: str) -> bytes:
    """Decrypt a PKCS #8 key, which JKS hides under a chain of SHA-1 digests."""
    envelope = _Cursor(_Cursor(protected_key).der_value())
    envelope.der_value()  # The algorithm; JKS has only one.
    payload = envelope.der_value()
    block, check = payload[:_DIGEST_SIZE], payload[-_DIGEST_SIZE:]
    hidden = payload[_DIGEST_SIZE:-_DIGEST_SIZE]
    stream = bytearray()
    while len(stream) < len(hidden):
        block = _digest(password, block)
        stream += block
    key = bytes(a ^ b for a, b in zip(hidden, stream, strict=False))
    if not hmac.compare_digest(_digest(password, key), check):
        raise ValueError("the key's password is wrong")
    return key


def _digest(password: str, data: bytes) -> bytes:
    return hashlib.sha1(password.encode("utf-16-be") + data).digest()
