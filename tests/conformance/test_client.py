"""The suite for the Authorization Client and the endpoints, unchanged, on real Keycloak."""

from contextlib import closing

import pytest

from tests.client.fixtures import *  # noqa: F403
from tests.client.test_credentials import *  # noqa: F403
from tests.client.test_grants import *  # noqa: F403
from tests.client.test_manual import *  # noqa: F403
from tests.client.test_openid_endpoints import *  # noqa: F403
from tests.client.test_protection_endpoints import *  # noqa: F403
from tests.client.test_resources import *  # noqa: F403
from tests.client.test_sharing import *  # noqa: F403
from tests.client.test_uma_grant_endpoint import *  # noqa: F403
from tests.support.client_realm import realm
from tests.support.realm_client import ServerUnderTest

pytestmark = pytest.mark.every_keycloak


@pytest.fixture(scope="module")
def server(keycloak):
    keycloak.import_realm(realm("client-suite", version=keycloak.version))
    with closing(ServerUnderTest(keycloak.url, "client-suite", version=keycloak.version)) as server:
        yield server
    keycloak.delete_realm("client-suite")
