"""A throwaway certificate authority, with one server and one client certificate."""

import datetime
import ssl
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import NameOID


@dataclass(frozen=True)
class Certificates:
    """PEM files in one folder: NAME.crt and NAME.key for `authority`, `server` and `client`.

    The server's certificate names `localhost` alone, so that 127.0.0.1 is a host name it does not cover.
    """

    folder: Path

    @classmethod
    def generate(cls, folder):
        folder.mkdir(parents=True, mode=0o700)
        certificates = cls(folder)
        authority = certificates._issue("authority", None, x509.BasicConstraints(ca=True, path_length=0))
        certificates._issue("server", authority, x509.SubjectAlternativeName([x509.DNSName("localhost")]))
        certificates._issue("client", authority, x509.BasicConstraints(ca=False, path_length=None))
        return certificates

    def certificate(self, name):
        return self.folder / f"{name}.crt"

    def key(self, name):
        return self.folder / f"{name}.key"

    def ssl_context(self):
        return ssl.create_default_context(cafile=self.certificate("authority"))

    def _issue(self, name, authority, extension):
        key = rsa.generate_private_key(65537, 2048)
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"conformance {name}")])
        issuer, issuer_key = authority or (subject, key)
        now = datetime.datetime.now(datetime.UTC)
        certificate = (
            x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(hours=1))
            .not_valid_after(now + datetime.timedelta(days=30))
            .add_extension(extension, critical=authority is None)
            # Python 3.13 verifies strictly, and then wants the next three.
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()), critical=False
            )
            .add_extension(_key_usage(signs_certificates=authority is None), critical=True)
            .sign(issuer_key, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        self.certificate(name).write_bytes(certificate.public_bytes(pem))
        self.key(name).write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        return subject, key


def _key_usage(*, signs_certificates):
    return x509.KeyUsage(
        digital_signature=True,
        key_encipherment=not signs_certificates,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
