"""Certificates and private keys from PEM, DER, PKCS12 or JKS, told apart by content.

Every fault is a `ValueError` with a sentence for the user.
"""

import base64
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes, PublicKeyTypes
from cryptography.hazmat.primitives.serialization import pkcs12

from . import jks

_PEM = b"-----BEGIN "


@dataclass(frozen=True, slots=True)
class Identity:
    """A private key and its certificate chain."""

    key: PrivateKeyTypes = field(repr=False)
    certificates: list[x509.Certificate]


def read_certificates(data: bytes, password: str | None) -> list[x509.Certificate]:
    if data.startswith(jks.MAGIC):
        found = [der for entry in jks.read(data, password) for der in entry.certificates[:1]]
        certificates = _from_der(found)
    elif _PEM in data:
        certificates = _from_pem(data)
    else:
        try:
            certificates = _from_der([data])
        except ValueError:
            certificates = _chain(_open_pkcs12(data, password))
    if not certificates:
        raise ValueError("holds no certificate")
    return certificates


def read_identity(
    data: bytes,
    password: str | None,
    key_password: str | None,
    alias: str | None,
    client_id: str | None = None,
) -> Identity:
    """Read the key named `alias`. With no alias, read the only key, or the one named after the client."""
    key_password = password if key_password is None else key_password
    if data.startswith(jks.MAGIC):
        entries = {entry.alias: entry for entry in jks.read(data, password) if entry.protected_key}
        entry = entries[_pick(list(entries), client_id if alias is None and len(entries) > 1 else alias)]
        der = jks.unlock(entry.protected_key or b"", key_password or "")
        with _or_fail("holds a key of an unknown kind"):
            key = serialization.load_der_private_key(der, None)
        return Identity(key, _from_der(entry.certificates))
    if _PEM in data:
        secret = key_password.encode() if key_password and b"ENCRYPTED" in data else None
        with _or_fail("holds no private key, or its password is wrong"):
            key = serialization.load_pem_private_key(data, secret)
        return Identity(key, _from_pem(data))
    store = _open_pkcs12(data, key_password if password is None else password)
    if store.key is None:
        raise ValueError("holds no private key")
    if store.cert and store.cert.friendly_name:
        first = store.cert.friendly_name.decode(errors="replace")
        if alias is None and client_id and client_id.lower() in _other_aliases(store):
            alias = client_id
        if alias is not None and alias.lower() != first.lower():
            raise ValueError(
                f"only the first key of a PKCS12 file can be read, and it is {first!r}, not {alias!r}; "
                "export the key to a file of its own"
            )
    return Identity(store.key, _chain(store))


def read_public_key(text: str) -> PublicKeyTypes:
    """Parse a public key as the admin console shows it, with or without the PEM lines."""
    with _or_fail("is not a public key; copy it from Realm settings, Keys"):
        return serialization.load_der_public_key(base64.b64decode(re.sub("-----[A-Z ]+-----", "", text)))


@contextmanager
def _or_fail(message: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise ValueError(message) from None


def _pick(aliases: list[str], wanted: str | None) -> str:
    if not aliases:
        raise ValueError("holds no private key")
    matching = [alias for alias in aliases if wanted is None or alias.lower() == wanted.lower()]
    if len(matching) != 1:
        fault = "holds several keys" if matching else f"has no readable key with the alias {wanted!r}"
        raise ValueError(f"{fault}; found {', '.join(map(repr, aliases))}")
    return matching[0]


def _from_der(certificates: list[bytes]) -> list[x509.Certificate]:
    with _or_fail("holds a damaged certificate"):
        return [x509.load_der_x509_certificate(der) for der in certificates]


def _from_pem(data: bytes) -> list[x509.Certificate]:
    with _or_fail("holds a damaged certificate"):
        return x509.load_pem_x509_certificates(data) if _PEM + b"CERTIFICATE-" in data else []


def _open_pkcs12(data: bytes, password: str | None) -> pkcs12.PKCS12KeyAndCertificates:
    fault = "the password is wrong or missing, or this is not a PEM, PKCS12 or JKS file"
    with _or_fail(f"{fault}; save a PEM file as UTF-8"):
        return pkcs12.load_pkcs12(data, password.encode() if password else None)


def _other_aliases(store: pkcs12.PKCS12KeyAndCertificates) -> list[str]:
    return [(each.friendly_name or b"").decode(errors="replace").lower() for each in store.additional_certs]


def _chain(store: pkcs12.PKCS12KeyAndCertificates) -> list[x509.Certificate]:
    return [entry.certificate for entry in (store.cert, *store.additional_certs) if entry]
