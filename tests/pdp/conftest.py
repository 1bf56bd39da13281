import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.shop import SCRIPTS, shop_realm
from tests.pdp.wire import Wire


@pytest.fixture
def shop():
    return ReferencePDP(shop_realm())


@pytest.fixture
def wire(shop):
    return Wire.to(shop)


@pytest.fixture(scope="module")
def serve_realm():
    """A function from a realm to a server that has it. The conformance tests put Keycloak here."""
    return lambda realm: Wire.to(ReferencePDP(realm, scripts=SCRIPTS))
