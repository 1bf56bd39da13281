"""Here the suite runs on the reference PDP. tests/conformance/test_client.py runs it on Keycloak."""

from contextlib import closing

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.client.fixtures import *  # noqa: F403
from tests.support.client_realm import realm
from tests.support.realm_client import ServerUnderTest


@pytest.fixture(scope="session")
def server():
    url = "http://127.0.0.1:8080"
    with closing(
        ServerUnderTest(url, "client-suite", ReferencePDP(realm("client-suite"), url=url))
    ) as server:
        yield server
