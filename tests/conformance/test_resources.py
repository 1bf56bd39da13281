"""The tests of lookups, listings and questions, unchanged, on real Keycloak."""

import uuid
from contextlib import ExitStack, closing

import pytest

from tests.enforcer.resources.shop import Shop, realm
from tests.enforcer.resources.test_listings import *  # noqa: F403
from tests.enforcer.resources.test_lookups import *  # noqa: F403
from tests.enforcer.resources.test_questions import *  # noqa: F403
from tests.support.realm_client import ServerUnderTest

pytestmark = pytest.mark.every_keycloak


@pytest.fixture
def open_shop(keycloak):
    with ExitStack() as stack:

        def open_shop(*resources, **keywords):
            name = f"shop-{uuid.uuid4()}"
            keycloak.import_realm(realm(name, resources, **keywords))
            stack.callback(keycloak.delete_realm, name)
            return Shop(stack.enter_context(closing(ServerUnderTest(keycloak.url, name))))

        yield open_shop
