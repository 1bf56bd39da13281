import pytest

from pep_middleware.pdp import ReferencePDP
from tests.pdp.shop import SCRIPTS, shop_realm
from tests.support.realm_client import RealmClient


@pytest.fixture
def shop():
    return ReferencePDP(shop_realm())


@pytest.fixture
def realm_client(shop):
    return RealmClient.of(shop)


@pytest.fixture(scope="module")
def serve_realm():
    """A function from a realm to a server that has it. The conformance tests put Keycloak here."""
    return lambda realm: RealmClient.of(ReferencePDP(realm, scripts=SCRIPTS))
