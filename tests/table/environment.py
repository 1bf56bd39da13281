"""Everything around the enforcer: config files, keys, the relay, the claim service and users' tokens."""

import base64
import json
import re
import shutil
import socket
from contextlib import ExitStack
from pathlib import Path

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from tests.support.keycloak_versions import LATEST
from tests.support.loopback import serving
from tests.table import claim_service
from tests.table.realms import realms
from tests.table.relay import Relay

STORE_PASSWORD = "store-password"


class Environment(ExitStack):
    """Use it in a `with` block: give `realms` to a server, then `open` the environment on that server."""

    def __init__(self, folder, certificates, version=LATEST):
        super().__init__()
        self.folder = folder
        self.certificates = certificates
        self.version = version
        self.receipts = folder / "receipts"
        self.tokens = {}
        trust = certificates.ssl_context()
        trust.check_hostname = False  # Some users sign in by an address that the certificate does not name.
        self.http = self.enter_context(httpx.Client(verify=trust, timeout=30, trust_env=False))
        self.own_key = serialization.load_pem_private_key(certificates.key("client").read_bytes(), None)
        self.own_public_pem = self._public_key(serialization.Encoding.PEM)
        self._certificate = x509.load_pem_x509_certificate(certificates.certificate("client").read_bytes())
        # Bound but not listening: connections are refused, and nothing else can take the port.
        nowhere = self.enter_context(socket.socket())
        nowhere.bind(("127.0.0.1", 0))
        self._markers = {
            "nowhere": f"http://127.0.0.1:{nowhere.getsockname()[1]}",
            "public-key": _base64(self._public_key(serialization.Encoding.DER)),
            "folder": str(folder),
            "certificates": str(certificates.folder),
        }
        self.realms = realms(
            client_certificate=_base64(self._certificate.public_bytes(serialization.Encoding.DER)),
            public_url=self._markers["nowhere"],
            version=version,
        )

    def open(self, sites, server_url, https_url=None):
        self.relay = Relay(server_url)
        self._markers |= {
            "server": server_url,
            "relay": self.enter_context(serving(self.relay.respond)).url,
            "claims": self.enter_context(serving(claim_service.respond)).url,
        }
        if https_url:
            self._markers |= {
                "https": https_url,
                "https-by-address": https_url.replace("localhost", "127.0.0.1"),
            }
        self.receipts.mkdir()
        self._write_key_store()
        for site in sites:
            self._write_config(site)

    def fill(self, text, **more):
        """Replace each marker, such as `<server>`, with what it stands for in this run."""
        markers = self._markers | more
        return re.sub(r"<([a-z-]+)>", lambda marker: markers.get(marker[1], marker[0]), text)

    def _write_config(self, site):
        parts = site.config if isinstance(site.config, list) else [site.config]
        for file_name, part in zip(site.file_names, parts, strict=True):
            if isinstance(part, Path):
                shutil.copyfile(part, self.folder / file_name)
            else:
                (self.folder / file_name).write_bytes(site.save(self.fill(json.dumps(part, indent=2))))

    def _write_key_store(self):
        encryption = serialization.BestAvailableEncryption(STORE_PASSWORD.encode())
        store = pkcs12.serialize_key_and_certificates(
            b"client", self.own_key, self._certificate, None, encryption
        )
        (self.folder / "client.p12").write_bytes(store)

    def _public_key(self, encoding):
        return self.own_key.public_key().public_bytes(
            encoding, serialization.PublicFormat.SubjectPublicKeyInfo
        )


def _base64(data):
    return base64.b64encode(data).decode()
