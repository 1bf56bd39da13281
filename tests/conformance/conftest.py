import os
from contextlib import closing

import pytest

from tests.conformance.keycloak_server import Keycloak, start_keycloak


@pytest.fixture(scope="session")
def keycloak():
    """Real Keycloak: the one at KEYCLOAK_URL, or else one that lasts for this run."""
    url = os.environ.get("KEYCLOAK_URL")
    with closing(Keycloak(url)) if url else start_keycloak() as server:
        if not server.is_ready():
            pytest.fail(f"No Keycloak answers at {server.url}.", pytrace=False)
        yield server
