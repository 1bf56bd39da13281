"""Key stores. The input is the file, and is also tried as `realm-public-key` and as a protected JKS key.

- Each reader returns what it promises or raises `ValueError`, whose message shows no password.
- With a password, no JKS file is read but those that `keytool` wrote.
"""

import base64
import warnings
from contextlib import contextmanager

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from pep_middleware.config.credentials import jks
from pep_middleware.config.credentials.keystores import (
    read_certificates,
    read_identity,
    read_public_key,
)
from tests.fuzz.catalog import repeating
from tests.support.configs import KEY_PASSWORD, STORE_PASSWORD, key_store

_STORES = (
    *("authority.der", "authority.pem", "client.pem", "client-encrypted.pem", "client.jceks"),
    *("client.jks", "trust.jks", "two-keys.jks", "client.p12", "client-legacy.p12", "trust.p12"),
)
_WRITTEN = [key_store(name).read_bytes() for name in _STORES]
_AUTHORITY = key_store("authority.pem").read_text()
_PUBLIC_KEY = read_certificates(_AUTHORITY.encode(), None)[0].public_key()

SEEDS = [
    *_WRITTEN,
    _AUTHORITY.encode("utf-16"),
    _PUBLIC_KEY.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo),
    _PUBLIC_KEY.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo),
    jks.read(key_store("client.jks").read_bytes(), None)[0].protected_key,
]
WORDS = [
    "-----BEGIN ",
    "-----END ",
    "CERTIFICATE-----",
    "EC PRIVATE KEY",
    "Proc-Type: 4,ENCRYPTED\n",
    "X.509",
]
_JKS = jks.MAGIC + b"\0\0\0\1"
LONG = {
    "entries": repeating(_JKS + b"\xff" * 4, b"\0\0\0\2" + bytes(14), ""),
    "empty certificates": repeating(_JKS + b"\0\0\0\1" * 2 + bytes(14) + b"\xff" * 4, bytes(4), ""),
    "certificates": repeating("", _AUTHORITY, ""),
    "PEM openings": repeating("", "-----BEGIN CERTIFICATE-----\n", ""),
    "dashes": repeating("", "-----A ", ""),
}


def check(data):
    read = []
    with _only_value_errors():
        read += [each.public_bytes(Encoding.DER) for each in read_certificates(data, None)]
    is_jks = data.startswith(jks.MAGIC)
    with _only_value_errors():  # Without its password, a changed JKS file gets past the integrity check.
        identity = read_identity(data, None if is_jks else STORE_PASSWORD, KEY_PASSWORD, "client")
        read.append(identity.key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
    with _only_value_errors():
        jks.read(data, STORE_PASSWORD)
        assert data in _WRITTEN, "a changed JKS file passed the integrity check"
    with _only_value_errors():
        read.append(jks.unlock(data, KEY_PASSWORD))
    for text in (data.decode("latin-1"), base64.b64encode(data).decode()):
        with _only_value_errors():
            read.append(read_public_key(text))
    return bool(read)


@contextmanager
def _only_value_errors():
    message = ""
    with warnings.catch_warnings(action="ignore"):  # cryptography warns of odd certificates.
        try:
            yield
        except ValueError as error:
            message = str(error)
    assert STORE_PASSWORD not in message, "a password is shown"
    assert KEY_PASSWORD not in message, "a password is shown"
