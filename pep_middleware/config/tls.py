"""The TLS settings of a config, as an `ssl.SSLContext`."""

import ipaddress
import os
import secrets
import ssl
import tempfile
from functools import cache
from urllib.parse import urlsplit

import httpx
from cryptography.hazmat.primitives import serialization

from .fields import reveal
from .keystores import Identity, read_certificates, read_identity
from .model import Server, SslRequired, Tls
from .reading import read_bytes
from .report import Report
from .sources import Document

_INNER_NAMES = (".localhost", ".local", ".internal", ".svc", ".lan", ".test", ".home.arpa")


def build_context(tls: Tls, document: Document, report: Report) -> ssl.SSLContext:
    if tls == Tls():
        return _default_context()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if tls.truststore else httpx.create_ssl_context()
    if tls.truststore:
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # Java trusts any entry, not only roots.
        try:
            for certificate in read_certificates(read_bytes(tls.truststore), reveal(tls.truststore_password)):
                context.load_verify_locations(cadata=certificate.public_bytes(serialization.Encoding.DER))
        except (ValueError, ssl.SSLError) as error:
            report.error(document.place("truststore"), str(error))
    if tls.client_keystore:
        try:
            passwords = reveal(tls.client_keystore_password), reveal(tls.client_key_password)
            _present(context, read_identity(read_bytes(tls.client_keystore), *passwords, alias=None))
        except (ValueError, OSError) as error:
            report.error(document.place("client-keystore"), str(error))
    if tls.disable_trust_manager:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        risk = "anyone on the network can pose as the server"
        report.advise(document.place("disable-trust-manager"), f"{risk}; name a 'truststore' instead")
    elif tls.allow_any_hostname:
        context.check_hostname = False
        risk = "any trusted certificate can pose as the server"
        report.advise(document.place("allow-any-hostname"), f"{risk}; use a name that its certificate has")
    return context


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
        if "." in host and not host.endswith(_INNER_NAMES):
            report.advise(place, f"is plain HTTP to a name that looks public; {fix}")


@cache
def _default_context() -> ssl.SSLContext:
    # Reading the CA bundle is slow and takes memory, so tenants share one.
    return httpx.create_ssl_context()


def _present(context: ssl.SSLContext, identity: Identity) -> None:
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
        path = os.path.join(folder, "client.pem")
        with open(path, "wb") as file:
            file.write(pem)
        context.load_cert_chain(path, password=password)
