from contextlib import ExitStack
from urllib.parse import quote

import pytest
from playwright.sync_api import sync_playwright

from tests.conformance.tools import find_tool
from tests.support.processes import serving_realms

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")  # While Playwright runs, no other test could start an event loop.
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_tool("chromium"), args=_QUIET)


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
