import os
from contextlib import ExitStack, closing

import pytest

from tests.conformance.java_enforcer import serve_java_enforcer
from tests.conformance.keycloak_server import Keycloak, start_keycloak


@pytest.fixture(scope="session")
def keycloak():
    """Real Keycloak: the one at KEYCLOAK_URL, or else one that lasts for this run."""
    url = os.environ.get("KEYCLOAK_URL")
    with closing(Keycloak(url)) if url else start_keycloak() as server:
        if not server.is_ready():
            pytest.fail(f"No Keycloak answers at {server.url}.", pytrace=False)
        yield server


@pytest.fixture
def java_enforcer():
    """A function from a config to the URL of a Java enforcer that runs until the test ends."""
    with ExitStack() as servers:
        yield lambda config: servers.enter_context(serve_java_enforcer(config))
