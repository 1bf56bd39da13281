import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.conformance.tools import find_tool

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
            file = tmp_path / "realm.json"
            file.write_text(json.dumps(realm))
            command = [Path(sys.executable).with_name("pep-middleware"), "serve", file, "--port", "0"]
            log = servers.enter_context((tmp_path / "serve.log").open("a"))
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
            servers.enter_context(process)
            servers.callback(process.terminate)
            for line in process.stdout:
                if line.startswith("Realm "):
                    return line.split()[-1]
            pytest.fail((tmp_path / "serve.log").read_text(), pytrace=False)

        yield start
