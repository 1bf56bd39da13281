import os
from contextlib import ExitStack, closing

import pytest

from tests.conformance.java_enforcer import serve_java_enforcer
from tests.conformance.keycloak_server import DEFAULT_PORT, VERSION, Keycloak, start_keycloak


def pytest_configure(config):
    config.addinivalue_line("markers", "every_keycloak: also run on older Keycloak, by `make conformance-on`")


@pytest.fixture(scope="session")
def keycloak():
    """Real Keycloak: the one at KEYCLOAK_URL, or else one of KEYCLOAK_VERSION that lasts for this run."""
    url = os.environ.get("KEYCLOAK_URL")
    release = os.environ.get("KEYCLOAK_VERSION") or VERSION
    # Another version has another port, so that it starts beside a server that is kept running.
    port = DEFAULT_PORT if release == VERSION else DEFAULT_PORT + 1
    with closing(Keycloak(url)) if url else start_keycloak(port, release) as server:
        if not server.is_ready():
            pytest.fail(f"No Keycloak answers at {server.url}.", pytrace=False)
        yield server


@pytest.fixture
def java_enforcer():
    """A function from a config to the URL of a Java enforcer that runs until the test ends."""
    with ExitStack() as servers:
        yield lambda config: servers.enter_context(serve_java_enforcer(config))
