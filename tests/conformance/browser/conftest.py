import base64
import hashlib
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from playwright.sync_api import sync_playwright

from tests.conformance.tools import find_tool
from tests.support.configs import key_store
from tests.support.processes import serving_realms

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def _server_key_digest():
    """That of the key with which the tests serve https."""
    certificate = x509.load_pem_x509_certificate(Path(key_store("server.pem")).read_bytes())
    key = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return base64.b64encode(hashlib.sha256(key).digest()).decode()


@pytest.fixture(scope="module")  # While Playwright runs, no other test could start an event loop.
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=find_tool("chromium"),
            # Service workers and the back/forward cache need a certificate that is accepted.
            args=[*_QUIET, f"--ignore-certificate-errors-spki-list={_server_key_digest()}"],
            ignore_default_args=["--disable-back-forward-cache"],  # People's browsers have it on.
        )


@pytest.fixture
def new_page(browser):
    """A function that opens a page with cookies of its own: one for each person."""
    with ExitStack() as contexts:

        def open_page(**options):
            page = contexts.enter_context(browser.new_context(**options)).new_page()
            page.set_default_timeout(20_000)
            return page

        yield open_page


@pytest.fixture
def serve(tmp_path):
    """A function from a realm to its URL on a `pep-middleware serve` that runs until the test ends."""
    with ExitStack() as servers:

        def start(realm):
            url = servers.enter_context(serving_realms(tmp_path, realm))
            return f"{url}/realms/{quote(realm['realm'])}"

        yield start
