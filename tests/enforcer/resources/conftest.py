from contextlib import ExitStack, closing

import pytest

from pep_middleware.pdp import ReferencePDP
from tests.enforcer.resources.shop import Shop, realm
from tests.support.realm_client import ServerUnderTest


@pytest.fixture
def open_shop():
    """A function from resources to a `Shop`. The conformance tests replace it with one on Keycloak."""
    with ExitStack() as servers:

        def open_shop(*resources, **keywords):
            pdp = ReferencePDP(realm("shop", resources, **keywords))
            return Shop(servers.enter_context(closing(ServerUnderTest("http://localhost:8080", "shop", pdp))))

        yield open_shop
