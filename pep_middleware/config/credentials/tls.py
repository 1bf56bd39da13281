"""The TLS settings of a config, as an `ssl.SSLContext`."""

import ipaddress
import secrets
import ssl
import tempfile
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from ..fields import reveal
from ..model import Server, SslRequired, Tls
from ..reading import read_bytes
from ..report import Report
from ..sources import Document
from .keystores import Identity, read_certificates, read_identity

_PRIVATE_SUFFIXES = (".localhost", ".local", ".internal", ".svc", ".lan", ".test", ".home.arpa")


@dataclass(frozen=True, slots=True, eq=False)
class TlsSource:
    """The settings, certificates and key of an `SSLContext`, kept because a worker may lose file access."""

    tls: Tls
    authorities: Sequence[x509.Certificate] = ()
    identity: Identity | None = None
    _made: dict[type, ssl.SSLContext] = field(default_factory=dict, init=False, repr=False)

    def sharing_key(self) -> Hashable:
        """Equal for sources that trust the same servers and present the same certificate."""
        own_certificates = tuple(self.identity.certificates) if self.identity else ()
        checks = (self.tls.disable_trust_manager, self.tls.allow_any_hostname)
        return (tuple(self.authorities), own_certificates, checks)

    def context(self) -> ssl.SSLContext:
        """The `SSLContext`, rebuilt after gevent or eventlet patches `ssl`, or their sockets would fail."""
        if (context := self._made.get(ssl.SSLContext)) is None:
            context = self._made[ssl.SSLContext] = self._make()
        return context

    def _make(self) -> ssl.SSLContext:
        if self.tls.truststore:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Java trusts any entry, not only roots.
        else:
            context = httpx.create_ssl_context()
        for certificate in self.authorities:
            context.load_verify_locations(cadata=certificate.public_bytes(serialization.Encoding.DER))
        if self.identity:
            _load_client_certificate(context, self.identity)
        if self.tls.disable_trust_manager or self.tls.allow_any_hostname:
            context.check_hostname = False
        if self.tls.disable_trust_manager:
            context.verify_mode = ssl.CERT_NONE
        return context


def read_tls(tls: Tls, document: Document, report: Report) -> TlsSource:
    """Read the key stores and build the context, so that a store that `ssl` rejects fails at start-up."""
    source = _default_source() if tls == Tls() else TlsSource(tls)
    if tls.truststore:
        try:
            authorities = read_certificates(read_bytes(tls.truststore), reveal(tls.truststore_password))
            source = TlsSource(tls, authorities)
            source.context()
        except (ValueError, ssl.SSLError) as error:
            source = TlsSource(tls)
            report.error(document.place("truststore"), str(error))
    if tls.client_keystore:
        try:
            passwords = reveal(tls.client_keystore_password), reveal(tls.client_key_password)
            identity = read_identity(read_bytes(tls.client_keystore), *passwords, alias=None)
            source = TlsSource(tls, source.authorities, identity)
            source.context()
        except (ValueError, OSError) as error:
            source = TlsSource(tls)
            report.error(document.place("client-keystore"), str(error))
    if tls.disable_trust_manager:
        risk = "anyone on the network can pose as the server"
        report.advise(document.place("disable-trust-manager"), f"{risk}; name a 'truststore' instead")
    elif tls.allow_any_hostname:
        risk = "any trusted certificate can pose as the server"
        report.advise(document.place("allow-any-hostname"), f"{risk}; use a name that its certificate has")
    source.context()
    return source


def check_ssl_required(server: Server, document: Document, report: Report) -> None:
    url = urlsplit(server.auth_server_url)
    if url.scheme == "https" or server.ssl_required is SslRequired.NONE:
        return
    place, host = document.place("auth-server-url"), url.hostname or ""
    fix = "use https://, or set 'ssl-required' to 'none'"
    if server.ssl_required is SslRequired.ALL:
        report.error(place, f"is plain HTTP while 'ssl-required' is 'all'; {fix}")
        return
    try:
        if ipaddress.ip_address(host).is_global:
            report.error(place, f"is plain HTTP to a public address; {fix}")
    except ValueError:
        # Telling for sure would take a DNS query, and loading a config makes no network call.
        if "." in host and not host.endswith(_PRIVATE_SUFFIXES):
            report.advise(place, f"is plain HTTP to a name that looks public; {fix}")


@cache
def _default_source() -> TlsSource:
    # Reading the CA bundle is slow and takes memory, so tenants share one.
    return TlsSource(Tls())


def _load_client_certificate(context: ssl.SSLContext, identity: Identity) -> None:
    if not identity.certificates:
        raise ValueError("holds a key but no certificate")
    # `ssl` reads keys only from files, so the key touches the disk under a password that is then forgotten.
    password = secrets.token_hex().encode()
    pem = identity.key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(password),
    )
    pem += b"".join(entry.public_bytes(serialization.Encoding.PEM) for entry in identity.certificates)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "client.pem")
        path.write_bytes(pem)
        context.load_cert_chain(path, password=password)
